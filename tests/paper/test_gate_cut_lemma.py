"""The supplement cuts a gate out with four wire cuts, and simulates it classically."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZZGate, UnitaryGate
from qiskit.quantum_info import Pauli, Statevector, random_unitary

from qiskit_cluster import ClusterEstimator, CutGate, CutWire

GATES = [CXGate(), RZZGate(0.3), UnitaryGate(random_unitary(4, seed=1))]
BEFORE = [random_unitary(4, seed=seed) for seed in (2, 3)]
AFTER = [random_unitary(4, seed=seed) for seed in (4, 5)]
FACTORS = ["XZ", "ZY"]

# Lemma 1: a wire is the sum of eight terms c * (measure O, prepare rho).
WEIGHTS = np.array([1, 1, 1, -1, 1, -1, 1, -1]) / 2
MEASURED = np.array([Pauli(letter).to_matrix() for letter in "IIXXYYZZ"])
PREPARED = np.array([Statevector.from_label(label).to_operator().data for label in "01+-rl01"])


def party_tensor(side):
    """With axes (term before, term after). The party's qubit 1 is measured, and then recycled."""
    state = Statevector(BEFORE[side].data[:, 0]).to_operator().data.reshape(2, 2, 2, 2)
    after = AFTER[side].data
    observable = after.conj().T @ Pauli(FACTORS[side]).to_matrix() @ after
    return np.einsum(
        "aibj,kba,lcd,djci->kl", state, MEASURED, PREPARED, observable.reshape(2, 2, 2, 2)
    )


def gate_tensor(gate):
    """With axes (term before on each side, term after on each side)."""
    unitary, tensor = gate.to_matrix(), np.empty((8,) * 4, dtype=complex)
    for i, j, k, m in product(range(8), repeat=4):
        state = unitary @ np.kron(PREPARED[j], PREPARED[i]) @ unitary.conj().T
        tensor[i, j, k, m] = np.trace(np.kron(MEASURED[m], MEASURED[k]) @ state)
    return tensor


def estimate(middle):
    circuit = QuantumCircuit(4)
    circuit.unitary(BEFORE[0], [0, 1])
    circuit.unitary(BEFORE[1], [2, 3])
    circuit.compose(middle, [1, 3], inplace=True)
    circuit.unitary(AFTER[0], [0, 1])
    circuit.unitary(AFTER[1], [2, 3])
    return ClusterEstimator().run([(circuit, FACTORS[1] + FACTORS[0])], precision=0).result()[0]


@pytest.mark.parametrize("gate", GATES, ids=lambda gate: gate.name)
def test_the_lemma_agrees_with_the_gate_cut(gate):
    first, second = (party_tensor(side) * np.outer(WEIGHTS, WEIGHTS) for side in (0, 1))
    lemma = np.einsum("ik,jm,ijkm->", first, second, gate_tensor(gate))
    assert abs(lemma) > 0.01

    marked = QuantumCircuit(2)
    marked.append(CutGate(gate), [0, 1])
    result = estimate(marked)
    assert result.data.evs == pytest.approx(lemma, abs=1e-9)
    assert (result.metadata["num_cuts"], result.metadata["width"]) == (1, 2)

    wires = QuantumCircuit(2)
    for qubit in (0, 1):
        wires.append(CutWire(), [qubit])
    wires.append(gate, [0, 1])
    for qubit in (0, 1):
        wires.append(CutWire(), [qubit])
    result = estimate(wires)
    assert result.data.evs == pytest.approx(lemma, abs=1e-9)
    assert result.metadata["num_cuts"] == 4
