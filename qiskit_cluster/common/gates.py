"""Write any two-qubit gate as one-qubit gates around ZZ rotations, the only gates that are cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford
from qiskit.synthesis import TwoQubitWeylDecomposition, synth_clifford_bm

from .arrays import ComplexArray
from .letters import ROTATIONS, X, Y, Z

LocalGates = tuple[ComplexArray, ComplexArray]
"""One-qubit gates on a gate's first and second qubit."""

NEGLIGIBLE_ANGLE = 1e-11
"""The size below which an angle is taken for a rounding error, and its rotation is left out."""


def zz_form(matrix: ComplexArray) -> tuple[list[LocalGates], list[float]]:
    """Write a two-qubit unitary with the fewest rotations exp(-i t ZZ / 2), at most three.

    Returns:
        The layers and the angles. Up to a phase, the gate is the first layer, then the first
        rotation, then the second layer, and so on to the last layer.
    """
    weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    first, second = weyl.K2r, weyl.K2l
    layers, angles = [], []
    for basis, coordinate in ((X, weyl.a), (Y, weyl.b), (Z, weyl.c)):
        if abs(coordinate) > NEGLIGIBLE_ANGLE:
            layers.append((ROTATIONS[basis] @ first, ROTATIONS[basis] @ second))
            angles.append(-2 * coordinate)
            first = second = ROTATIONS[basis].conj().T
    layers.append((weyl.K1r @ first, weyl.K1l @ second))
    return layers, angles


def as_clifford(matrix: ComplexArray) -> Clifford | None:
    """Return the Clifford gate that a matrix is, or ``None`` if it is not Clifford."""
    try:
        return Clifford.from_matrix(matrix)
    except QiskitError:
        return None


def clifford_zz_form(matrix: ComplexArray) -> tuple[list[LocalGates], list[float]]:
    """Decompose a gate like :func:`zz_form`, with only Clifford gates in a Clifford gate's layers.

    Weyl's decomposition of such a gate is not unique, and Qiskit's may have arbitrary angles.
    """
    clifford = as_clifford(matrix)
    if clifford is None:
        return zz_form(matrix)
    circuit = synth_clifford_bm(clifford)
    layers = [[np.eye(2, dtype=complex)] * 2]
    angles = []
    for instruction in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
        if len(qubits) == 1:
            layers[-1][qubits[0]] = instruction.operation.to_matrix() @ layers[-1][qubits[0]]
            continue
        # Up to a phase, CX is H on the target, exp(-i pi ZZ / 4), S^-1 on both, and H again.
        hadamard = ROTATIONS[X]
        target = qubits[1]
        layers[-1][target] = hadamard @ layers[-1][target]
        layers.append([np.diag([1, -1j])] * 2)
        layers[-1][target] = hadamard @ layers[-1][target]
        angles.append(math.pi / 2)
    return [(first, second) for first, second in layers], angles


def zz_angles(matrix: ComplexArray) -> tuple[float, ...]:
    """Return only the angles of :func:`zz_form`, which suffice to price a cut of the gate."""
    weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    coordinates = (weyl.a, weyl.b, weyl.c)
    return tuple(
        -2 * coordinate for coordinate in coordinates if abs(coordinate) > NEGLIGIBLE_ANGLE
    )


def nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    """Return the unitary that is closest to a matrix in the Frobenius norm."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def undo_rounding(matrix: ComplexArray) -> ComplexArray:
    """Return the unitary behind a rounded two-qubit matrix, less the rotations due to rounding."""
    unitary = nearest_unitary(matrix)
    noise = min(10 * abs(unitary - matrix).max(), 1e-7)
    layers, angles = zz_form(unitary)
    rebuilt = kron(*layers[0])
    for angle, layer in zip(angles, layers[1:], strict=True):
        phases = np.exp(-0.5j * angle * (abs(angle) > noise) * np.array([1, -1, -1, 1]))
        rebuilt = kron(*layer) * phases @ rebuilt
    return rebuilt * np.exp(1j * np.angle(np.vdot(rebuilt, unitary)))


def kron(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """Return the matrix of two one-qubit gates side by side, in Qiskit's order."""
    return (second[:, None, :, None] * first[None, :, None, :]).reshape(4, 4)


def reverse_qubits(matrix: ComplexArray) -> ComplexArray:
    """Return the matrix of a two-qubit gate with its qubits listed the other way round."""
    return np.ascontiguousarray(matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4))


def rotation_form(name: str, params: Sequence[Any]) -> QuantumCircuit | None:
    """Rewrite a standard gate so that its unbound angles end up in rx, ry, rz and rzz.

    Qiskit's own definitions spend two CX gates where one rotation will do, which would triple
    gamma or worse.

    Returns:
        A circuit that equals the gate, global phase included, or ``None`` where Qiskit's definition
        is as good. Its gates may have to be rewritten in their turn.
    """
    angle = params[0]
    one_qubit, two_qubit = QuantumCircuit(1), QuantumCircuit(2)
    if name in ("p", "u1"):
        one_qubit.rz(angle, 0)
        one_qubit.global_phase = angle / 2
    elif name in ("u", "u2", "u3"):
        theta, phi, lam = (math.pi / 2, *params) if name == "u2" else params
        one_qubit.rz(lam, 0)
        one_qubit.ry(theta, 0)
        one_qubit.rz(phi, 0)
        one_qubit.global_phase = (phi + lam) / 2
    elif name == "r":
        one_qubit.rz(-params[1], 0)
        one_qubit.rx(angle, 0)
        one_qubit.rz(params[1], 0)
    elif name in ("rxx", "ryy", "rzx", "crx", "cry"):
        rotated_qubits = [0, 1] if name in ("rxx", "ryy") else [1]
        if name[-1] == "y":
            into_z_basis, out_of_z_basis = two_qubit.sx, two_qubit.sxdg
        else:
            into_z_basis = out_of_z_basis = two_qubit.h
        diagonal_rotation = two_qubit.crz if name[0] == "c" else two_qubit.rzz
        into_z_basis(rotated_qubits)
        diagonal_rotation(angle, 0, 1)
        out_of_z_basis(rotated_qubits)
    elif name in ("crz", "cp", "cu1"):
        two_qubit.rzz(-angle / 2, 0, 1)
        two_qubit.rz(angle / 2, [1] if name == "crz" else [0, 1])
        two_qubit.global_phase = 0 if name == "crz" else angle / 4
    elif name in ("xx_plus_yy", "xx_minus_yy"):
        sign, qubit = (1, 0) if name == "xx_plus_yy" else (-1, 1)
        two_qubit.rz(sign * params[1], qubit)
        two_qubit.rxx(angle / 2, 0, 1)
        two_qubit.ryy(sign * angle / 2, 0, 1)
        two_qubit.rz(-sign * params[1], qubit)
    else:
        return None
    return one_qubit if one_qubit.data else two_qubit
