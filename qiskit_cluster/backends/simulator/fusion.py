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
"""The most qubits of a fused gate. At this size, multiplying a state takes about as long as moving
it through memory."""


@cache
def _entry_indices(num_qubits: int, positions: tuple[int, ...]) -> IntArray:
    """Return which entry of a gate stands at each place of its matrix on more qubits.

    Args:
        num_qubits: The number of qubits of the wider matrix.
        positions: Which of those qubits the gate acts on.

    Returns:
        A square array of indices into the gate's flattened matrix, with -1 for a zero.
    """
    states = np.arange(2**num_qubits)
    gate_bits = sum((states >> position & 1) << i for i, position in enumerate(positions))
    other_bits = states & ~sum(1 << position for position in positions)
    indices = np.add.outer(gate_bits << len(positions), gate_bits)
    return np.where(other_bits[:, None] == other_bits, indices, -1)


def _widened(matrix: ComplexArray, num_qubits: int, positions: tuple[int, ...]) -> ComplexArray:
    """Return the matrix on ``num_qubits`` qubits of a gate that acts on those at ``positions``."""
    entries = np.zeros(matrix.size + 1, dtype=complex)
    entries[:-1] = matrix.ravel()
    return entries[_entry_indices(num_qubits, positions)]


@cache
def _widened_generator(axis: int, num_qubits: int, positions: tuple[int, ...]) -> ComplexArray:
    """Return ``-i P`` on ``num_qubits`` qubits, for a rotation ``cos(t / 2) - i P sin(t / 2)``."""
    return _widened(-1j * Rotation(positions, axis, 0).generator, num_qubits, positions)


class _Block:
    """Consecutive gates on a few wires, kept as the factors of their product.

    A factor is either the product of a run of bound gates, with the slot ``None``, or the ``-i P``
    of a rotation, with the slot of its angle.
    """

    def __init__(self, wires: list[int], gates: list[Gate]) -> None:
        self.wires = tuple(wires)
        self._factors: list[tuple[ComplexArray, int | None]] = []
        num_qubits = len(wires)
        run = None
        for gate in gates:
            positions = tuple(map(wires.index, gate.wires))
            if isinstance(gate, Unitary):
                matrix = _widened(gate.matrix, num_qubits, positions)
                run = matrix if run is None else matrix @ run
                continue
            if run is not None:
                self._factors.append((run, None))
            self._factors.append((_widened_generator(gate.axis, num_qubits, positions), gate.slot))
            run = None
        if run is not None:
            self._factors.append((run, None))

    def to_matrix(self, angles: FloatArray) -> ComplexArray:
        """Return the product of the gates, given the angle in each slot."""
        matrix = np.eye(2 ** len(self.wires), dtype=complex)
        for factor, slot in self._factors:
            product = factor.dot(matrix)
            if slot is not None:
                half_angle = angles[slot] / 2
                product *= math.sin(half_angle)
                product += math.cos(half_angle) * matrix
            matrix = product
        return matrix


class FusedOps:
    """Operations whose unconditional gates are grouped into blocks, once for all parameter sets.

    Each wire has at most one *open* block, which later gates join until it would grow too wide or
    another kind of operation touches one of its wires.
    """

    def __init__(self, ops: Iterable[Op]) -> None:
        self._parts: list[Op | _Block] = []
        self._open_blocks: dict[int, tuple[list[int], list[Gate]]] = {}
        for op in ticking(ops):
            if isinstance(op, Gate) and not op.condition:
                self._join(op)
                continue
            for wire in op.wires:
                if wire in self._open_blocks:
                    self._close(wire)
            self._parts.append(op)
        while self._open_blocks:
            self._close(next(iter(self._open_blocks)))

    def _join(self, gate: Gate) -> None:
        """Merge a gate with the open blocks on its wires, closing the widest until they fit."""
        while True:
            touched = [self._open_blocks.get(wire, ([wire], [])) for wire in gate.wires]
            is_one_block = touched[0][0] is touched[-1][0]
            blocks = touched[:1] if is_one_block else touched
            if sum(len(wires) for wires, _ in blocks) <= FUSED_QUBITS:
                break
            widest = max((wires for wires, _ in blocks), key=len)
            self._close(widest[0])
        (wires, gates), *other_blocks = blocks
        for other_wires, other_gates in other_blocks:
            wires += other_wires
            gates += other_gates
        gates.append(gate)
        self._open_blocks.update(dict.fromkeys(wires, (wires, gates)))

    def _close(self, wire: int) -> None:
        """Append the open block on a wire to the finished parts."""
        wires, gates = self._open_blocks[wire]
        for block_wire in wires:
            del self._open_blocks[block_wire]
        self._parts.append(_Block(wires, gates))

    def bind(self, angles: FloatArray) -> list[Op]:
        """Return the operations at some angles, with every block or gate as a ``Unitary``."""
        return [
            Unitary(part.wires, part.to_matrix(angles), condition=getattr(part, "condition", ()))
            if isinstance(part, _Block | Gate)
            else part
            for part in self._parts
        ]


_FUSED: WeakKeyDictionary[Fragment, FusedOps] = WeakKeyDictionary()


def fused_ops(fragment: Fragment, angles: FloatArray) -> list[Op]:
    """Return a fragment's operations with its gates fused and bound. The grouping is cached."""
    if fragment not in _FUSED:
        _FUSED[fragment] = FusedOps(fragment.ops)
    return _FUSED[fragment].bind(angles)
