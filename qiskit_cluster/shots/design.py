"""A design: all that is decided about a round before it runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray
from ..reconstruction.tomography import Pooling
from .allocation import Allocation

_TOLERATED = 1.05
"""The factor on the shots that is accepted in return for a third of the classical time."""
_ABOVE_LEAST = 1.25
"""A run of its own costs a parameter set about this many times the shots that it needs."""


@dataclass(frozen=True)
class Design:
    """One round of shots.

    Attributes:
        allocation: The shots of each row, and the draws of the sampled cuts.
        poolings: How the rows of each fragment that runs are combined into its tensor.
        weights: The weight in the result of every round up to this one.
        num_parts: The equal parts in which it is run, so that its draws need not be held at once.
    """

    allocation: Allocation
    poolings: dict[int, Pooling]
    weights: FloatArray
    num_parts: int = 1

    def to_arrays(self) -> list[np.ndarray]:
        """Return the design as arrays, in the order in which checkpoints hold them."""
        poolings = self.poolings.values()
        pooling_weights = [part for pooling in poolings for part in (pooling.bases, *pooling.ports)]
        arrays = [self.allocation.shots, np.array(self.allocation.draws), self.weights]
        arrays.append(np.concatenate(pooling_weights))
        return arrays if self.num_parts == 1 else [*arrays, np.array(self.num_parts)]

    @classmethod
    def from_arrays(cls, arrays: Sequence[np.ndarray], like: Mapping[int, Pooling]) -> Design:
        """Undo :meth:`to_arrays`, given any poolings of the same shapes."""
        shots, draws, weights, remaining, *num_parts = arrays
        poolings = {}
        for number, pooling in like.items():
            ends = np.cumsum([len(part) for part in (pooling.bases, *pooling.ports)])
            bases, *ports, remaining = np.split(remaining, ends)
            poolings[number] = Pooling(tuple(ports), bases)
        return cls(Allocation(shots, int(draws)), poolings, weights, *map(int, num_parts))


def common_start(starts: Sequence[Design], spent: int) -> Design | None:
    """Return a first round for further parameter sets, from the rounds that suit a few.

    Its shares are the root mean square of theirs, which gives the least mean variance. Its size
    stays near the least need: shots that are lacking can be added, but none taken back.

    It raises the needs of these k parameter sets by ``m = (sum of those shares)^2``, and so
    another's by about ``1 + (m - 1) (k + 1) / (k - 1)``.

    Args:
        starts: For each of the few, a round that would have reached the precision alone.
        spent: The shots that they took together, with their pilots.

    Returns:
        The round, or ``None`` if it would be more expensive than a pilot for each parameter set.
    """
    count = len(starts)
    if count < 2:
        return None
    totals = np.array([start.allocation.total for start in starts])
    shares = [start.allocation.shots / total for start, total in zip(starts, totals, strict=True)]
    shape = np.sqrt(np.mean(np.square(shares), axis=0))
    if 1 + (shape.sum() ** 2 - 1) * (count + 1) / (count - 1) > _TOLERATED * spent / totals.sum():
        return None
    smallest = starts[int(totals.argmin())]
    if smallest.allocation.draws > 1:
        return smallest
    shots = shape * min(np.median(totals), _ABOVE_LEAST * totals.min()) / shape.sum()
    poolings = {
        number: Pooling.mean([start.poolings[number] for start in starts])
        for number in smallest.poolings
    }
    return Design(Allocation(np.rint(shots).astype(np.int64), 1), poolings, np.ones(1))
