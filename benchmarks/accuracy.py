"""Errors under a fake device's noise at equal shots, beside Runtime's Estimator on the whole."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import Estimator
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2

from qiskit_cluster import ClusterEstimator

from . import report
from .runs import rms
from .settings import Settings
from .workloads.circuits import ising, mean_zz

Case = tuple[QuantumCircuit, SparsePauliOp, int | None]
"""With the width to cut it to, if any."""

_RUNTIME_FACTORS = 3
"""Its level 2 runs ``default_shots`` at each of this many noise factors."""


def _ansatz(edges: list[tuple[int, int]], layers: int, rng: np.random.Generator) -> QuantumCircuit:
    circuit = QuantumCircuit(1 + max(map(max, edges)))
    for layer in range(layers + 1):
        for qubit in circuit.qubits:
            circuit.rx(rng.uniform(0, 0.6), qubit)
        for edge in edges if layer < layers else ():
            circuit.cx(*edge)
    return circuit


def _ring(rng: np.random.Generator) -> Case:
    edges = [(qubit, (qubit + 1) % 8) for start in (0, 1) for qubit in range(start, 8, 2)]
    return _ansatz(edges, 2, rng), mean_zz(edges), None


def _lattice(rng: np.random.Generator) -> Case:
    edges = [(0, 1), (2, 3), (4, 5), (6, 7), (1, 2), (5, 6), (0, 4), (1, 5), (2, 6), (3, 7)]
    return ising(edges, 2, rng.uniform(0.1, 0.3), rng.uniform(0.1, 0.2)), mean_zz(edges), None


def _chain(rng: np.random.Generator) -> Case:
    edges = [(qubit, qubit + 1) for start in (0, 1) for qubit in range(start, 11, 2)]
    return _ansatz(edges, 1, rng), SparsePauliOp("Z" * 12), 4


def _uncut(case: Case, device: BackendV2, level: int, shots: int, seed: int) -> float:
    circuit = transpile(case[0], device, optimization_level=3, seed_transpiler=seed)
    each = shots // (_RUNTIME_FACTORS if level == 2 else 1)
    estimator = Estimator(device, {"resilience_level": level, "default_shots": each})
    pub = (circuit, case[1].apply_layout(circuit.layout))
    return float(estimator.run([pub]).result()[0].data.evs)


def _cut(case: Case, device: BackendV2, level: int, shots: int) -> tuple[float, int]:
    options = {"resilience_level": level, "max_shots": shots, "cut_long_range": True}
    options |= {"reuse_qubits": False, "max_bias": 0, "progress": False}
    estimator = ClusterEstimator(device, max_qubits=case[2], options=options)
    with warnings.catch_warnings(action="ignore"):
        (result,) = estimator.run([case[:2]], precision=1e-4).result()
    return float(result.data.evs), result.metadata["num_cuts"]


def measure(settings: Settings) -> str:
    device, shots, rows = FakeKolkataV2(), settings.size(30_000, 6000), []
    for name, build in (("ring of 8", _ring), ("2 x 4 lattice", _lattice), ("chain of 12", _chain)):
        cases = [build(np.random.default_rng(seed)) for seed in range(settings.size(8, 1))]
        exact = np.array([Statevector(case[0]).expectation_value(case[1]).real for case in cases])
        for level in (1, 2):
            theirs = [_uncut(case, device, level, shots, n) for n, case in enumerate(cases)]
            ours, cuts = zip(*(_cut(case, device, level, shots) for case in cases), strict=True)
            errors = [rms(values - exact) for values in (theirs, ours)]
            figures = [*(f"{error:.4f}" for error in errors), f"{errors[1] / errors[0]:.2f}"]
            rows.append([name, f"{exact.mean():.2f}", level, f"{np.mean(cuts):g}", *figures])
    header = ["Circuit", "Mean value", "`resilience_level`", "Cuts", "Runtime, uncut", "Ours"]
    return report.table([*header, "Ratio"], rows)
