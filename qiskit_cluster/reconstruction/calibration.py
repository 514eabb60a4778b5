"""Readout errors, estimated for each qubit from shots of all zeros and of all ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import FloatArray, IntArray, Tally

_WORST_FLIP = 0.45
"""Keeps the correction finite on a qubit that reads at random."""


class Calibration:
    """The estimate from one pair of calibration rows.

    A flip's chance is ``wrong / shots``. Its variance is ``p (1 - p)`` at Jeffreys' estimate
    ``p = (wrong + 1/2) / (shots + 1)``.

    Attributes:
        shots: Of the two rows.
        flips: Axes (qubit, true bit): the chance of reading the other bit.
        variances: The same axes: of one shot, never quite 0.
    """

    def __init__(self, pairs: Sequence[tuple[Tally, Tally]]) -> None:
        rows = [Tally.merge(tallies) for tallies in zip(*pairs, strict=True)]
        self.shots = np.array([row.counts.sum() for row in rows])
        wrong = np.stack([row.counts @ (row.bits != true) for true, row in enumerate(rows)], axis=1)
        self.flips = np.minimum(wrong / self.shots, _WORST_FLIP)
        smoothed = (wrong + 0.5) / (self.shots + 1)
        self.variances = smoothed * (1 - smoothed)


def by_column(flips: FloatArray, qubits: IntArray) -> FloatArray:
    """The flips of each column of a tally, given its qubit or -1 where nothing is measured."""
    return np.where(qubits[:, None] < 0, 0, flips[qubits])
