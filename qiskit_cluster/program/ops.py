"""The few operations that programs and fragments are made of."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..common.arrays import ComplexArray, FloatArray
from ..common.cache import digest
from ..common.gates import kron
from ..common.graphs import components
from ..common.letters import PAULIS
from ..cuts.marks import Mark

Pattern = tuple[tuple[int, int], ...]
"""Pairs of a classical bit and the value that it must have. The empty pattern always holds."""
Sines = Sequence[float] | None
"""The largest ``|sin|`` that each slot's angle will have, where known."""


@dataclass(frozen=True, eq=False)
class Op:
    """One operation. A *wire* follows a qubit's state through swaps.

    Attributes:
        sources: The numbers of the unrolled steps that this stands for, in nested tuples, which
            take constant time to join.
        code: Stands for the class in digests, and so in checkpoints.
    """

    code: ClassVar[int]
    wires: tuple[int, ...]
    _: KW_ONLY
    condition: Pattern = ()
    mark: Mark | None = None
    sources: Any = ()

    def replace(self, **changes: Any) -> Self:
        """As ``dataclasses.replace``, in a fifth of the time."""
        new = object.__new__(type(self))
        vars(new).update(vars(self), **changes)
        return new

    @property
    def is_local(self) -> bool:
        """Whether this is an unconditional one-qubit gate."""
        return False

    @property
    def bits(self) -> list[int]:
        """The classical bits that this tests or writes."""
        return [bit for bit, _ in self.condition]

    @property
    def resources(self) -> Sequence[int]:
        """The wires that this uses, and as ``~bit`` the classical bits."""
        if self.condition or type(self) is Measure:
            return [*self.wires, *(~bit for bit in self.bits)]
        return self.wires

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

    def operands(self) -> tuple[int, int]:
        """The two numbers that a digest holds of the class's own fields."""
        return 0, -1


@dataclass(frozen=True, eq=False)
class Unitary(Op):
    """A bound gate on one or two wires.

    Attributes:
        angles: Of the ZZ rotations that an unconditional two-qubit gate is made of.
        swapped: Whether its sources are this gate followed by a swap.
    """

    code = 0
    matrix: ComplexArray
    angles: tuple[float, ...] = ()
    swapped: bool = False

    @property
    def is_local(self) -> bool:
        return len(self.wires) == 1 and not self.condition

    @property
    def generator(self) -> ComplexArray:
        """A matrix that commutes with just what the gate commutes with."""
        return self.matrix

    def to_matrix(self, angles: FloatArray) -> ComplexArray:
        return self.matrix

    def dearest_angles(self, sines: Sines) -> tuple[float, ...]:
        """The ZZ rotations to price a cut by."""
        return self.angles or (math.pi / 2,)


@dataclass(frozen=True, eq=False)
class Rotation(Op):
    """About ``axis``, or ZZ on two wires, by the unbound angle in ``slot``."""

    code = 1
    axis: int
    slot: int

    @property
    def is_local(self) -> bool:
        return len(self.wires) == 1 and not self.condition

    @property
    def generator(self) -> ComplexArray:
        pauli = PAULIS[self.axis]
        return pauli if len(self.wires) == 1 else kron(pauli, pauli)

    def to_matrix(self, angles: FloatArray) -> ComplexArray:
        half = angles[self.slot] / 2
        return math.cos(half) * np.eye(2 ** len(self.wires)) - 1j * math.sin(half) * self.generator

    def dearest_angles(self, sines: Sines) -> tuple[float, ...]:
        return (_dearest_angle(self.slot, sines),)

    def operands(self) -> tuple[int, int]:
        return self.axis, self.slot


Gate = Unitary | Rotation


@dataclass(frozen=True, eq=False)
class Measure(Op):
    code = 2
    bit: int

    @property
    def bits(self) -> list[int]:
        return [*super().bits, self.bit]

    def operands(self) -> tuple[int, int]:
        return 0, self.bit


class Reset(Op):
    code = 3


@dataclass(frozen=True, eq=False)
class CutOp(Op):
    """One cut: of its wire, or of a ZZ rotation by ``angle`` or else by the angle in ``slot``."""

    code = 4
    mark: Mark = field(kw_only=True)
    angle: float = 0.0
    slot: int | None = None

    def gamma(self, sines: Sines) -> float:
        """For an unbound angle, the dearest."""
        angle = self.angle if self.slot is None else _dearest_angle(self.slot, sines)
        return self.mark.kind.gamma(angle)


class End(NamedTuple):
    """One of the two ends of a cut."""

    cut: int
    side: int

    @property
    def other(self) -> End:
        return End(self.cut, 1 - self.side)


@dataclass(frozen=True, eq=False)
class CutEnd(Op):
    """What is left of a cut on one wire, until a fragment numbers it as a port."""

    end: End


@dataclass(frozen=True, eq=False)
class PortOp(Op):
    """A fragment's port. A second qubit is a spare: its kind's own, or one to measure a copy on."""

    code = 5
    port: int

    def operands(self) -> tuple[int, int]:
        return 0, self.port


@dataclass(frozen=True, eq=False)
class Read(Op):
    """The final measurement of a site, in the basis of the row."""

    code = 6
    site: int

    def operands(self) -> tuple[int, int]:
        return 0, self.site


def _dearest_angle(slot: int, sines: Sines) -> float:
    return math.asin(sines[slot] if sines else 1)


def product(gates: Iterable[Gate], angles: FloatArray) -> ComplexArray:
    """The matrix of a run of gates on one wire, given the angle in each slot."""
    matrix = np.eye(2, dtype=complex)
    for gate in gates:
        matrix = gate.to_matrix(angles) @ matrix
    return matrix


class Component(NamedTuple):
    """Operations that gates and classical bits connect, given by their positions."""

    positions: list[int]
    width: int


def connected(ops: Sequence[Op]) -> list[Component]:
    """Split operations into the sets that nothing connects, in the order of their first."""
    number: dict[int, int] = {}
    pairs = set()
    for op in ops:
        first, *others = [number.setdefault(used, len(number)) for used in op.resources]
        for other in others:
            pairs.add((first, other))
    labels = components(len(number), pairs)
    positions: list[list[int]] = [[] for _ in range(max(labels, default=-1) + 1)]
    widths = [0] * len(positions)
    for used, label in zip(number, labels, strict=True):
        widths[label] += used >= 0
    for position, op in enumerate(ops):
        positions[labels[number[op.wires[0]]]].append(position)
    return list(map(Component, positions, widths))


def digest_ops(ops: Sequence[Op], *, values: bool = True) -> str:
    """Hash operations by content, or with ``values=False`` by their shape alone."""
    shape = [(op.code, op.wires, *op.operands(), op.condition, *_mark_key(op)) for op in ops]
    if not values:
        return digest(shape)
    entries = np.frombuffer(b"".join([op.matrix.tobytes() for op in ops if type(op) is Unitary]))
    # Rounded, since the last bits differ between processors and checkpoints move between them.
    return digest(shape, np.rint(entries * 2.0**36).astype(np.int64))


def _mark_key(op: Op) -> tuple[Any, ...]:
    return (op.mark.number * (type(op) is not CutOp), *op.mark.kind.key) if op.mark else (0,)
