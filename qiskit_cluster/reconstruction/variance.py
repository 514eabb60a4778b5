"""From the spread of a fragment's shots to an error bar, and to a forecast for the next round."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import FloatArray, IntArray
from .readout import Pooling
from .sample import Sample

_PSEUDO_SHOTS = 8
"""How strongly a row's variance is drawn towards what the fragment's other rows suggest."""
SURPRISE = 4
"""The squared deviation, in coin variances, of one shot that disagrees with all the others."""
_TUNED_OBSERVABLES = 16


def variance(
    sample: Sample, environment: FloatArray, pooling: Pooling, draws: IntArray | None
) -> FloatArray:
    """What the fragment's shots add to the variance of each observable, to first order.

    Args:
        draws: The draws of each variant, if the fragment has sampled ports.

    Returns:
        Axes (2, observable): as observed, and as it would be if every bit were a fair coin.
    """
    squares, coin = sample.spread(environment, pooling)
    shots = sample.shots[..., None]
    each = np.array([squares / np.maximum(shots - 1, 1), coin])
    return (each * _unshared(draws) / shots).sum(axis=(1, 2, 3))


def _unshared(draws: IntArray | None) -> FloatArray | float:
    """The part of each variant's shot noise that the scatter between draws does not show."""
    return 1.0 if draws is None else (1 - 1 / draws)[:, None, None]


def heaviest(environment: FloatArray) -> FloatArray:
    """An environment for only the few observables that feel the fragment most."""
    flat = environment.reshape(*environment.shape[:3], -1) ** 2
    size = flat.sum(axis=(0, 2, 3)) - flat[0, :, :, 0].sum(axis=1)
    return environment[:, np.argsort(-size)[:_TUNED_OBSERVABLES]]


class Forecaster:
    """Predicts the variance of one shot in each row, and the pooling that makes the rows cheapest.

    Rows with few shots may agree by chance, and would then be starved. Each is smoothed towards
    its variance for coin flips, scaled by how the whole fragment compares with coin flips.
    """

    def __init__(self, sample: Sample, environment: FloatArray, draws: IntArray | None) -> None:
        self._sample, self._environment, self._draws = sample, environment, draws

    def variances(self, pooling: Pooling) -> FloatArray:
        """Axes (basis, setting, observable), for shots spread over the variants as they were."""
        squares, coin = self._sample.spread(self._environment, pooling)
        return self._smoothed(squares, coin, self._ratio(squares, coin))

    def _ratio(self, squares: FloatArray, coin: FloatArray) -> FloatArray:
        # Rows count by their deviations, as they do in the cost, not by their variances.
        weight = 1 / np.sqrt(np.maximum(coin, 1e-300)) / self._sample.shots[..., None]
        expected = (weight * coin * (self._sample.shots[..., None] - 1)).sum(axis=(0, 1, 2))
        found = (weight * squares * (coin > 0)).sum(axis=(0, 1, 2))
        return np.where(expected > 0, np.minimum(found / np.maximum(expected, 1e-300), 4), 1)

    def _smoothed(self, squares: FloatArray, coin: FloatArray, ratio: FloatArray) -> FloatArray:
        shots = self._sample.shots[..., None]
        each = (squares + _PSEUDO_SHOTS * ratio * coin) / (shots - 1 + _PSEUDO_SHOTS)
        each += SURPRISE / shots.sum() * coin
        return (each * _unshared(self._draws) / shots).sum(axis=1) * shots.sum(axis=1)

    def tune(self, pooling: Pooling) -> Pooling:
        """Lower the sum of the rows' standard deviations, whose square is the cost in shots."""
        sample, readout = self._sample, self._sample.readout
        environment = self._environment
        spread = sample.spread(environment, pooling)
        ratio = self._ratio(*spread)

        def rows(candidate: Pooling) -> FloatArray:
            return self._smoothed(*sample.spread(environment, candidate), ratio).sum(axis=2)

        if readout.num_bases > 1:
            cost = np.sqrt(self._smoothed(*spread, ratio).sum(axis=2)).sum(axis=1)
            pooling = replace(pooling, bases=cost + 0.02 * cost.max() + 1e-100)
        for number, port in enumerate(readout.ports):
            if len(port.pairs) == 1:
                continue

            def with_port(weights: FloatArray, held: Pooling = pooling, i: int = number) -> Pooling:
                return replace(held, ports=(*held.ports[:i], weights, *held.ports[i + 1 :]))

            # A row's variance is quadratic in the weight of the one pair that it belongs to.
            low, mid, high = (
                rows(with_port(np.full(len(port.pairs), x))) for x in (-1.0, 0.0, 1.0)
            )
            pairs = np.searchsorted(port.pairs, readout.settings[:, number] // 2)
            quadratic = (np.maximum((high + low) / 2 - mid, 0), (high - low) / 4, mid)
            pooling = with_port(_best_weights(*quadratic, pairs, pooling.ports[number]))
        return pooling


def _best_weights(
    a: FloatArray, b: FloatArray, c: FloatArray, pairs: IntArray, start: FloatArray
) -> FloatArray:
    """Minimise the sum of ``sqrt(a x^2 + 2 b x + c)`` over weights that add up to 1.

    It alternates between the best shots for the weights and the best weights for those shots.
    """
    weights = start
    for _ in range(8):
        x = weights[pairs]
        deviations = np.sqrt(np.maximum(a * x**2 + 2 * b * x + c, 0))
        shots = deviations + 0.05 * deviations.mean() + 1e-300
        curvature, slope = (np.bincount(pairs, (y / shots).sum(axis=0)) for y in (a, b))
        if not curvature.max() > 1e-9 * (c / shots).sum():
            break
        ridge = 1e-3 * curvature.max()
        curvature, slope = curvature + ridge, slope - ridge * start
        weights = ((1 + (slope / curvature).sum()) / (1 / curvature).sum() - slope) / curvature
    return weights
