"""Pauli propagation: carry an observable backwards through Pauli rotations, as a sum of strings."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

_AXES = {"rx": (1, 0), "rzz": (0, 1)}
"""Whether a rotation's generator has X, and whether it has Z, on its qubits."""


def _words(bits: np.ndarray) -> np.ndarray:
    """Pack the last axis into 64-bit words."""
    padded = np.pad(bits, [(0, 0)] * (bits.ndim - 1) + [(0, -bits.shape[-1] % 64)])
    return np.ascontiguousarray(np.packbits(padded, axis=-1)).view(np.uint64)


def _is_odd(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(np.bitwise_xor.reduce(words, axis=-1)) % 2 == 1


def propagate(circuit: QuantumCircuit, observable: SparsePauliOp, threshold: float) -> float:
    """The value in a circuit of RX and RZZ, dropping coefficients below the threshold at each gate.

    A string is X^x Z^z. A rotation by t about P turns a string Q that anticommutes with P into
    cos(t) Q + i sin(t) P Q.
    """
    paulis = observable.paulis
    # Axes (string, x or z, word).
    strings = _words(np.stack([paulis.x, paulis.z], axis=1))
    coefficients = observable.coeffs * 1j ** (paulis.x & paulis.z).sum(axis=1)
    for step in reversed(circuit.data):
        support = np.array([qubit in step.qubits for qubit in circuit.qubits])
        axis, angle = _words(np.outer(_AXES[step.name], support)), step.params[0]
        turned = _is_odd((strings & axis[::-1]).reshape(len(strings), -1))
        old, weights = strings[turned], coefficients[turned]
        signs = np.where(_is_odd(old[:, 0] & axis[1]), -1, 1)
        new, weights = _merged(
            np.concatenate([old, old ^ axis]),
            np.concatenate([np.cos(angle) * weights, 1j * np.sin(angle) * signs * weights]),
        )
        kept = abs(weights) >= threshold
        strings = np.concatenate([strings[~turned], new[kept]])
        coefficients = np.concatenate([coefficients[~turned], weights[kept]])
    return float(coefficients[~strings[:, 0].any(axis=1)].sum().real)


def _merged(strings: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up the coefficients of equal strings."""
    if not len(strings):
        return strings, coefficients
    order = np.lexsort(strings.reshape(len(strings), -1).T)
    strings = strings[order]
    firsts = np.flatnonzero(np.r_[True, (strings[1:] != strings[:-1]).any(axis=(1, 2))])
    return strings[firsts], np.add.reduceat(coefficients[order], firsts)
