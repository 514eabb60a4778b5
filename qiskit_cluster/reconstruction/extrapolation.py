"""Zero-noise extrapolation of a tensor, as fixed weights on its estimates at some noise factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import FloatArray


def zero_noise_weights(factors: Sequence[float], degree: int) -> FloatArray:
    """The w for which ``sum(w y)`` is the value at 0 of the least-squares polynomial through y.

    They add up to 1, and are 3/2 and -1/2 for a line through the factors 1 and 3. A fragment with
    too few gates to tell enough factors apart gets a lower degree.
    """
    degree = min(degree, len(set(factors)) - 1)
    return np.linalg.pinv(np.vander(factors, degree + 1, increasing=True))[0]
