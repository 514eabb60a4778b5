"""Multiply neighbouring gates into matrices on a few qubits, as far as their angles are known."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from ...common.arrays import ComplexArray, FloatArray, IntArray
from ...common.progress import ticking
from ...plan.fragment import Fragment
from ...program.ops import Gate, Op, Rotation, Unitary

FUSED_QUBITS = 4
"""At this size, multiplying a state takes about as long as moving it through memory."""


@cache
def _places(size: int, positions: tuple[int, ...]) -> IntArray:
    """Which entry of a gate stands at each place of its matrix on more qubits; -1 for a zero."""
    states = np.arange(2**size)
    own = sum((states >> position & 1) << i for i, position in enumerate(positions))
    rest = states & ~sum(1 << position for position in positions)
    return np.where(rest[:, None] == rest, np.add.outer(own << len(positions), own), -1)


def _widened(matrix: ComplexArray, size: int, positions: tuple[int, ...]) -> ComplexArray:
    entries = np.zeros(matrix.size + 1, dtype=complex)
    entries[:-1] = matrix.ravel()
    return entries[_places(size, positions)]


@cache
def _turn(axis: int, size: int, positions: tuple[int, ...]) -> ComplexArray:
    """``-i P``, for a rotation ``cos(t / 2) - i P sin(t / 2)``."""
    return _widened(-1j * Rotation(positions, axis, 0).generator, size, positions)


class _Block:
    """Gates on a few wires, as factors that are each a matrix or a rotation with its slot."""

    def __init__(self, wires: list[int], gates: list[Gate]) -> None:
        self.wires, size = tuple(wires), len(wires)
        self._factors: list[tuple[ComplexArray, int | None]] = []
        matrix = None
        for gate in gates:
            positions = tuple(map(wires.index, gate.wires))
            if isinstance(gate, Unitary):
                own = _widened(gate.matrix, size, positions)
                matrix = own if matrix is None else own @ matrix
                continue
            self._factors += [] if matrix is None else [(matrix, None)]
            self._factors.append((_turn(gate.axis, size, positions), gate.slot))
            matrix = None
        self._factors += [] if matrix is None else [(matrix, None)]

    def to_matrix(self, angles: FloatArray) -> ComplexArray:
        matrix = np.eye(2 ** len(self.wires), dtype=complex)
        for factor, slot in self._factors:
            turned = factor.dot(matrix)
            if slot is not None:
                turned *= math.sin(half := angles[slot] / 2)
                turned += math.cos(half) * matrix
            matrix = turned
        return matrix


class Fused:
    """Operations made ready for any number of rows of angles."""

    def __init__(self, ops: Iterable[Op]) -> None:
        self._parts: list[Op | _Block] = []
        self._waiting: dict[int, tuple[list[int], list[Gate]]] = {}
        for op in ticking(ops):
            if isinstance(op, Gate) and not op.condition:
                self._join(op)
                continue
            for wire in op.wires:
                if wire in self._waiting:
                    self._close(wire)
            self._parts.append(op)
        while self._waiting:
            self._close(next(iter(self._waiting)))

    def _join(self, gate: Gate) -> None:
        while True:
            touched = [self._waiting.get(wire, ([wire], [])) for wire in gate.wires]
            blocks = touched[:1] if touched[0][0] is touched[-1][0] else touched
            if sum(len(wires) for wires, _ in blocks) <= FUSED_QUBITS:
                break
            self._close(max((wires for wires, _ in blocks), key=len)[0])
        (wires, gates), *others = blocks
        for other_wires, other_gates in others:
            wires += other_wires
            gates += other_gates
        gates.append(gate)
        self._waiting.update(dict.fromkeys(wires, (wires, gates)))

    def _close(self, wire: int) -> None:
        wires, gates = self._waiting[wire]
        for held in wires:
            del self._waiting[held]
        self._parts.append(_Block(wires, gates))

    def bound(self, angles: FloatArray) -> list[Op]:
        """With every gate as a :class:`~.Unitary`."""
        return [
            Unitary(part.wires, part.to_matrix(angles), condition=getattr(part, "condition", ()))
            if isinstance(part, _Block | Gate)
            else part
            for part in self._parts
        ]


_FUSED: WeakKeyDictionary[Fragment, Fused] = WeakKeyDictionary()


def fused_ops(fragment: Fragment, angles: FloatArray) -> list[Op]:
    if fragment not in _FUSED:
        _FUSED[fragment] = Fused(fragment.ops)
    return _FUSED[fragment].bound(angles)
