"""The built-in simulator, which takes any fragment as it is and so needs no jobs."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from ...batch import Batch, Outcomes, Request
from ...common.arrays import Tally
from ...common.cache import Cache
from ...common.parallel import map_tasks
from ...common.progress import count_done
from .probabilities import draw_from_probabilities
from .trajectories import follow_shots

_KEPT_BYTES = 2**27
"""The memory for states and probabilities that a later round can use again."""


class Simulator:
    """Runs batches without noise.

    Args:
        seeds: The source of a seed for each request that has none.
        executor: The user's executor, if requests are to run in parallel.
    """

    def __init__(self, seeds: np.random.SeedSequence, executor: Executor | None = None) -> None:
        self._seeds = seeds
        self._executor = executor
        self._kept: Cache[np.ndarray] = Cache(_KEPT_BYTES, weighed=True)

    def execute(self, batch: Batch) -> list[Outcomes]:
        """Return the outcomes of each request of a batch."""
        tasks = [
            (request, request.seed or self._seeds.spawn(1)[0], self._kept)
            for request in batch.requests
        ]
        outcomes = []
        for tally in map_tasks(self._executor, draw_outcomes, tasks):
            outcomes.append(Outcomes(tally))
            count_done(int(tally.counts.sum()))
        return outcomes


def draw_outcomes(request: Request, seed: np.random.SeedSequence, kept: Cache[np.ndarray]) -> Tally:
    """Draw the shots of a request, in the quickest way that its fragment allows."""
    rng = np.random.default_rng(seed)
    return draw_from_probabilities(request, rng, kept) or follow_shots(request, rng)
