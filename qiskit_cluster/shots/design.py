"""What is decided for a round. It is journalled, so a resumed call asks for the very same jobs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray
from ..reconstruction.tomography import Pooling
from ..run.storage.journal import pack_arrays, unpack_arrays
from .allocation import Allocation
from .experiment import Trial

_TOLERATED = 1.05
"""Times the shots, for a third of the classical time."""
_ABOVE_LEAST = 1.25
"""A run of its own costs a row about this much more than its need."""


@dataclass(frozen=True)
class Design:
    """One round.

    Attributes:
        poolings: Of each fragment that runs.
        weights: Of every round up to this one, in the result.
        parts: The equal parts in which it is run, so that its draws need not be held at once.
    """

    allocation: Allocation
    poolings: dict[int, Pooling]
    weights: FloatArray
    parts: int = 1

    def remember(self, trial: Trial) -> None:
        """Record this as the trial's next round."""
        if not trial.experiment.is_recorded:
            return
        weights = [x for each in self.poolings.values() for x in (each.bases, *each.ports)]
        arrays = [self.allocation.shots, np.array(self.allocation.draws), self.weights]
        arrays.append(np.concatenate(weights))
        if self.parts > 1:
            arrays.append(np.array(self.parts))
        trial.experiment.call.journal.write(trial.record, pack_arrays(arrays))

    @classmethod
    def recall(cls, trial: Trial) -> Design | None:
        """The trial's next round, if an earlier call got that far."""
        if (stored := trial.experiment.call.journal.read(trial.record)) is None:
            return None
        shots, draws, weights, rest, *parts = unpack_arrays(stored)
        poolings = {}
        for number, like in trial.prior.poolings.items():
            bases, *ports, rest = np.split(
                rest, np.cumsum([len(x) for x in (like.bases, *like.ports)])
            )
            poolings[number] = Pooling(tuple(ports), bases)
        return cls(Allocation(shots, int(draws)), poolings, weights, *map(int, parts))


def common_start(starts: Sequence[Design], spent: int) -> Design | None:
    """A first round for further rows of parameter values, from those that suit a few.

    Its shares are the root mean square of theirs, which gives the least mean variance. Its size
    stays near the least need: shots that are lacking can be added, but none taken back.

    It raises the needs of these k rows by ``m = (sum of those shares)^2``, and so another's by
    about ``1 + (m - 1) (k + 1) / (k - 1)``. There is none if that is dearer than a pilot for each.

    Args:
        spent: By those rows, with their pilots.
    """
    totals = np.array([start.allocation.total for start in starts])
    if (count := len(starts)) < 2:
        return None
    shares = [start.allocation.shots / total for start, total in zip(starts, totals, strict=True)]
    shape = np.sqrt(np.mean(np.square(shares), axis=0))
    if 1 + (shape.sum() ** 2 - 1) * (count + 1) / (count - 1) > _TOLERATED * spent / totals.sum():
        return None
    if (least := starts[int(totals.argmin())]).allocation.draws > 1:
        return least
    shots = shape * min(np.median(totals), _ABOVE_LEAST * totals.min()) / shape.sum()
    poolings = {n: Pooling.mean([start.poolings[n] for start in starts]) for n in least.poolings}
    return Design(Allocation(np.rint(shots).astype(np.int64), 1), poolings, np.ones(1))
