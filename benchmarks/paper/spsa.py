"""Simultaneous perturbation stochastic approximation, with the paper's schedule."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np


def spsa(
    evaluate: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    rng: np.random.Generator,
    gain: float = 1.0,
) -> Iterator[np.ndarray]:
    """Yield the parameters after each step, with c_k = 0.3 / sqrt(k) and a_k = gain / k**0.3.

    Args:
        evaluate: From both points, with axes (sign, ..., parameter), to energies (sign, ...).
        start: Axes (..., parameter). Leading axes are independent problems.
    """
    theta = start
    for k in count(1):
        shift = 0.3 / np.sqrt(k) * rng.choice([-1.0, 1.0], theta.shape)
        above, below = evaluate(np.stack([theta + shift, theta - shift]))
        theta = theta - gain * k**-0.3 * (above - below)[..., None] / (2 * shift)
        yield theta
