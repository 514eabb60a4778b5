"""Run a request on the built-in simulator, in the quickest way that its fragment allows."""

from __future__ import annotations

import numpy as np

from ...batch import Request
from ...common.arrays import Tally
from ...common.cache import Cache
from .chances import draw_from_chances
from .trajectories import follow_shots

_KEPT_BYTES = 2**27


def new_store() -> Cache[np.ndarray]:
    """For the states and chances that a later round can use again."""
    return Cache(_KEPT_BYTES, weighed=True)


def draw_outcomes(request: Request, seed: np.random.SeedSequence, kept: Cache[np.ndarray]) -> Tally:
    rng = np.random.default_rng(seed)
    return draw_from_chances(request, rng, kept) or follow_shots(request, rng)
