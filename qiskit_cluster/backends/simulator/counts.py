"""Share bunches of shots out over outcomes, by their chances."""

from __future__ import annotations

import numpy as np

from ...common.arrays import FloatArray, IntArray

_FEW = 16
"""Outcomes up to which a multinomial draw is quick whatever the shots."""


def draw_counts(
    chances: FloatArray, states: IntArray, shots: IntArray, rng: np.random.Generator
) -> tuple[IntArray, IntArray, IntArray]:
    """Draw the outcomes of some bunches of shots, each of which is in one of some states.

    Args:
        chances: Axes (state, outcome), up to a factor for each state.

    Returns:
        The bunch, the outcome and the count of what came up. A pair may be listed more than once.
    """
    chances, size = chances / chances.sum(axis=1, keepdims=True), chances.shape[1]
    few = (shots < size) & (size > _FEW)
    many = np.flatnonzero(~few)
    table = rng.multinomial(shots[many], chances[states[many]])
    bunches, outcomes = np.nonzero(table)
    drawn = many[bunches], outcomes, table[bunches, outcomes]
    if len(many) == len(shots):
        return drawn
    # Where shots are fewer than outcomes, looking each one up is the quicker way.
    owners = np.repeat(np.flatnonzero(few), shots[few])
    points = states[owners] + rng.random(len(owners))
    found = np.searchsorted(chances.ravel().cumsum(), points, side="right")
    found = np.clip(found - size * states[owners], 0, size - 1)
    counts = np.ones_like(owners)
    return np.append(owners, drawn[0]), np.append(found, drawn[1]), np.append(counts, drawn[2])
