"""Estimate the variance of one shot in each row of a fragment, from rows that may have few shots.

Arrays over rows have the axes that :mod:`..reconstruction.environments` describes.
"""

from __future__ import annotations

import numpy as np

from ..common.arrays import FloatArray
from ..reconstruction.environments import ROW_AXES, Environment, Spread
from ..reconstruction.rounds import Round
from ..reconstruction.tomography import Pooling
from ..reconstruction.unseen import unseen_fraction

_PSEUDO_SHOTS = 8
"""A row's variance is drawn towards what the fragment's other rows suggest with the weight of this
many shots. That saves up to a tenth of the shots where the pilot gives a row only a few."""


class RowVariances:
    """The variance that one shot in each of a fragment's rows causes in some observables.

    Rows with few shots may agree by chance, and would then be starved. Each is smoothed towards
    its variance for coin flips, scaled by how the whole fragment compares with coin flips:

        (squares + k ratio coin) / (shots - 1 + k) + unseen coin,    k = _PSEUDO_SHOTS.

    Args:
        pooled: All the shots so far, as one round.
        fragment: The number of the fragment.
        environment: The fragment's environment for the observables.
        pooling: The pooling under which the shots are weighed.
    """

    def __init__(
        self, pooled: Round, fragment: int, environment: Environment, pooling: Pooling
    ) -> None:
        sample = pooled.samples[fragment]
        self._hidden_noise = pooled.variants[fragment].hidden_noise[:, None]
        self._shots = environment.shots(sample)
        self._spread = environment.spread(sample, pooling)
        self._row_factors = self._hidden_noise * environment.inverse_shots(sample, pooling)
        squares, coin_variances = self._spread

        # Rows count by their deviations, as they do in the cost, not by their variances.
        weights = (coin_variances > 0) / (np.sqrt(np.maximum(coin_variances, 1e-300)) * self._shots)
        for_coins = (weights * coin_variances * (self._shots - 1)).sum(axis=ROW_AXES, keepdims=True)
        observed = (weights * squares).sum(axis=ROW_AXES, keepdims=True)
        self._ratio_to_coins = np.where(for_coins > 0, observed / np.maximum(for_coins, 1e-300), 1)
        self._unseen_fraction = unseen_fraction(coin_variances / self._shots, self._shots)

    def observed(self) -> tuple[FloatArray, FloatArray]:
        """Return what all the rows add to each variance at the shots so far, without smoothing.

        Returns:
            The variance as observed, and the allowance for unseen outcomes. Both have the axes
            (observable, version).
        """
        squares, coin_variances = self._spread
        variances = (squares * (self._row_factors / np.maximum(self._shots - 1, 1))).sum(ROW_AXES)
        allowance = self._unseen_fraction * (coin_variances * self._row_factors).sum(ROW_AXES)
        return variances, allowance

    def smoothed(self, spread: Spread | None = None) -> FloatArray:
        """Return the variance of one shot, for shots that are shared among the variants as before.

        Args:
            spread: The spread under some other poolings, with an axis for them in front. The result
                then has that axis too.

        Returns:
            The smoothed variances, with axes (observable, version, group, setting).
        """
        squares, coin_variances = spread or self._spread
        shots = self._shots
        variant_factors = self._hidden_noise * shots.sum(axis=-2, keepdims=True) / shots
        square_factors = variant_factors / (shots - 1 + _PSEUDO_SHOTS)
        coin_factors = (
            _PSEUDO_SHOTS * self._ratio_to_coins * square_factors
            + self._unseen_fraction[..., None, None, None] * variant_factors
        )
        by_variant = squares * square_factors + coin_variances * coin_factors
        return by_variant[..., 0, :] if by_variant.shape[-2] == 1 else by_variant.sum(axis=-2)
