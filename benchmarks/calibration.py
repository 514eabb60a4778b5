"""Whether the error bars are true and the estimates unbiased."""

import math

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2

from . import report
from .cases import Problem, at_hand, load
from .circuits import chain
from .runs import estimator, repeat
from .settings import Settings

_CASES = {
    "beh2_n6 diagonal": 0.01,
    "su2_n8 energy": 0.01,
    "su2_n12 parity": 0.01,
    "parties_n16 parity": 0.02,
}
_SEEDS = 200


def _long_chain() -> Problem:
    circuit, parity = chain(36, layers=1, spread=0.25), SparsePauliOp("Z" * 36)
    uncut = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    exact = float(uncut.run([(circuit, parity)]).result()[0].data.evs)
    return Problem("36-qubit chain, parity", circuit, 3, parity, exact)


def _many_rows(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The errors and error bars of one call, most of whose rows start from a few others."""
    circuit = efficient_su2(12, entanglement="linear", reps=2)
    values = np.random.default_rng(0).uniform(-0.6, 0.6, (count, circuit.num_parameters))
    pub = (circuit, "Z" * 12, values)
    data = estimator(4, seed=0).run([pub], precision=0.02).result()[0].data
    return data.evs - EstimatorV2().run([pub]).result()[0].data.evs, data.stds


def measure(settings: Settings) -> str:
    cases, seeds, found = at_hand(settings.cases, _CASES), settings.size(_SEEDS, 20), []
    problems = [(load(settings.cases, name), precision) for name, precision in cases.items()]
    for problem, precision in [*problems, (_long_chain(), 0.02)]:
        runs = repeat(problem, precision, seeds)
        found.append((problem.name, precision, runs.errors, runs.stds))
    found.append(("rows of a 12-qubit ansatz, in one call", 0.02, *_many_rows(10 * seeds)))
    rows = []
    for name, precision, errors, stds in found:
        bias = errors.mean() / (errors.std(ddof=1) / math.sqrt(len(errors)))
        scores = report.scores(errors / stds)
        rows.append([name, precision, f"{len(errors):,}", *scores, f"{bias:+.1f}"])
    header = ["Case", "Precision", "Runs", *report.SCORES, "Bias, in its standard errors"]
    return report.table(header, rows)
