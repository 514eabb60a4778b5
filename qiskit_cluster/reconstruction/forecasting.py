"""From the shots so far to a forecast of the variance that another round would have.

``L``, ``Q`` and the orders of the variance are those of :mod:`.estimate`. Here they are kept row by
row, so that shots can be shared out.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray
from .allocation import Forecast
from .contraction import Contraction, Environment, calibration_variances, contract
from .rounds import Round, pool
from .sample import SparseEnvironment
from .tomography import Pooling
from .variance import ROWS, Forecaster, heaviest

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


def forecast(rounds: Sequence[Round], rng: np.random.Generator) -> Outlook:
    """Learn from all the shots so far. The environments come from the raw, unsmoothed data."""
    pooled = pool(rounds)
    contraction = Contraction(pooled, rng)
    _, scatter = contract(pooled, contraction.tensors)
    poolings, batches = _tuned(pooled, contraction)
    shots = {n: sample.shots.sum(axis=1).ravel() for n, sample in pooled.samples.items()}
    noise = 1 / np.concatenate(list(shots.values()))
    starts = dict(zip(shots, np.cumsum([0, *map(len, shots.values())]), strict=False))
    linear, excess, other = [], [], np.zeros((len(scatter), len(pooled.calibration_noise)))
    observed, allowance = np.zeros((2, len(scatter))), np.zeros(len(scatter))
    shown_by_draws = {n: np.zeros(len(scatter)) for n in shots if pooled.variants[n].settings.size}
    is_joint, per_draw = pooled.problem.model.has_joint_cuts, 1
    for environments in batches:
        for n, environment in environments.items():
            if is_joint and n in shown_by_draws:
                shown_by_draws[n][environment.observables] += _shown(pooled, n, environment)
            forecaster = Forecaster(pooled.samples[n], environment.stacked, pooled.unshared(n))
            rows, seen, unseen = map(environment.unstack, forecaster.variances(poolings[n]))
            which = environment.observables
            observed[:, which] += seen[::2]
            allowance[which] = np.maximum(allowance[which], unseen[0])
            places = np.meshgrid(which, starts[n] + np.arange(len(shots[n])))
            linear.append((rows[0].ravel(), *map(np.ravel, places)))
            excess.append((rows[2].ravel(), *map(np.ravel, places)))
        other += calibration_variances(pooled, environments)
    if is_joint:
        per_draw, scatter = _best_per_draw(pooled, scatter, shown_by_draws)
    size = (len(scatter), len(noise))
    first, second = _orders(_matrix(linear, size), _matrix(excess, size), noise)
    rest = sparse.csr_array(np.column_stack([other, scatter]))

    def whole(first: sparse.csr_array, second: sparse.csr_array) -> Forecast:
        """From each row's part in the two orders, at the shots so far."""
        second = _scaled(second, np.sqrt(2 / (second @ noise + 1e-300)))
        padded = sparse.hstack([second, sparse.csr_array(rest.shape)], format="csr")
        first = sparse.hstack([first, rest], format="csr")
        return Forecast(poolings, first, padded, second @ noise, per_draw)

    # The hopeful forecast has the rows of the other, scaled to the orders as they were observed.
    shown = _ratio(observed[0] - observed[1], first @ noise)
    doubtful = _scaled(first, 1 - shown) + second
    fading = _ratio(np.maximum(observed[1] / 2, allowance), doubtful @ noise)
    hopeful = whole(_scaled(first, shown), _scaled(doubtful, fading))
    noisiest = observed[:, np.argmax(observed[0])]
    return Outlook(whole(first, second), hopeful, float(noisiest[1] / (noisiest[0] + 1e-300)))


def _shown(pooled: Round, n: int, environment: Environment) -> FloatArray:
    """The part of one draw's scatter that is a fragment's shot noise, for each observable."""
    sample, own = pooled.samples[n], SparseEnvironment(environment.strings, environment.versions[0])
    squares, shots = sample.spread(own, pooled.poolings[n])[0], sample.shots[..., None]
    noise = (1 - pooled.unshared(n))[:, None, None] / (shots * np.maximum(shots - 1, 1))
    return (squares * noise).sum(ROWS) * pooled.draws.total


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


def _tuned(
    pooled: Round, contraction: Contraction
) -> tuple[dict[int, Pooling], Iterable[Mapping[int, Environment]]]:
    """The best poolings for the observables that feel each fragment most, and the environments."""
    strongest: dict[int, SparseEnvironment] = {}
    passes = 0
    for last in contraction.environments():
        passes += 1
        for n, environment in last.items():
            estimated, replicas = environment.versions[0], environment.versions[2:]
            arrays = [estimated, *(x / np.sqrt(2 * len(replicas)) for x in replicas)]
            held = [strongest[n]] if n in strongest else []
            strongest[n] = heaviest(
                [*held, *(SparseEnvironment(environment.strings, x) for x in arrays)]
            )
    poolings = dict(pooled.poolings)
    for n, heavy in strongest.items():
        poolings[n] = Forecaster(pooled.samples[n], heavy, pooled.unshared(n)).tune(poolings[n])
    return poolings, [last] if passes == 1 else contraction.environments()


def _matrix(parts: list[tuple[np.ndarray, ...]], size: tuple[int, int]) -> sparse.csr_array:
    if not parts:
        return sparse.csr_array(size)
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=size)
    matrix.eliminate_zeros()
    return matrix


def _ratio(part: FloatArray, whole: FloatArray, most: float = 1) -> FloatArray:
    """Between 0 and ``most``, also where the whole is 0."""
    bounded = np.clip(part, 0, most * whole) / (whole + 1e-300)
    return np.where(part > most * whole, most, bounded)


def _scaled(matrix: sparse.csr_array, factors: FloatArray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)


def _orders(
    linear: sparse.csr_array, excess: sparse.csr_array, noise: FloatArray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Each row's part in the first and the second order, from its part in L and in Q.

    With ``x = Q / L`` they are ``max(1 - x, 0) L`` and ``d Q / 2``. Past ``x = 1`` higher orders
    have inflated Q. In a product of many like factors they do so by ``exp(x)``, hence
    ``d = exp(1 - x)`` there, and otherwise 1.

    Args:
        linear: Like ``excess``, with axes (observable, row).
    """
    ratio = _ratio(excess @ noise, linear @ noise, _MOST_EXCESS)
    deflation = np.exp(np.minimum(1 - ratio, 0))
    return _scaled(linear, np.maximum(1 - ratio, 0)), _scaled(excess, deflation / 2)
