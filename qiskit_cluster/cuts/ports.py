"""Ports: what the device does at one end of a cut, and how that becomes an axis of a tensor.

An *event* is a setting together with its outcome, if it measures. Events come in *pairs*: the two
outcomes of one setting, or two settings. With ``F[e]`` the map that event ``e`` applies, and
``c = 1`` for outcomes and ``1/2`` for settings,

    index 1 + j  =  c (F[2 j] - F[2 j + 1])
    index 0      =  c (F[2 j] + F[2 j + 1])    for every pair j.

Any mean over the pairs therefore gives index 0; its weights are the port's *pooling*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..common.letters import PAULIS, X

_FORMAT_1_KEYS = {"upstream": 0, "downstream": 1, "gate": 2}


@dataclass(frozen=True, repr=False)
class PortKind:
    """In each setting a one-qubit gate, and perhaps then a measurement of Z.

    Attributes:
        name: Unique, since it stands for all the rest in digests.
        gates: Axes (option, row, column).
        options: The gate of each event.
        measures: For each pair, whether this port measures.
        amplitudes: Axes (event, basis state): the bra, the ket or the diagonal that it applies.
        angles: Where the wire passes through, each event's gate as an angle of ``rz``. A gate with
            a spare qubit has a second angle, of a controlled phase.
        outcomes: For each pair, whether it is two outcomes, if another port can measure them.
        sums: The pairs whose own sum is a further index.
        follows: Whether it has the settings of the port before it, whose events hold its outcomes.
            Its own axis then has one entry.
    """

    name: str
    gates: ComplexArray = field(compare=False)
    options: IntArray = field(compare=False)
    measures: BoolArray = field(compare=False)
    amplitudes: ComplexArray = field(compare=False)
    angles: FloatArray = field(compare=False, default_factory=lambda: np.zeros(0))
    ends_wire: bool = False
    starts_wire: bool = False
    outcomes: BoolArray | None = field(compare=False, default=None)
    sums: tuple[int, ...] = ()
    follows: bool = False

    @property
    def has_spare(self) -> bool:
        """Whether its gates are on two qubits."""
        return self.gates.shape[1] == 4

    @property
    def is_diagonal(self) -> bool:
        """Whether the wire passes through, and the port commutes with Z."""
        return not (self.ends_wire or self.starts_wire)

    @property
    def key(self) -> int | str:
        return _FORMAT_1_KEYS.get(self.name, self.name)

    def __repr__(self) -> str:
        """Checkpoints hold a digest of this text."""
        return f"<Kind.{self.name.upper()}: {self.key}>"

    def whole(self) -> Port:
        return Port(self, tuple(range(len(self.measures))))

    def superoperator(self) -> ComplexArray:
        """What each index does to a density matrix, with axes (index, ket, bra)."""
        table = self.whole().table(np.full(len(self.measures), 1 / len(self.measures)))
        return np.einsum("ie,ea,eb->iab", table, self.amplitudes, self.amplitudes.conj())


def measuring(name: str, rotations: ComplexArray, bases: Sequence[int]) -> PortKind:
    """Ends a wire. Pair ``j`` measures Z after ``rotations[bases[j]]``."""
    bras, always = rotations[list(bases)].reshape(-1, 2), np.ones(len(bases), dtype=bool)
    return PortKind(name, rotations, np.repeat(bases, 2), always, bras, ends_wire=True)


def preparing(name: str, rotations: ComplexArray) -> PortKind:
    """Starts a wire. Pair ``j`` prepares the two states that ``rotations[j]`` takes to 0 and 1."""
    gates = np.array([turn.conj().T @ flip for turn in rotations for flip in PAULIS[[0, X]]])
    never = np.zeros(len(rotations), dtype=bool)
    return PortKind(name, gates, np.arange(len(gates)), never, gates[:, :, 0], starts_wire=True)


def rotating(name: str, angles: FloatArray) -> PortKind:
    """The wire goes on: ``rz`` by angles that are opposite in pairs, or last a measurement."""
    angles = np.append(angles, [0, 0])
    phases, events = np.exp(0.5j * np.outer(angles, [-1, 1])), np.arange(len(angles))
    last, diagonals = events[1::2] == events[-1], np.vstack([phases[:-2], np.eye(2)])
    return PortKind(name, phases[:, :, None] * np.eye(2), events, last, diagonals, angles)


@dataclass(frozen=True)
class Port:
    """One end of a cut.

    Attributes:
        pairs: Those that some term needs. The others are never run.
    """

    kind: PortKind
    pairs: tuple[int, ...]

    @property
    def size(self) -> int:
        """Of its axis in a tensor."""
        return 1 if self.kind.follows else 1 + len(self.kind.measures) + len(self.kind.sums)

    @cached_property
    def events(self) -> IntArray:
        if self.kind.follows:
            return np.zeros(1, dtype=int)
        return (2 * np.array(self.pairs)[:, None] + [0, 1]).ravel()

    @cached_property
    def settings(self) -> IntArray:
        """The settings to run, each numbered as its first event."""
        events = self.events
        return events[(events % 2 == 0) | ~self.has_outcomes(events)]

    @property
    def ever_measures(self) -> bool:
        return any(self.kind.measures[pair] for pair in self.pairs)

    def measures(self, settings: IntArray) -> BoolArray:
        return self.kind.measures[settings // 2]

    def has_outcomes(self, settings: IntArray) -> BoolArray:
        """Whether each setting is two events."""
        kind = self.kind
        return (kind.measures if kind.outcomes is None else kind.outcomes)[settings // 2]

    def table(self, pooling: FloatArray) -> FloatArray:
        """The map from the frequencies of events to the tensor, with axes (index, event).

        Args:
            pooling: The weight of each of the port's pairs in index 0. They add up to 1.
        """
        if self.kind.follows:
            return np.ones((1, 1))
        events = self.events
        table = np.zeros((self.size, len(events)))
        table[0] = np.repeat(pooling, 2)
        table[1 + events // 2, np.arange(len(events))] = 1 - 2 * (events % 2)
        for index, pair in enumerate(self.kind.sums, start=1 + len(self.kind.measures)):
            table[index] = events // 2 == pair
        return table * np.where(self.has_outcomes(events), 1, 0.5)


def measuring_ports(ports: Sequence[Port], settings: IntArray) -> BoolArray:
    """Which ports measure in some rows of settings. Both have the axes (row, port)."""
    flags = [port.measures(own) for port, own in zip(ports, settings.T, strict=True)]
    return np.array(flags, dtype=bool).reshape(settings.T.shape).T
