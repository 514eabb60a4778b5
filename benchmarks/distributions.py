"""The accuracy of estimated distributions, and the cost of finding the peaks of wide ones."""

import sys
from collections import Counter
from collections.abc import Mapping

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from . import peaks, report
from .cases import at_hand
from .circuits import chain
from .report import number, seconds
from .settings import Settings
from .worker import call_all

_QUBITS = 8
_WIDTH = 3
_SHOTS = (10**3, 10**4, 10**5, 10**6)
_DRAWS = 50_000


def _vector(values: Mapping[str, float]) -> np.ndarray:
    vector = np.zeros(2**_QUBITS)
    vector[[int(bits, 2) for bits in values]] = list(values.values())
    return vector


def _estimate(circuit: QuantumCircuit, shots: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The raw estimate, and the frequencies of strings drawn from it."""
    found = peaks.sampler(_WIDTH, seed).distribution(circuit, shots=shots)
    return _vector(found.marginal(range(_QUBITS))), _vector(Counter(found.sample(_DRAWS))) / _DRAWS


def _distances(seeds: int) -> str:
    circuit, rows = chain(_QUBITS, layers=1, spread=0.5), []
    exact = Statevector(circuit).probabilities()

    def distance(vectors: np.ndarray) -> str:
        return number(abs(vectors - exact).sum(axis=-1).mean() / 2)

    for shots in _SHOTS:
        raw, drawn = np.stack([_estimate(circuit, shots, seed) for seed in range(seeds)], axis=1)
        negative = number(np.maximum(-raw, 0).sum(axis=1).mean())
        vectors = (raw, drawn, raw.mean(axis=0), drawn.mean(axis=0))
        rows.append([number(shots), negative, *map(distance, vectors)])
    ideal = np.random.default_rng(0).multinomial(_DRAWS, exact, seeds) / _DRAWS
    rows.append(["exact", 0, 0, distance(ideal), 0, distance(ideal.mean(axis=0))])
    header = ["Shots", "Negative mass", "One run: raw", "`sample`"]
    return report.table([*header, f"Mean of {seeds} runs: raw", "`sample`"], rows)


def _peaks(settings: Settings) -> str:
    rows = []
    for name in at_hand(settings.cases, peaks.CASES):
        for shots in (None, 10**6):
            call = {"folder": settings.cases, "name": name, "shots": shots}
            (run,) = call_all(sys.executable, "peaks.find", [call], 60)
            row = [name, number(shots) if shots else "exact"]
            if "failure" in run:
                rows.append([*row, run["failure"], "", "", "", ""])
                continue
            row += [run["cuts"], "yes" if run["right"] else "no"]
            row += [", ".join(f"{chance:.3f}" for chance in run["chances"])]
            rows.append([*row, seconds(run["seconds"]), f"{run['peak']:,.0f} MB"])
    header = ["Case", "Shots", "Cuts", "Right strings", "Their estimates", "Time", "Peak memory"]
    return report.table(header, rows) if rows else "The peaks need QASMBench's circuits."


def measure(settings: Settings) -> str:
    return f"{_distances(settings.size(50, 5))}\n\n{_peaks(settings)}"
