"""Any two-qubit gate as ZZ rotations, the only gates that are cut, between one-qubit gates."""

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
    """Return the Clifford gate that a matrix is, or ``None`` if it is none."""
    try:
        return Clifford.from_matrix(matrix)
    except QiskitError:
        return None


def clifford_zz_form(matrix: ComplexArray) -> tuple[list[LocalGates], list[float]]:
    """Do as :func:`zz_form`, but with only Clifford gates in the layers of a Clifford gate.

    Weyl's decomposition of such a gate is not unique, and Qiskit's may have arbitrary angles.
    """
    clifford = as_clifford(matrix)
    if clifford is None:
        return zz_form(matrix)
    circuit = synth_clifford_bm(clifford)
    layers, angles = [[np.eye(2, dtype=complex)] * 2], []
    for step in circuit.data:
        sides = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if len(sides) == 1:
            layers[-1][sides[0]] = step.operation.to_matrix() @ layers[-1][sides[0]]
            continue
        # Up to a phase, CX is H on the target, exp(-i pi ZZ / 4), S^-1 on both, and H again.
        hadamard, target = ROTATIONS[X], sides[1]
        layers[-1][target] = hadamard @ layers[-1][target]
        layers.append([np.diag([1, -1j])] * 2)
        layers[-1][target] = hadamard @ layers[-1][target]
        angles.append(math.pi / 2)
    return [(first, second) for first, second in layers], angles


def zz_angles(matrix: ComplexArray) -> tuple[float, ...]:
    """The angles of :func:`zz_form` alone, which is all that a price needs."""
    weyl = TwoQubitWeylDecomposition(matrix, fidelity=None)
    return tuple(-2 * x for x in (weyl.a, weyl.b, weyl.c) if abs(x) > NEGLIGIBLE_ANGLE)


def nearest_unitary(matrix: ComplexArray) -> ComplexArray:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def unrounded(matrix: ComplexArray) -> ComplexArray:
    """The unitary behind a rounded two-qubit matrix, without rotations that rounding has added."""
    unitary = nearest_unitary(matrix)
    noise = min(10 * abs(unitary - matrix).max(), 1e-7)
    layers, angles = zz_form(unitary)
    rebuilt = kron(*layers[0])
    for angle, layer in zip(angles, layers[1:], strict=True):
        phases = np.exp(-0.5j * angle * (abs(angle) > noise) * np.array([1, -1, -1, 1]))
        rebuilt = kron(*layer) * phases @ rebuilt
    return rebuilt * np.exp(1j * np.angle(np.vdot(rebuilt, unitary)))


def kron(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """The matrix of two one-qubit gates side by side, in Qiskit's order."""
    return (second[:, None, :, None] * first[None, :, None, :]).reshape(4, 4)


def exchanged(matrix: ComplexArray) -> ComplexArray:
    """The same gate with its two qubits listed the other way round."""
    return np.ascontiguousarray(matrix.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4))


def rotation_form(name: str, params: Sequence[Any]) -> QuantumCircuit | None:
    """Rewrite a standard gate so that its unbound angles end up in rx, ry, rz and rzz.

    Qiskit's own definitions spend two CX gates where one rotation will do, which would triple
    gamma or worse. Returns ``None`` where Qiskit's definition is as good.
    """
    angle = params[0]
    one, two = QuantumCircuit(1), QuantumCircuit(2)
    if name in ("p", "u1"):
        one.rz(angle, 0)
        one.global_phase = angle / 2
    elif name in ("u", "u2", "u3"):
        theta, phi, lam = (math.pi / 2, *params) if name == "u2" else params
        one.rz(lam, 0)
        one.ry(theta, 0)
        one.rz(phi, 0)
        one.global_phase = (phi + lam) / 2
    elif name == "r":
        one.rz(-params[1], 0)
        one.rx(angle, 0)
        one.rz(params[1], 0)
    elif name in ("rxx", "ryy", "rzx", "crx", "cry"):
        turned = [0, 1] if name in ("rxx", "ryy") else [1]
        before, after = (two.sx, two.sxdg) if name[-1] == "y" else (two.h, two.h)
        before(turned)
        (two.crz if name[0] == "c" else two.rzz)(angle, 0, 1)
        after(turned)
    elif name in ("crz", "cp", "cu1"):
        two.rzz(-angle / 2, 0, 1)
        two.rz(angle / 2, [1] if name == "crz" else [0, 1])
        two.global_phase = 0 if name == "crz" else angle / 4
    elif name in ("xx_plus_yy", "xx_minus_yy"):
        sign, qubit = (1, 0) if name == "xx_plus_yy" else (-1, 1)
        two.rz(sign * params[1], qubit)
        two.rxx(angle / 2, 0, 1)
        two.ryy(sign * angle / 2, 0, 1)
        two.rz(-sign * params[1], qubit)
    else:
        return None
    return one if one.data else two
