"""Draw counts of outcomes from their probabilities, for many bunches of shots at once."""

from __future__ import annotations

import numpy as np

from ...common.arrays import FloatArray, IntArray

_FEW_OUTCOMES = 16
"""With up to this many outcomes, a multinomial draw is quick whatever the number of shots."""


def draw_counts(
    probabilities: FloatArray, states: IntArray, shots: IntArray, rng: np.random.Generator
) -> tuple[IntArray, IntArray, IntArray]:
    """Draw the outcomes of some bunches of shots. All the shots of a bunch are in the same state.

    Args:
        probabilities: The probability of each outcome, with axes (state, outcome). Those of a state
            need not add up to 1.
        states: The state that each bunch is in.
        shots: The number of shots in each bunch.
        rng: The source of randomness.

    Returns:
        Three aligned arrays that list what came up: the bunch, the outcome and the count. The same
        bunch and outcome may be listed more than once.
    """
    probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
    num_outcomes = probabilities.shape[1]
    is_small = (shots < num_outcomes) & (num_outcomes > _FEW_OUTCOMES)
    large = np.flatnonzero(~is_small)
    table = rng.multinomial(shots[large], probabilities[states[large]])
    positions, outcomes = np.nonzero(table)
    bunches, counts = large[positions], table[positions, outcomes]
    if len(large) == len(shots):
        return bunches, outcomes, counts
    # Where shots are fewer than outcomes, looking each one up is the quicker way. In the cumulative
    # sum over all the states, state s takes the interval from s to s + 1.
    shot_bunches = np.repeat(np.flatnonzero(is_small), shots[is_small])
    points = states[shot_bunches] + rng.random(len(shot_bunches))
    entries = np.searchsorted(probabilities.ravel().cumsum(), points, side="right")
    shot_outcomes = np.clip(entries - num_outcomes * states[shot_bunches], 0, num_outcomes - 1)
    return (
        np.append(shot_bunches, bunches),
        np.append(shot_outcomes, outcomes),
        np.append(np.ones_like(shot_bunches), counts),
    )
