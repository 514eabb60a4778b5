"""What is decided for a round. It is journalled, so a resumed call asks for the very same jobs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray
from ..execution.journal import pack_arrays, unpack_arrays
from ..reconstruction.allocation import Allocation
from ..reconstruction.tomography import Pooling
from .experiment import Trial


@dataclass(frozen=True)
class Design:
    """One round.

    Attributes:
        poolings: Of each fragment that runs.
        weights: Of every round up to this one, in the result.
    """

    allocation: Allocation
    poolings: dict[int, Pooling]
    weights: FloatArray

    def remember(self, trial: Trial) -> None:
        """Record this as the trial's next round."""
        parts = [x for pooling in self.poolings.values() for x in (pooling.bases, *pooling.ports)]
        arrays = [self.allocation.shots, np.array(self.allocation.draws), self.weights]
        trial.experiment.call.journal.write(
            trial.record, pack_arrays([*arrays, np.concatenate(parts)])
        )

    @classmethod
    def recall(cls, trial: Trial) -> Design | None:
        """The trial's next round, if an earlier call got that far."""
        if (stored := trial.experiment.call.journal.read(trial.record)) is None:
            return None
        shots, draws, weights, rest = unpack_arrays(stored)
        poolings = {}
        for number, like in trial.prior.poolings.items():
            bases, *ports, rest = np.split(
                rest, np.cumsum([len(x) for x in (like.bases, *like.ports)])
            )
            poolings[number] = Pooling(tuple(ports), bases)
        return cls(Allocation(shots, int(draws)), poolings, weights)
