"""The variance to allow for outcomes that are possible but have not come up in the shots."""

from __future__ import annotations

from ..common.arrays import FloatArray
from .environments import ROW_AXES

UNSEEN_OUTCOMES = 2
"""An error bar allows for this many outcomes beyond those seen. With k seen of a Poisson count, a
variance of k + 2 leaves under 1% beyond three standard errors at any rate; k + 1 leaves up to 4%.
"""


def unseen_fraction(coin_variances: FloatArray, shots: FloatArray) -> FloatArray:
    """Return the variance that unseen outcomes stand for, as a fraction of that of coin flips.

    Shots that all agree do not prove that a row has no noise. A shot that disagrees differs by two
    standard deviations of a coin, so it adds 4 / shots of the coin's variance to its row's. It
    falls in each row with the row's share of the coins' variance, and so counts where few rows
    carry that variance. The fraction is ``UNSEEN_OUTCOMES * 4 * sum(share^2 / shots)``.

    Args:
        coin_variances: What each row would add to the observable's variance if its bits were fair
            coins. The last axes are (group, variant, setting), and are summed over.
        shots: The shots of each row, with the same last axes.
    """
    shares = coin_variances / (coin_variances.sum(axis=ROW_AXES, keepdims=True) + 1e-300)
    return 4 * UNSEEN_OUTCOMES * (shares**2 / shots).sum(axis=ROW_AXES)
