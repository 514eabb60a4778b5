"""Whether the error bars are true and the estimates unbiased."""

import math

from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2

from . import report
from .cases import Problem, load
from .circuits import chain
from .runs import repeat, rms
from .settings import Settings

_CASES = {
    "beh2_n6 diagonal": 0.01,
    "su2_n8 energy": 0.01,
    "su2_n12 parity": 0.01,
    "parties_n16 parity": 0.02,
}
_SEEDS = 200
_LOW, _HIGH = 0.8, 1.15
_MAX_BIAS = 3


def _long_chain() -> Problem:
    circuit, parity = chain(36, layers=1, spread=0.25), SparsePauliOp("Z" * 36)
    uncut = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    exact = float(uncut.run([(circuit, parity)]).result()[0].data.evs)
    return Problem("36-qubit chain, parity", circuit, 3, parity, exact)


def measure(settings: Settings) -> str:
    problems = [(load(settings.cases, name), precision) for name, precision in _CASES.items()]
    seeds, rows = settings.size(_SEEDS, 20), []
    for problem, precision in [*problems, (_long_chain(), 0.02)]:
        runs = repeat(problem, precision, seeds)
        ratio = rms(runs.errors / runs.stds)
        bias = runs.errors.mean() / (runs.errors.std(ddof=1) / math.sqrt(seeds))
        met = _LOW <= ratio <= _HIGH and abs(bias) < _MAX_BIAS
        result = report.verdict(met if seeds >= _SEEDS else None)
        fragments, scores = int(runs.fragments[0]), report.scores(runs.errors / runs.stds)
        rows.append([problem.name, fragments, precision, seeds, *scores, f"{bias:+.1f}", result])
    header = ["Case", "Fragments", "Precision", "Seeds", *report.SCORES]
    return (
        f"Target, over at least {_SEEDS} seeds: an rms from {_LOW} to {_HIGH}, and a bias below "
        f"{_MAX_BIAS} standard errors of the mean.\n\n"
        + report.table([*header, "Bias, in standard errors", "Result"], rows)
    )
