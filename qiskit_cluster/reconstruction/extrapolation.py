"""Zero-noise extrapolation of a tensor, as fixed weights on its estimates at some noise factors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import FloatArray


def zero_noise_weights(factors: Sequence[float], degree: int) -> FloatArray:
    """Return the w for which ``sum(w y)`` is the value at 0 of the least-squares polynomial of y.

    The weights add up to 1, and are 3/2 and -1/2 for a line through the factors 1 and 3.

    Args:
        factors: The noise factor at which each y is measured.
        degree: The degree of the polynomial. It is lowered if too few of the factors differ, as
            happens on a fragment with few gates.
    """
    degree = min(degree, len(set(factors)) - 1)
    return np.linalg.pinv(np.vander(factors, degree + 1, increasing=True))[0]
