"""Circuits of any size, made here."""

import itertools
from collections.abc import Collection

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp


def chain(num_qubits: int, layers: int = 2, spread: float = np.pi) -> QuantumCircuit:
    """Staircases of CX between random rotations. A qubit's light cone holds all earlier qubits."""
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(layers + 1):
        if layer:
            circuit.cx(range(num_qubits - 1), range(1, num_qubits))
        for qubit, (a, b) in enumerate(rng.uniform(-spread, spread, (num_qubits, 2))):
            circuit.ry(a, qubit)
            circuit.rz(b, qubit)
    return circuit


def ghz(num_qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    circuit.cx(range(num_qubits - 1), range(1, num_qubits))
    return circuit


def product_state(angles: Collection[float]) -> QuantumCircuit:
    circuit = QuantumCircuit(len(angles))
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    return circuit


def weak_links(parties: int, steps: int, coupling: float) -> QuantumCircuit:
    """Trotter steps of an Ising chain whose pairs of qubits are weakly coupled."""
    circuit = product_state([0.5] * 2 * parties)
    for _ in range(steps):
        for qubit in range(circuit.num_qubits - 1):
            circuit.rzz(coupling if qubit % 2 else 0.4, qubit, qubit + 1)
        circuit.rx(0.15, circuit.qubits)
    return circuit


def chain_energy(num_qubits: int) -> SparsePauliOp:
    """One term for each qubit: in turn, ZZ with the next one, and X."""
    terms = [("X", [q], 1) if q % 2 else ("ZZ", [q, q + 1], 1) for q in range(num_qubits)]
    return SparsePauliOp.from_sparse_list(terms, num_qubits)


def deep_blocks(num_gates: int, width: int, num_blocks: int = 4) -> QuantumCircuit:
    """Blocks of random gates, joined to their neighbours by one CX halfway through."""
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(width * num_blocks)
    for half in range(2):
        for step in range(num_gates // 6):
            a, b = (width * (step % num_blocks) + rng.choice(width, 2, replace=False)).tolist()
            circuit.ry(rng.uniform(0, np.pi), a)
            circuit.rx(rng.uniform(0, np.pi), b)
            circuit.cx(a, b)
        for a, b in itertools.pairwise(range(0, circuit.num_qubits, width)) if not half else ():
            circuit.cx(a, b + 1)
    return circuit


def renumbered(circuit: QuantumCircuit, seed: int) -> QuantumCircuit:
    order = np.random.default_rng(seed).permutation(circuit.num_qubits).tolist()
    return circuit.copy_empty_like().compose(circuit, order)
