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
from typing import Any

import numpy as np

from ..common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..common.letters import PAULIS, X

_FORMAT_1_KEYS = {"upstream": 0, "downstream": 1, "gate": 2}
"""The numbers that stand for these kinds of port in checkpoints. Other kinds go by their names."""


@dataclass(frozen=True, repr=False)
class PortKind:
    """What a port does in each setting: apply a gate, and perhaps then measure Z.

    Attributes:
        name: A unique name, which stands for all the other fields in digests.
        gates: The gates that the port can apply, with axes (gate, row, column).
        options: For each event, the position of its gate in ``gates``.
        measures: For each pair, whether this port measures.
        amplitudes: The bra, the ket or the diagonal matrix that each event applies, with axes
            (event, basis state).
        angles: Where the wire passes through, each event's gate as an angle of ``rz``. A gate with
            a spare qubit has a second angle, of a controlled phase.
        ends_wire: Whether the wire ends here, so that the amplitudes are bras.
        starts_wire: Whether the wire starts here, so that the amplitudes are kets.
        outcomes: For each pair, whether it is the two outcomes of one setting. ``None`` means the
            same as ``measures``, which holds unless another port measures for this one.
        sums: The pairs for which the sum of the two events is a further index.
        follows: Whether the port has the settings of the port before it, whose events hold its
            outcomes. Its axis in a tensor then has one entry.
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
        """Whether the port's gates act on a spare qubit as well as on the wire."""
        return self.gates.shape[1] == 4

    @property
    def is_self_contained(self) -> bool:
        """Whether the port acts on one qubit, and shares no setting or outcome with another."""
        return not (self.has_spare or self.follows) and self.outcomes is None

    @property
    def is_diagonal(self) -> bool:
        """Whether the wire passes through, and the port commutes with Z."""
        return not (self.ends_wire or self.starts_wire)

    @property
    def key(self) -> int | str:
        """The value that stands for this kind of port in a checkpoint."""
        return _FORMAT_1_KEYS.get(self.name, self.name)

    def __repr__(self) -> str:
        """Return a text that must not change, since checkpoints hold a digest of it."""
        return f"<Kind.{self.name.upper()}: {self.key}>"

    def whole(self) -> Port:
        """Return a port of this kind that runs all its pairs of events."""
        return Port(self, tuple(range(len(self.measures))))

    def append_gates(self, circuit: Any, parameters: Sequence[Any], qubits: Sequence[int]) -> None:
        """Append the gates of a port that its wire passes through, without any measurement.

        Args:
            circuit: The ``QuantumCircuit`` to append to.
            parameters: Two parameters, which :meth:`parameter_values` binds to choose a setting.
            qubits: The wire's qubit, and then any spare one. A spare qubit that the port's gates do
                not act on is measured in place of the wire.
        """
        angle, spare_angle = parameters
        circuit.rz(angle, qubits[0])
        if self.has_spare:
            circuit.cp(spare_angle, *qubits)
        elif len(qubits) == 2:
            # A spare qubit in 0 takes a copy; one in + is left alone by the CX.
            circuit.ry(spare_angle, qubits[1])
            circuit.cx(*qubits)

    def parameter_values(self, options: IntArray, measures: BoolArray) -> FloatArray:
        """Return the values of the parameters of :meth:`append_gates`, with axes (row, parameter).

        Args:
            options: For each row, the position of its gate in ``gates``.
            measures: For each row, whether the port measures.
        """
        if self.has_spare:
            return self.angles[options]
        return np.column_stack([self.angles[options], np.where(measures, 0, np.pi / 2)])

    def superoperator(self) -> ComplexArray:
        """Return what each index does to a density matrix, with axes (index, ket, bra)."""
        even_pooling = np.full(len(self.measures), 1 / len(self.measures))
        table = self.whole().table(even_pooling)
        return np.einsum("ie,ea,eb->iab", table, self.amplitudes, self.amplitudes.conj())


def measuring_port(name: str, rotations: ComplexArray, bases: Sequence[int]) -> PortKind:
    """Return a kind of port that ends a wire.

    Pair ``j`` measures Z after the gate ``rotations[bases[j]]``.
    """
    return PortKind(
        name,
        gates=rotations,
        options=np.repeat(bases, 2),
        measures=np.ones(len(bases), dtype=bool),
        amplitudes=rotations[list(bases)].reshape(-1, 2),
        ends_wire=True,
    )


def preparing_port(name: str, rotations: ComplexArray) -> PortKind:
    """Return a kind of port that starts a wire.

    Pair ``j`` prepares the two states that the gate ``rotations[j]`` takes to 0 and 1.
    """
    gates = np.array(
        [rotation.conj().T @ flip for rotation in rotations for flip in PAULIS[[0, X]]]
    )
    return PortKind(
        name,
        gates=gates,
        options=np.arange(len(gates)),
        measures=np.zeros(len(rotations), dtype=bool),
        amplitudes=gates[:, :, 0],
        starts_wire=True,
    )


def rotating_port(name: str, angles: FloatArray) -> PortKind:
    """Return a kind of port that the wire passes through.

    Pair ``j`` applies ``rz`` by ``angles[2 j]`` or ``angles[2 j + 1]``, which differ by pi. One
    more pair comes last, and measures Z.
    """
    angles = np.append(angles, [0, 0])
    phases = np.exp(0.5j * np.outer(angles, [-1, 1]))
    events = np.arange(len(angles))
    return PortKind(
        name,
        gates=phases[:, :, None] * np.eye(2),
        options=events,
        measures=events[1::2] == events[-1],
        amplitudes=np.vstack([phases[:-2], np.eye(2)]),
        angles=angles,
    )


@dataclass(frozen=True)
class Port:
    """One end of a cut.

    Attributes:
        kind: What the device does in each setting.
        pairs: The pairs of events that some term needs. The others are never run.
    """

    kind: PortKind
    pairs: tuple[int, ...]

    @property
    def size(self) -> int:
        """The length of the port's axis in a tensor."""
        return 1 if self.kind.follows else 1 + len(self.kind.measures) + len(self.kind.sums)

    @cached_property
    def events(self) -> IntArray:
        """The events of the pairs that are run, or just event 0 for a port that follows another."""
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
        """Whether the port measures in any of the settings that are run."""
        return any(self.kind.measures[pair] for pair in self.pairs)

    @property
    def has_choice_of_pooling(self) -> bool:
        """Whether several pairs of events give index 0, so that their weights can be tuned."""
        return len(self.pairs) > 1 and not self.kind.follows

    def measures(self, settings: IntArray) -> BoolArray:
        """Return whether the port measures in each of some settings."""
        return self.kind.measures[settings // 2]

    def has_outcomes(self, settings: IntArray) -> BoolArray:
        """Return whether each of some settings has two outcomes, and so is two events."""
        kind = self.kind
        return (kind.measures if kind.outcomes is None else kind.outcomes)[settings // 2]

    def pooling_and_setting_weights(
        self, event_weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return a pooling in proportion to the events' weights, and the weight of each setting.

        A port that follows another has a single weight of 1 in both, since its leader bears them.

        Args:
            event_weights: How much each event of this kind of port can weigh in a value.
        """
        if self.kind.follows:
            return np.ones(1), np.ones(1)
        pair_weights = event_weights[self.events].reshape(-1, 2).sum(axis=1)
        events_per_setting = 1 + self.has_outcomes(self.settings)
        return pair_weights / pair_weights.sum(), event_weights[self.settings] * events_per_setting

    def pooling_by_event(self, pooling: FloatArray) -> FloatArray:
        """Spread a pooling with axes (..., pair) to weights that broadcast to (..., event)."""
        return np.ones(1) if self.kind.follows else pooling.repeat(2, axis=-1)

    def table(self, pooling: FloatArray) -> FloatArray:
        """Return the map from the frequencies of events to the tensor, with axes (index, event).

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


def leading_ports(ports: Sequence[Port]) -> list[int]:
    """Return, for each of a fragment's ports, the port that holds its settings and its outcomes.

    That is the port itself, unless it follows the port before it.
    """
    return [number - 1 if port.kind.follows else number for number, port in enumerate(ports)]


def measuring_ports(ports: Sequence[Port], settings: IntArray) -> BoolArray:
    """Return whether each port measures in each row. Like ``settings``, it has axes (row, port)."""
    flags = [port.measures(column) for port, column in zip(ports, settings.T, strict=True)]
    return np.array(flags, dtype=bool).reshape(settings.T.shape).T
