"""The workloads. Nothing here imports qiskit_cluster, so the peers' environment can build them."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from . import circuits, graphs
from .circuits import heisenberg, ising, magnetisation, pauli

_NO_REUSE = {"reuse_qubits": False}


@dataclass(frozen=True, eq=False)
class Workload:
    """``reference`` names a method of ``references.py``. A quick run takes those with ``quick``."""

    name: str
    circuit: QuantumCircuit
    observable: SparsePauliOp
    max_qubits: int
    reference: str
    options: dict[str, Any] = field(default_factory=dict)
    quick: bool = False


def _one_qubit_without_reuse() -> list[Workload]:
    return [
        Workload(
            "Ising chain of 50, 20 steps (0.2): Z",
            ising(graphs.line(50), 20, 0.2, 0.2),
            pauli(50, "Z", [25]),
            20,
            "mps",
            _NO_REUSE,
            quick=True,
        ),
        Workload(
            "Heisenberg chain of 50, 10 steps (0.1): Z",
            heisenberg(50, 10, 0.1),
            pauli(50, "Z", [25]),
            20,
            "mps",
            _NO_REUSE,
        ),
        Workload(
            "Ising 10x10, 8 steps (0.2, 0.1): Z",
            ising(graphs.grid(10, 10), 8, 0.2, 0.1),
            pauli(100, "Z", [55]),
            25,
            "propagation",
            _NO_REUSE,
        ),
        Workload(
            "Ising 10x10, 8 steps (0.2, 0.1): Z, `max_bias=0.02`",
            ising(graphs.grid(10, 10), 8, 0.2, 0.1),
            pauli(100, "Z", [55]),
            21,
            "propagation",
            _NO_REUSE | {"max_bias": 0.02},
        ),
        Workload(
            "Ising heavy hex of 127, 10 steps (0.2): Z",
            ising(graphs.heavy_hex(), 10, 0.2, 0.2),
            pauli(127, "Z", [62]),
            20,
            "propagation",
            _NO_REUSE,
        ),
    ]


def _means_without_reuse() -> list[Workload]:
    return [
        Workload(
            "Ising 6x6, 5 steps (0.2): mean Z",
            ising(graphs.grid(6, 6), 5, 0.2, 0.2),
            magnetisation(36),
            20,
            "propagation",
            _NO_REUSE,
        ),
        Workload(
            "Ising 2x25, 10 steps (0.2): mean Z",
            ising(graphs.grid(2, 25), 10, 0.2, 0.2),
            magnetisation(50),
            20,
            "mps",
            _NO_REUSE,
        ),
        Workload(
            "Heisenberg chain of 50, 10 steps (0.1): staggered Z",
            heisenberg(50, 10, 0.1),
            magnetisation(50, staggered=True),
            20,
            "mps",
            _NO_REUSE,
        ),
        Workload(
            "Heisenberg chain of 50, 10 steps (0.2): staggered Z, `max_bias=math.inf`",
            heisenberg(50, 10, 0.2),
            magnetisation(50, staggered=True),
            20,
            "mps",
            _NO_REUSE | {"max_bias": math.inf},
        ),
    ]


def _with_defaults() -> list[Workload]:
    kicked = ising(graphs.heavy_hex(), 5, math.pi / 4, -math.pi / 2)
    cluster_state = circuits.graph_state(graphs.grid(6, 6))
    return [
        Workload(
            "`efficient_su2` of 100, 3 repetitions: Ising energy",
            circuits.su2(100),
            circuits.ising_energy(100),
            10,
            "mps",
            quick=True,
        ),
        Workload(
            "Heisenberg `PauliEvolutionGate` of 50, 4 steps (0.2): staggered Z",
            circuits.heisenberg_gate(50, 4, 0.2),
            magnetisation(50, staggered=True),
            20,
            "mps",
        ),
        Workload(
            "Heisenberg chain of 50, 6 steps (0.2): staggered Z",
            heisenberg(50, 6, 0.2),
            magnetisation(50, staggered=True),
            20,
            "mps",
        ),
        Workload(
            "Kicked Ising of 127, 5 steps: weight 10",
            kicked,
            pauli(127, "XXXYYZZZZZ", [13, 29, 31, 9, 30, 8, 12, 17, 28, 32]),
            17,
            "contraction",
        ),
        Workload(
            "Kicked Ising of 127, 5 steps: Z", kicked, pauli(127, "Z", [62]), 27, "contraction"
        ),
        Workload(
            "QAOA of 100, 3 layers: mean ZZ",
            circuits.qaoa(graphs.three_regular(100), 3),
            circuits.mean_zz(graphs.three_regular(100)),
            20,
            "contraction",
        ),
        Workload(
            "Graph state 6x6: product of its stabilisers",
            cluster_state,
            circuits.all_stabilisers(cluster_state),
            7,
            "stabiliser",
            quick=True,
        ),
        Workload(
            "QAOA of 40, 1 layer: X on every qubit",
            circuits.qaoa(graphs.three_regular(40), 1),
            SparsePauliOp("X" * 40),
            10,
            "symmetry",
        ),
    ]


@cache
def workloads() -> dict[str, Workload]:
    found = _one_qubit_without_reuse() + _means_without_reuse() + _with_defaults()
    return {workload.name: workload for workload in found}
