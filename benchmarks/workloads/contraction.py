"""Exact values of Pauli terms, by contracting the tensor network of each one's light cone."""

import itertools

import numpy as np
import opt_einsum
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp

Step = tuple[np.ndarray, list[int]]
"""The matrix of a one-qubit gate, or the diagonal of an RZZ as a 2 x 2 table, and its qubits."""


def contract(circuit: QuantumCircuit, observable: SparsePauliOp) -> float:
    """The value in a circuit of one-qubit gates and RZZ."""
    steps = [
        (
            step.matrix.diagonal().reshape(2, 2) if step.name == "rzz" else step.matrix,
            [circuit.find_bit(qubit).index for qubit in step.qubits],
        )
        for step in circuit
    ]
    return sum(
        float(coefficient.real) * _term(steps, dict(zip(qubits, label, strict=True)))
        for label, qubits, coefficient in observable.to_sparse_list()
    )


def _light_cone(steps: list[Step], letters: dict[int, str]) -> list[Step]:
    """An RZZ matters only if the term, carried back to it, may have X or Y on one of its qubits."""
    reached, turned = set(letters), {qubit for qubit, letter in letters.items() if letter != "Z"}
    cone = []
    for tensor, qubits in reversed(steps):
        is_single = len(qubits) == 1
        if (reached if is_single else turned).intersection(qubits):
            (turned if is_single else reached).update(qubits)
            cone.append((tensor, qubits))
    return cone[::-1]


def _term(steps: list[Step], letters: dict[int, str]) -> float:
    """The ket's indices count up from 1, and the bra's are their negatives."""
    fresh, index = itertools.count(1), dict[int, int]()
    ket: list[tuple[np.ndarray, list[int]]] = []
    for tensor, qubits in _light_cone(steps, letters):
        for qubit in set(qubits) - set(index):
            index[qubit] = next(fresh)
            ket.append((np.array([1, 0]), [index[qubit]]))
        axes = [index[qubit] for qubit in qubits]
        if len(qubits) == 1:
            index[qubits[0]] = next(fresh)
            axes.insert(0, index[qubits[0]])
        ket.append((tensor, axes))
    bra = [(tensor.conj(), [-axis for axis in axes]) for tensor, axes in ket]
    middle = [(Pauli(letters.get(qubit, "I")).to_matrix(), [-i, i]) for qubit, i in index.items()]
    return float(_sum_out(ket + middle + bra).real)


def _sum_out(network: list[tuple[np.ndarray, list[int]]]) -> complex:
    """Sum over one index at a time, always the one that shares tensors with the fewest others."""
    tensors = dict(enumerate(network))
    neighbours: dict[int, set[int]] = {}
    for _, axes in network:
        for axis in axes:
            neighbours.setdefault(axis, set()).update(axes)
    for key in itertools.count(len(network)):
        if not neighbours:
            return complex(np.prod([tensor for tensor, _ in tensors.values()]))
        axis = min(neighbours, key=lambda i: len(neighbours[i]))
        rest = neighbours.pop(axis) - {axis}
        for other in rest:
            neighbours[other] = (neighbours[other] | rest) - {axis}
        taken = [tensors.pop(k) for k, (_, axes) in list(tensors.items()) if axis in axes]
        tensors[key] = opt_einsum.contract(*itertools.chain(*taken), list(rest)), list(rest)
