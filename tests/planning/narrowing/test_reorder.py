"""Reordering keeps the circuit, and owes nothing to the order of gates that commute."""

import itertools

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator

from qiskit_cluster import ClusterEstimator
from qiskit_cluster.planning.narrowing.reorder import reordered
from qiskit_cluster.planning.narrowing.reuse import assign_qubits
from qiskit_cluster.program.normalise import normalise
from qiskit_cluster.program.unrolling.unroll import unroll

from ...circuits import assert_within_errors, estimate, grid, standard_gate, uncut

COMMUTING = ["cz", "cx", "rzz", "rxx", "cp", "crx", "rz", "rx", "s", "x", "h"]


def ops_of(circuit):
    return normalise(unroll(circuit_to_dag(circuit)), keep_layers=True).ops


def operator(ops, size):
    circuit = QuantumCircuit(size)
    for op in ops:
        circuit.unitary(op.matrix, op.wires)
    return Operator(circuit)


def qaoa(edges, layers, rng=None, in_cx=False):
    circuit = QuantumCircuit(1 + max(map(max, edges)))
    circuit.h(circuit.qubits)
    for layer in range(layers):
        for a, b in edges if rng is None else rng.permuted(rng.permutation(edges), axis=1).tolist():
            if in_cx:
                circuit.cx(a, b)
                circuit.rz(0.5, b)
                circuit.cx(a, b)
            else:
                circuit.rzz(0.5, a, b)
        circuit.rx(0.3 + layer, circuit.qubits)
    return circuit


@pytest.mark.parametrize("seed", range(30))
def test_the_operator_is_kept_and_the_width_is_true(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6)
    for name in rng.choice(COMMUTING, 16):
        gate = standard_gate(name, [rng.normal()])
        circuit.append(gate, rng.choice(6, gate.num_qubits, replace=False).tolist())
    ops = ops_of(circuit)
    ordered, width = reordered(ops, 1)
    assert operator(ordered, 6) == operator(ops, 6)
    assert assign_qubits(ordered, reuse=True)[1] <= width


@pytest.mark.parametrize("seed", range(8))
def test_one_layer_needs_its_pathwidth_and_one(seed):
    graph = rx.undirected_gnm_random_graph(7, 11, seed=seed)

    def separation(order):
        return max(
            sum(not set(graph.neighbors(v)) <= set(order[:i]) for v in order[:i]) for i in range(8)
        )

    least = 1 + min(map(separation, itertools.permutations(range(7))))
    assert reordered(ops_of(qaoa(list(graph.edge_list()), 1)), least)[1] == least


@pytest.mark.parametrize("in_cx", [False, True])
@pytest.mark.parametrize(("layers", "width"), [(1, 5), (2, 9)])
def test_the_written_order_does_not_matter(layers, width, in_cx):
    figures = set()
    for seed in range(5):
        circuit = qaoa(grid(12, 4), layers, np.random.default_rng(seed), in_cx)
        data = ClusterEstimator(max_qubits=width).plan(circuit, "X" * 48).to_dict(0.5)
        figures.add((data["num_circuits"], data["K"], data["width"], data["num_resets"]))
    assert figures == {(1, 0, width, 48 - width)}


def test_reordered_reuse_gives_the_uncut_value():
    circuit = qaoa(grid(5, 3), 1, np.random.default_rng(0))
    observables = ["X" * 15, "I" * 6 + "ZZ" + "I" * 7, "YZ" + "I" * 13]
    result = estimate(circuit, observables, 4, 0.01, reuse_qubits=True)
    assert result.metadata["num_cuts"] == 0
    assert_within_errors(result, [uncut(circuit, observable) for observable in observables])


def test_cuts_gain_from_another_order():
    """Two cliques share a qubit, whose gates with the two are interleaved."""
    left, right = (list(itertools.combinations(clique, 2)) for clique in (range(5), range(4, 9)))
    circuit = qaoa([edge for pair in zip(left[::-1], right, strict=True) for edge in pair], 1)
    result = estimate(circuit, "X" * 9, 5, 0.02)
    assert result.metadata["num_cuts"] == 1
    assert_within_errors(result, uncut(circuit, "X" * 9))
