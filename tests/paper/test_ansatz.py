from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Pauli, Statevector
from scipy.linalg import expm

from benchmarks.paper import pruning
from benchmarks.paper.batched import BatchedAnsatz
from qiskit_cluster import ClusterError, ClusterEstimator
from qiskit_cluster.ansatz import clustered_ansatz


def pairs(circuit):
    gates = [gate for gate in circuit.data if len(gate.qubits) == 2]
    return [tuple(circuit.find_bit(bit).index for bit in gate.qubits) for gate in gates]


@pytest.mark.parametrize("reps, count", [(0, 12), (1, 30), (9, 174)])
def test_number_of_parameters(reps, count):
    assert clustered_ansatz([3, 3], reps).num_parameters == count


def test_it_is_the_papers_formula_at_twice_the_angles():
    betas = np.random.default_rng(1).uniform(0, 5, 30)

    def layer(letters, angles):
        turns = [
            [expm(-1j * b * Pauli(p).to_matrix()) for p, b in zip(letters, row, strict=True)]
            for row in angles.reshape(6, -1)
        ]
        return reduce(np.kron, [reduce(np.matmul, row[::-1]) for row in turns[::-1]])

    signs = np.diag([(-1) ** (state & state >> 1).bit_count() for state in range(64)])
    unitary = layer("ZXZ", betas[12:]) @ signs @ layer("XZ", betas[:12])
    circuit = clustered_ansatz([[0, 1, 2], [3, 4, 5]], 1).assign_parameters(2 * betas)
    np.testing.assert_allclose(Operator(circuit).data, unitary, atol=1e-12)


def test_only_linked_layers_join_the_parts():
    parts = [[3, 0], [1, 2]]
    inside, linked = [(3, 0), (1, 2)], [(3, 0), (0, 1), (1, 2)]
    assert pairs(clustered_ansatz(parts, 3, linked_layers=[1])) == inside + linked + inside
    assert pairs(clustered_ansatz(parts, 2, linked_layers=[])) == 2 * inside
    assert pairs(clustered_ansatz(np.array(parts), 2)) == 2 * linked
    full = clustered_ansatz([2, 1], 2, linked_layers={0}, entangler="cx", entanglement="full")
    assert pairs(full) == [(0, 1), (0, 2), (1, 2), (0, 1)] and full.count_ops()["cx"] == 4


def test_each_linked_layer_is_one_cut():
    circuit = clustered_ansatz([3, 3], 5, linked_layers=[1, 3])
    plan = ClusterEstimator(max_qubits=3).plan(circuit)
    assert (plan.num_gate_cuts, plan.num_wire_cuts) == (2, 0)


@pytest.mark.parametrize("regime", pruning.REGIMES)
def test_the_pruning_study_simulates_the_ansatz(regime):
    full, short = pruning.ansatz(regime), pruning.ansatz(regime, "reverse_linear")
    points = np.random.default_rng(2).uniform(0, 7, (2, 1, full.num_parameters))
    for (point,), (state,) in zip(points, BatchedAnsatz(full).states(points), strict=True):
        for circuit in (full, short):
            np.testing.assert_allclose(
                state, Statevector(circuit.assign_parameters(point)), atol=1e-12
            )


@pytest.mark.parametrize(
    "changes, message",
    [
        *(({"parts": parts}, "parts must") for parts in (6, [], [3, 0], [[0], 1], [[0.5]], "ab")),
        ({"parts": [[0, 1], [1]]}, "qubit 1 more than once"),
        ({"parts": [[0], [2]]}, "Qubit 1 is in no part"),
        *(({"reps": reps}, "reps must") for reps in (-1, 1.0, True)),
        *(({"linked_layers": layers}, "counted from 0") for layers in ([2], [-1], 1, [0.0])),
        ({"entangler": "swap"}, "entangler must"),
        ({"entanglement": "ring"}, "entanglement must"),
        ({"parameter_prefix": 1}, "must be a string"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ClusterError, match=message):
        clustered_ansatz(**{"parts": [3, 3], "reps": 2} | changes)
