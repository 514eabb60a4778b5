"""The shots that Theorems 1 and 2 guarantee, beside those that an adaptive run needs."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector

from qiskit_cluster import ClusterSampler, CutPlan

from . import projector, report
from .circuits import chain
from .report import number
from .runs import estimator
from .settings import Settings

_ERROR = 0.1
_CONFIDENCE = 2 / 3
"""The paper's."""
_WIDTH = 3
_MAX_SHOTS = 10**15

Run = Callable[..., tuple[float, int]]
"""From a precision and options to the actual error and the shots."""


def _majority(bits: str) -> bool:
    """A function that is not a product over fragments."""
    return 2 * bits.count("1") > len(bits)


def _averaging(circuit: QuantumCircuit) -> Run:
    exact = sum(
        p * _majority(bits) for bits, p in Statevector(circuit).probabilities_dict().items()
    )

    def run(precision: float, **options: Any) -> tuple[float, int]:
        options |= {"reuse_qubits": False, "progress": False}
        sampler = ClusterSampler(max_qubits=_WIDTH, options=options)
        found = sampler.average(circuit, _majority, precision=precision)
        return found.value - exact, found.metadata["shots"]

    return run


def _estimating(circuit: QuantumCircuit, label: str) -> Run:
    exact = float(Statevector(circuit).expectation_value(Pauli(label)).real)

    def run(precision: float, **options: Any) -> tuple[float, int]:
        job = estimator(_WIDTH, **options).run([(circuit, label)], precision=precision)
        (result,) = job.result()
        return float(result.data.evs) - exact, result.metadata["shots"]

    return run


def _supplement_shots(plan: CutPlan) -> float:
    """D N of the proof of Theorem 2, whose ln(6 D) is for a confidence of 2/3."""
    degree = max(fragment["cuts"] for fragment in plan.to_dict()["fragments"])
    entries = plan.num_fragments * 8**degree
    return 2 * (math.e - 1) ** 2 * entries**3 * math.log(6 * entries) / _ERROR**2


def _repeat(run: Run, seeds: int, precision: float, **options: Any) -> tuple[float, np.ndarray]:
    """The mean shots, and the size of each seed's error."""
    runs = [run(precision, seed=seed, max_shots=_MAX_SHOTS, **options) for seed in range(seeds)]
    errors, shots = np.array(runs).T
    return shots.mean(), abs(errors)


def _theorems(seeds: int) -> str:
    rows = []
    for theorem, size in ((1, 6), (2, 5), (2, 7)):
        circuit, label = chain(size, layers=1, spread=1 if theorem == 1 else 0.5), "Z" * size
        run = _averaging(circuit) if theorem == 1 else _estimating(circuit, label)
        plan = estimator(_WIDTH, confidence=_CONFIDENCE).plan(circuit, label)
        spent, errors = _repeat(run, seeds, _ERROR, confidence=_CONFIDENCE)
        shots, adaptive = _repeat(run, seeds, _ERROR / NormalDist().inv_cdf((1 + _CONFIDENCE) / 2))
        rows.append(
            [
                f"Theorem {theorem}, {size} qubits",
                f"{plan.num_wire_cuts} wire, {plan.num_gate_cuts} gate",
                number(_supplement_shots(plan)) if theorem == 2 else "",
                number(spent),
                f"{np.mean(errors > _ERROR):.1%}",
                number(errors.max()),
                number(shots),
                f"{np.mean(adaptive > _ERROR):.1%}",
                f"{number(spent / shots)}x",
            ]
        )
    header = ["", "Cuts", "Supplement's shots", "Guaranteed shots", "Failures", "Largest error"]
    header += ["Adaptive shots", "Adaptive failures", "Guaranteed over adaptive"]
    return report.table(header, rows)


def measure(settings: Settings) -> str:
    return f"{_theorems(settings.size(200, 20))}\n\n{projector.compare(settings.size(20, 2))}"
