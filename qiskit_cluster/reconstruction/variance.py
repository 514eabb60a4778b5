"""From the spread of a fragment's shots to an error bar, and to a forecast for the next round."""

from __future__ import annotations

import numpy as np

from ..common.arrays import FloatArray
from .environments import ROWS, Environment, Spread
from .sample import Sample
from .tomography import Pooling

_PSEUDO_SHOTS = 8
"""How strongly a row's variance is drawn towards what the fragment's other rows suggest. It saves
up to a tenth of the shots where the pilot gives a row only a few."""
UNSEEN = 2
"""Outcomes that are allowed for beyond those seen. With k seen of a Poisson count, a variance of
k + 2 leaves under 1% beyond three standard errors at any rate; k + 1 leaves up to 4%."""


def unseen(coin: FloatArray, shots: FloatArray) -> FloatArray:
    """The variance, as a part of that of coin flips, that unseen outcomes stand for.

    Shots that all agree do not prove that a row has no noise. One that disagrees differs by two
    standard deviations of a coin, so it adds 4 / shots of the coin's variance to its row's. It
    falls in each row with the row's share of the coins' variance, and so counts where few rows
    carry that: ``UNSEEN * 4 * sum(share^2 / shots)``.

    Args:
        coin: What each row would add to the observable's variance if its bits were fair coins.
    """
    shares = coin / (coin.sum(axis=ROWS, keepdims=True) + 1e-300)
    return 4 * UNSEEN * (shares**2 / shots).sum(axis=ROWS)


class Forecaster:
    """Predicts the variance of one shot in each row.

    Rows with few shots may agree by chance, and would then be starved. Each is smoothed towards
    its variance for coin flips, scaled by how the whole fragment compares with coin flips:

        (squares + k ratio coin) / (shots - 1 + k) + unseen coin,    k = _PSEUDO_SHOTS.

    Args:
        unshared: For each variant, as :meth:`~.rounds.Round.unshared` gives it.
    """

    def __init__(
        self, sample: Sample, environment: Environment, unshared: FloatArray, pooling: Pooling
    ) -> None:
        self._unshared, self._shots = unshared[:, None], environment.shots(sample)
        self._spread = squares, coin = environment.spread(sample, pooling)
        self._noise = self._unshared * environment.noise(sample, pooling)
        # Rows count by their deviations, as they do in the cost, not by their variances.
        weight = (coin > 0) / (np.sqrt(np.maximum(coin, 1e-300)) * self._shots)
        expected = (weight * coin * (self._shots - 1)).sum(axis=ROWS, keepdims=True)
        found = (weight * squares).sum(axis=ROWS, keepdims=True)
        self._ratio = np.where(expected > 0, found / np.maximum(expected, 1e-300), 1)
        self._allowance = unseen(coin / self._shots, self._shots)

    def observed(self) -> tuple[FloatArray, FloatArray]:
        """At the shots so far, the variance as observed, and the allowance for unseen outcomes."""
        squares, coin = self._spread
        observed = (squares * (self._noise / np.maximum(self._shots - 1, 1))).sum(ROWS)
        return observed, self._allowance * (coin * self._noise).sum(ROWS)

    def smoothed(self, spread: Spread | None = None) -> FloatArray:
        """The variance of one shot, for shots that are spread over the variants as they were.

        Axes (observable, version, group, setting).

        Args:
            spread: At other poolings, with an axis for them in front.
        """
        (squares, coin), shots = spread or self._spread, self._shots
        scale = self._unshared * shots.sum(axis=-2, keepdims=True) / shots
        damped = scale / (shots - 1 + _PSEUDO_SHOTS)
        pull = _PSEUDO_SHOTS * self._ratio * damped + self._allowance[..., None, None, None] * scale
        each = squares * damped + coin * pull
        return each[..., 0, :] if each.shape[-2] == 1 else each.sum(axis=-2)
