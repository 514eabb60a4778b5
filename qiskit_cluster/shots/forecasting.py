"""From the shots so far to a forecast of the variance that another round would have.

``L``, ``Q`` and the orders of the variance are those of :mod:`.estimate`. Here they are kept row by
row, so that shots can be shared out.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ..common.arrays import FloatArray
from ..common.progress import ticking
from ..reconstruction.contraction import Contraction, contract
from ..reconstruction.environments import ROWS, Environment, by_version
from ..reconstruction.rounds import Round
from ..reconstruction.variance import Forecaster
from .allocation import Forecast
from .row_costs import Costs, Part, as_costs, scaled
from .tuning import tuned

_MOST_EXCESS = 5
"""Of Q / L. The deflation ``exp(1 - Q / L)`` is itself too noisy to be followed further."""
_MOST_GROWTH, _MOST_PER_DRAW = 3, 64
"""Of the shots for each draw of a joint cut: from one round to the next, beyond which the forecast
of the scatter is poor; and in all, so that draws stay many."""


@dataclass(frozen=True)
class Outlook:
    """Two forecasts, between which the truth is likely to lie.

    Attributes:
        expected: Takes rows that agreed so far to be as noisy as their shots leave possible, and
            environments that are lost in noise to be as large. It decides where shots go.
        hopeful: Takes both to be zero, so that they fall with the square of the shots. It limits
            how many shots are bought on the word of the other.
        excess: Q / L of the noisiest observable. It is k - 1 if all the variance is of order k.
    """

    expected: Forecast
    hopeful: Forecast
    excess: float


def forecast(contraction: Contraction, tune: bool = True) -> Outlook:
    """Learn from all the shots so far. The environments come from the raw, unsmoothed data.

    Args:
        contraction: Of the pooled rounds.
        tune: Whether to seek better poolings than the last round's.
    """
    pooled, model = contraction.round, contraction.round.problem.model
    count, poolings = len(pooled.problem.observables), dict(pooled.poolings)
    scatter = contract(pooled, contraction.tensors)[1] if model.sampled else np.zeros(count)
    batches: Iterable[Mapping[int, Environment]] = contraction.environments()
    if tune:
        leading = list(islice(batches, 2))
        poolings = tuned(pooled, chain(leading, batches))
        batches = contraction.environments() if leading[1:] else leading
    shots = {n: sample.shots.sum(axis=1).ravel() for n, sample in pooled.samples.items()}
    *bounds, end = np.cumsum([0, *map(len, shots.values())]).tolist()
    starts, other = (
        dict(zip(shots, bounds, strict=True)),
        np.zeros((count, len(pooled.calibration_noise))),
    )
    noise = np.append(1 / np.concatenate(list(shots.values())), np.zeros(other.shape[1] + 1))
    linear, excess, observed, allowance = [], [], np.zeros((2, count)), np.zeros(count)
    shown_by_draws = {n: np.zeros(count) for n in shots if pooled.variants[n].settings.size}
    is_joint, per_draw = model.has_joint_cuts, 1
    for environments in batches:
        for n, environment in ticking(environments.items()):
            sample, which = pooled.samples[n], environment.observables
            if is_joint and n in shown_by_draws:
                shown_by_draws[n][which] += _shown(pooled, n, environment)
            forecaster = Forecaster(sample, environment, pooled.unshared(n), poolings[n])
            rows, (seen, unseen) = by_version(forecaster.smoothed()), forecaster.observed()
            observed[:, which] += by_version(seen)[::2]
            allowance[which] = np.maximum(allowance[which], unseen[:, 0])
            shares = environment.shares(sample, poolings[n])
            linear.append(Part(which, starts[n], rows[0].copy(), shares))
            excess.append(Part(which, starts[n], rows[2], shares))
        other += pooled.calibration_variances(environments)
    if is_joint:
        per_draw, scatter = _best_per_draw(pooled, scatter, shown_by_draws)
    size = (count, len(noise))
    first, second = _orders(as_costs(linear, size), as_costs(excess, size), noise)
    rest = as_costs([Part(np.arange(count), end, np.column_stack([other, scatter])[:, None])], size)

    def whole(first: Costs, second: Costs) -> Forecast:
        """From each row's part in the two orders, at the shots so far."""
        second = scaled(second, np.sqrt(2 / (second @ noise + 1e-300)))
        return Forecast(poolings, first + rest, second, second @ noise, per_draw)

    # The hopeful forecast has the rows of the other, scaled to the orders as they were observed.
    shown = _ratio(observed[0] - observed[1], first @ noise)
    doubtful = scaled(first, 1 - shown) + second
    fading = _ratio(np.maximum(observed[1] / 2, allowance), doubtful @ noise)
    hopeful = whole(scaled(first, shown), scaled(doubtful, fading))
    noisiest = observed[:, np.argmax(observed[0])]
    return Outlook(whole(first, second), hopeful, float(noisiest[1] / (noisiest[0] + 1e-300)))


def _shown(pooled: Round, n: int, environment: Environment) -> FloatArray:
    """The part of one draw's scatter that is a fragment's shot noise, for each observable."""
    sample, pooling = pooled.samples[n], pooled.poolings[n]
    own = environment.with_versions(np.zeros(1, dtype=int), np.ones(1))
    noise = (1 - pooled.unshared(n))[:, None] * own.noise(sample, pooling)
    observed = own.spread(sample, pooling).squares / np.maximum(own.shots(sample) - 1, 1)
    return (observed * noise).sum(ROWS)[:, 0] * pooled.draws.total


def _best_per_draw(
    pooled: Round, scatter: FloatArray, shown: Mapping[int, FloatArray]
) -> tuple[int, FloatArray]:
    """The shots m of a row for each draw that make ``m scatter`` least, and the scatter then.

    A draw's value is about a product of the fragments' means. If the part r of its scatter is the
    noise of one of them at m0 shots, then m shots multiply the scatter by ``1 - r + r m0 / m``.
    """
    now = {n: pooled.samples[n].shots.sum(axis=1).min() / pooled.draws.total for n in shown}

    def at(count: int) -> FloatArray:
        parts = (1 + _ratio(shown[n], scatter) * (now[n] / count - 1) for n in shown)
        return scatter * np.prod(list(parts), axis=0)

    most = min(int(_MOST_GROWTH * min(now.values(), default=1)), _MOST_PER_DRAW)
    best = min(range(2, max(most, 2) + 1), key=lambda count: count * at(count).max())
    return best, at(best)


def _ratio(part: FloatArray, whole: FloatArray, most: float = 1) -> FloatArray:
    """Between 0 and ``most``, also where the whole is 0."""
    bounded = np.clip(part, 0, most * whole) / (whole + 1e-300)
    return np.where(part > most * whole, most, bounded)


def _orders(linear: Costs, excess: Costs, noise: FloatArray) -> tuple[Costs, Costs]:
    """Each row's part in the first and the second order, from its part in L and in Q.

    With ``x = Q / L`` they are ``max(1 - x, 0) L`` and ``d Q / 2``. Past ``x = 1`` higher orders
    have inflated Q. In a product of many like factors they do so by ``exp(x)``, hence
    ``d = exp(1 - x)`` there, and otherwise 1.

    Args:
        linear: Like ``excess``, with axes (observable, row).
    """
    ratio = _ratio(excess @ noise, linear @ noise, _MOST_EXCESS)
    deflation = np.exp(np.minimum(1 - ratio, 0))
    return scaled(linear, np.maximum(1 - ratio, 0)), scaled(excess, deflation / 2)
