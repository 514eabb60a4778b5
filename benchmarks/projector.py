"""The cost of a bit string's probability beside that of a Pauli term, at 100 qubits."""

import numpy as np

from . import report
from .circuits import chain
from .report import number
from .runs import estimator, rms

_QUBITS = 100
_WIDTH = 10
_PRECISION = 0.02


def compare(seeds: int) -> str:
    circuit, rows = chain(_QUBITS, layers=1, spread=0.1), []
    for name, letter in (("Z on every qubit", "Z"), ("Projector on all zeros", "0")):
        pub = (circuit, letter * _QUBITS)
        exact = float(estimator(_WIDTH).run([pub], precision=0).result()[0].data.evs)
        bound = estimator(_WIDTH, confidence=2 / 3).plan(*pub).guaranteed_shots(0.1, 2 / 3)
        runs = [
            estimator(_WIDTH, seed=seed).run([pub], precision=_PRECISION).result()[0]
            for seed in range(seeds)
        ]
        shots = float(np.mean([run.metadata["shots"] for run in runs]))
        std, error = rms([run.data.stds for run in runs]), rms([r.data.evs - exact for r in runs])
        rows.append([name, f"{exact:.3f}", *map(number, (bound, shots, std, error))])
    header = [f"{_QUBITS} qubits", "Exact", "Guaranteed shots"]
    header += [f"Adaptive shots for {_PRECISION}", "`stds`", f"rms error of {seeds} seeds"]
    return report.table(header, rows)
