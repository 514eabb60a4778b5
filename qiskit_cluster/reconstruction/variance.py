"""From the spread of a fragment's shots to an error bar, and to a forecast for the next round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import FloatArray, IntArray
from .sample import Sample, SparseEnvironment
from .tomography import Pooling

_PSEUDO_SHOTS = 8
"""How strongly a row's variance is drawn towards what the fragment's other rows suggest. It saves
up to a tenth of the shots where the pilot gives a row only a few."""
UNSEEN = 2
"""Outcomes that are allowed for beyond those seen. With k seen of a Poisson count, a variance of
k + 2 leaves under 1% beyond three standard errors at any rate; k + 1 leaves up to 4%."""
_TUNED_OBSERVABLES = 16
"""Tuning takes time in proportion, and the heaviest observables decide the shots."""
_ALTERNATIONS, _LEAST_SHOTS = 8, 0.05
"""In tuning a pooling: its passes, and the part of the mean shots that every row is taken to get,
without which a row that happened to agree would seem free."""
ROWS = (0, 1, 2)
"""The axes (basis, variant, setting)."""


def unseen(coin: FloatArray, shots: FloatArray) -> FloatArray:
    """The variance, as a part of that of coin flips, that unseen outcomes stand for.

    Shots that all agree do not prove that a row has no noise. One that disagrees differs by two
    standard deviations of a coin, so it adds 4 / shots of the coin's variance to its row's. It
    falls in each row with the row's share of the coins' variance, and so counts where few rows
    carry that: ``UNSEEN * 4 * sum(share^2 / shots)``.

    Args:
        coin: What each row would add to the observable's variance if its bits were fair coins.
    """
    shares = coin / (coin.sum(axis=ROWS) + 1e-300)
    return 4 * UNSEEN * (shares**2 / shots).sum(axis=ROWS)


def heaviest(environments: Sequence[SparseEnvironment]) -> SparseEnvironment:
    """One environment for only the few observables that feel the fragment most."""
    strings = np.unique(np.concatenate([own.strings for own in environments]))
    arrays = []
    for own in environments:
        arrays.append(np.zeros((len(strings), *own.array.shape[1:])))
        arrays[-1][np.searchsorted(strings, own.strings)] = own.array
    array = np.concatenate(arrays, axis=1)
    flat = array.reshape(*array.shape[:3], -1) ** 2
    size = flat.sum(axis=(0, 2, 3)) - flat[0, :, :, 0].sum(axis=1)
    array = array[:, np.argsort(-size)[:_TUNED_OBSERVABLES]]
    live = array.reshape(len(strings), -1).any(axis=1) | (strings == 0)
    return SparseEnvironment(strings[live], array[live])


class Forecaster:
    """Predicts the variance of one shot in each row, and the pooling that makes the rows cheapest.

    Rows with few shots may agree by chance, and would then be starved. Each is smoothed towards
    its variance for coin flips, scaled by how the whole fragment compares with coin flips:

        (squares + k ratio coin) / (shots - 1 + k) + unseen coin,    k = _PSEUDO_SHOTS.

    Args:
        unshared: For each variant, as :meth:`~.rounds.Round.unshared` gives it.
    """

    def __init__(
        self, sample: Sample, environment: SparseEnvironment, unshared: FloatArray
    ) -> None:
        self._sample, self._environment, self._unshared = sample, environment, unshared

    def variances(self, pooling: Pooling) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For shots that are spread over the variants as they were.

        Returns:
            The smoothed variance of one shot, with axes (basis, setting, observable). Then, for
            each observable at the shots so far, its variance as observed, and the allowance for
            unseen outcomes.
        """
        squares, coin = self._sample.spread(self._environment, pooling)
        shots, smoothing = self._sample.shots[..., None], self._smoothing(squares, coin)
        noise = self._unshared[:, None, None] / shots
        observed = (squares / np.maximum(shots - 1, 1) * noise).sum(ROWS)
        allowance = smoothing[1] * (coin * noise).sum(ROWS)
        return self._smoothed(squares, coin, smoothing), observed, allowance

    def _smoothing(self, squares: FloatArray, coin: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How the fragment compares with coin flips, and the allowance for a unseen shot."""
        shots = self._sample.shots[..., None]
        # Rows count by their deviations, as they do in the cost, not by their variances.
        weight = 1 / np.sqrt(np.maximum(coin, 1e-300)) / shots
        expected = (weight * coin * (shots - 1)).sum(axis=ROWS)
        found = (weight * squares * (coin > 0)).sum(axis=ROWS)
        ratio = np.where(expected > 0, found / np.maximum(expected, 1e-300), 1)
        return ratio, unseen(coin / shots, shots)

    def _smoothed(
        self, squares: FloatArray, coin: FloatArray, smoothing: tuple[FloatArray, FloatArray]
    ) -> FloatArray:
        shots, (ratio, allowance) = self._sample.shots[..., None], smoothing
        each = (squares + _PSEUDO_SHOTS * ratio * coin) / (shots - 1 + _PSEUDO_SHOTS)
        each += allowance * coin
        return (each * self._unshared[:, None, None] / shots).sum(axis=1) * shots.sum(axis=1)

    def tune(self, pooling: Pooling) -> Pooling:
        """Lower the sum of the rows' standard deviations, whose square is the cost in shots."""
        sample, tomography = self._sample, self._sample.tomography
        environment = self._environment
        spread = sample.spread(environment, pooling)
        smoothing = self._smoothing(*spread)

        def rows(candidate: Pooling) -> FloatArray:
            return self._smoothed(*sample.spread(environment, candidate), smoothing).sum(axis=2)

        if tomography.num_bases > 1:
            cost = np.sqrt(self._smoothed(*spread, smoothing).sum(axis=2)).sum(axis=1)
            pooling = replace(pooling, bases=cost + 1e-100)
        for number, port in enumerate(tomography.ports):
            if len(port.pairs) == 1 or port.kind.follows:
                continue

            def with_port(weights: FloatArray, held: Pooling = pooling, i: int = number) -> Pooling:
                return replace(held, ports=(*held.ports[:i], weights, *held.ports[i + 1 :]))

            # A row's variance is quadratic in the weight of the one pair that it belongs to.
            low, mid, high = (
                rows(with_port(np.full(len(port.pairs), x))) for x in (-1.0, 0.0, 1.0)
            )
            pairs = np.searchsorted(port.pairs, tomography.settings[:, number] // 2)
            quadratic = (np.maximum((high + low) / 2 - mid, 0), (high - low) / 4, mid)
            pooling = with_port(_best_weights(*quadratic, pairs, pooling.ports[number]))
        return pooling


def _best_weights(
    a: FloatArray, b: FloatArray, c: FloatArray, pairs: IntArray, start: FloatArray
) -> FloatArray:
    """Minimise the sum of ``sqrt(a x^2 + 2 b x + c)`` over weights that add up to 1.

    It alternates between the best shots for the weights and the best weights for those shots. A
    slight ridge keeps the weights where they start if the shots say nothing.

    Args:
        a: Like b and c, with axes (basis, setting).
        pairs: The pair of events, and so the weight x, that each setting belongs to.
    """
    weights = start
    for _ in range(_ALTERNATIONS):
        x = weights[pairs]
        deviations = np.sqrt(np.maximum(a * x**2 + 2 * b * x + c, 0))
        shots = deviations + _LEAST_SHOTS * deviations.mean() + 1e-300
        curvature, slope = (np.bincount(pairs, (y / shots).sum(axis=0)) for y in (a, b))
        if not curvature.max() > 1e-9 * (c / shots).sum():
            break
        ridge = 1e-3 * curvature.max()
        curvature, slope = curvature + ridge, slope - ridge * start
        weights = ((1 + (slope / curvature).sum()) / (1 / curvature).sum() - slope) / curvature
        # Weights outside [0, 1] would blow up whatever the few shots so far have not shown.
        weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    return weights
