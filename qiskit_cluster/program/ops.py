"""The few operations that plans and fragments are made of."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import ComplexArray, FloatArray
from ..common.cache import digest
from ..common.gates import kron
from ..common.letters import PAULIS
from .unrolling.conditions import Pattern


class Code(IntEnum):
    UNITARY = 0
    """``matrix`` on one or two wires."""
    ROTATION = 1
    """About ``axis`` (ZZ on two wires), by the angle in slot ``index`` or else ``angles[0]``."""
    MEASURE = 2
    """Into the classical bit ``index``."""
    RESET = 3
    CUT_WIRE = 4
    PORT = 5
    """In a fragment: its port number ``index``."""
    READ = 6
    """In a fragment: the final measurement of its site number ``index``."""


class Op(NamedTuple):
    """One operation. A *wire* follows a qubit's state through swaps.

    Attributes:
        angles: The ZZ rotations that a bound two-qubit gate is made of.
        mark: Not 0 on a gate to cut. The rotations of one cut gate share it.
        sources: The numbers of the unrolled steps that this stands for, in nested tuples, which
            take constant time to join.
        swapped: Whether those steps are this gate followed by a swap.
    """

    code: Code
    wires: tuple[int, ...]
    matrix: ComplexArray | None = None
    axis: int = 0
    index: int = -1  # type: ignore[assignment]
    condition: Pattern = ()
    angles: tuple[float, ...] = ()
    mark: int = 0
    sources: Any = ()
    swapped: bool = False

    @property
    def is_local(self) -> bool:
        """Whether this is an unconditional one-qubit gate."""
        return self.code <= Code.ROTATION and len(self.wires) == 1 and not self.condition

    @property
    def bits(self) -> list[int]:
        """The classical bits that this tests or writes."""
        return [bit for bit, _ in self.condition] + [self.index] * (self.code is Code.MEASURE)

    @property
    def steps(self) -> list[int]:
        """The sources, in order."""
        found, stack = [], [self.sources]
        while stack:
            item = stack.pop()
            if isinstance(item, int):
                found.append(item)
            else:
                stack += item
        return sorted(found)

    def to_matrix(self, angles: FloatArray) -> ComplexArray:
        """The matrix of a gate, given the angle in each slot."""
        if self.matrix is not None:
            return self.matrix
        half = angles[self.index] / 2
        return math.cos(half) * np.eye(2 ** len(self.wires)) - 1j * math.sin(half) * self.generator

    @property
    def generator(self) -> ComplexArray:
        """A matrix that commutes with whatever the gate commutes with at every angle."""
        if self.matrix is not None:
            return self.matrix
        pauli = PAULIS[self.axis]
        return pauli if len(self.wires) == 1 else kron(pauli, pauli)


def product(ops: Iterable[Op], angles: FloatArray) -> ComplexArray:
    """The matrix of a run of gates on one wire."""
    matrix = np.eye(2, dtype=complex)
    for op in ops:
        matrix = op.to_matrix(angles) @ matrix
    return matrix


def digest_ops(ops: Sequence[Op], *, values: bool = True) -> str:
    """Hash operations by content, or with ``values=False`` by their shape alone."""
    shape = [(op.code.value, op.wires, op.axis, op.index, op.condition, op.mark) for op in ops]
    if not values:
        return digest(shape)
    entries = np.frombuffer(b"".join([op.matrix.tobytes() for op in ops if op.matrix is not None]))
    # Rounded, since the last bits differ between processors and checkpoints move between them.
    return digest(shape, np.rint(entries * 2.0**36).astype(np.int64))
