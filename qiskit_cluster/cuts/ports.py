"""Ports: what the device does at one end of a cut, and how that becomes four numbers.

Every kind of port has six *events* in three *pairs*. An event is a setting together with its
outcome, if it measures. Event ``2 j`` counts as +1 and event ``2 j + 1`` as -1 towards index
``1 + j`` of the fragment's tensor:

==========  ==========================  ==========================  ==========================
kind        pair 0                      pair 1                      pair 2
==========  ==========================  ==========================  ==========================
upstream    X: measure X                Y: measure Y                Z: measure Z
downstream  X: prepare + or -           Y: prepare +i or -i         Z: prepare 0 or 1
gate        E: rz(0) or rz(pi)          C: rz(pi/2) or rz(3 pi/2)   M: measure Z
==========  ==========================  ==========================  ==========================

With the signs ignored, each pair alone estimates index 0 (I for a wire, dephasing D for a gate).
Any mean of the three is therefore unbiased; its weights are the port's *pooling*.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from ..common.letters import ROTATIONS, X, Y, Z


class Kind(IntEnum):
    UPSTREAM = 0
    DOWNSTREAM = 1
    GATE = 2


_MEASURES = np.array([[True, True, True], [False, False, False], [False, False, True]])
"""Axes (kind, pair): whether the pair is the two outcomes of one setting, or two settings."""

WIRE_BASES = np.array([X, Y, Z])
"""The basis of each pair of a wire's port."""

GATE_ANGLES = np.pi * np.array([0, 1, 0.5, 1.5, 0, 0])
"""The ``rz`` angle of each event of a gate's port."""

_BRAS = ROTATIONS[WIRE_BASES].reshape(6, 2)
_DIAGONALS = np.vstack([np.exp(0.5j * np.outer(GATE_ANGLES[:4], [-1, 1])), np.eye(2)])
_AMPLITUDES = np.array([_BRAS, _BRAS.conj(), _DIAGONALS])
"""Axes (kind, event, basis state): the bra, the ket or the diagonal operator of an event."""


@dataclass(frozen=True)
class Port:
    """One end of a cut.

    Attributes:
        kind: Which end of which kind of cut.
        pairs: The pairs that some term needs. The others are never run.
    """

    kind: Kind
    pairs: tuple[int, ...] = (0, 1, 2)

    @property
    def events(self) -> IntArray:
        return (2 * np.array(self.pairs)[:, None] + [0, 1]).ravel()

    @property
    def settings(self) -> IntArray:
        """The settings to run, each numbered as its first event."""
        events = self.events
        return events[(events % 2 == 0) | ~self.measures(events)]

    def measures(self, settings: IntArray) -> BoolArray:
        return _MEASURES[self.kind][settings // 2]

    def table(self, pooling: FloatArray) -> FloatArray:
        """The map from the frequencies of events to the tensor, with axes (index, event).

        Args:
            pooling: The weight of each of the port's pairs in index 0. They add up to 1.
        """
        events = self.events
        table = np.zeros((4, len(events)))
        table[0] = np.repeat(pooling, 2)
        table[1 + events // 2, np.arange(len(events))] = 1 - 2 * (events % 2)
        return table * np.where(self.measures(events), 1, 0.5)


def superoperator(kind: Kind) -> ComplexArray:
    """What each index of a port does to a density matrix, with axes (index, ket, bra)."""
    amplitudes = _AMPLITUDES[kind]
    table = Port(kind).table(np.full(3, 1 / 3))
    return np.einsum("ie,ea,eb->iab", table, amplitudes, amplitudes.conj())
