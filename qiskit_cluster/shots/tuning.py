"""Choose poolings that lower the sum of the rows' deviations, whose square is the cost in shots."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import FloatArray, IntArray
from ..common.progress import ticking
from ..reconstruction.environments import Environment
from ..reconstruction.rounds import Round
from ..reconstruction.tomography import Pooling
from ..reconstruction.variance import Forecaster

_OBSERVABLES, _REPLICAS = 8, 3
"""Tuning takes time in proportion to each, and the heaviest observables decide the shots."""
_ALTERNATIONS, _LEAST_SHOTS = 4, 0.05
"""The passes, and the part of the mean shots that every row is taken to get, without which a row
that happened to agree would seem free."""
_FLOOR = 2
"""Every row gets as many shots. Tuning saves none on a fragment that needs no more."""


def tuned(pooled: Round, batches: Iterable[Mapping[int, Environment]]) -> dict[int, Pooling]:
    """The best poolings for the observables that feel each fragment most."""
    strongest: dict[int, list[Environment]] = {}
    felt = dict.fromkeys(pooled.samples, 0)
    for batch in batches:
        for n, environment in batch.items():
            felt[n] += len(environment.observables)
            strongest[n] = _heaviest([*strongest.get(n, ()), _with_few_replicas(environment)])
    poolings = dict(pooled.poolings)
    for n, heavy in strongest.items():
        poolings[n] = _tune(pooled, n, heavy, is_all=felt[n] <= _OBSERVABLES)
    return poolings


def _with_few_replicas(environment: Environment) -> Environment:
    """The estimated version, and replicas scaled so that their squares add up to Q / 2."""
    replicas = np.arange(2, environment.array.shape[-3])[:_REPLICAS]
    factors = np.append(1, np.ones(len(replicas)) / np.sqrt(2 * max(len(replicas), 1)))
    return environment.with_versions(np.append(0, replicas), factors)


def _heaviest(environments: list[Environment]) -> list[Environment]:
    if sum(len(own.observables) for own in environments) <= _OBSERVABLES:
        return environments
    sizes = [own.sizes().sum(axis=1) for own in environments]
    is_kept = np.argsort(np.argsort(-np.concatenate(sizes))) < _OBSERVABLES
    parts = np.split(is_kept, np.cumsum([len(own) for own in sizes])[:-1])
    pairs = zip(environments, parts, strict=True)
    return [own.only(np.flatnonzero(kept)) for own, kept in pairs if kept.any()]


def _tune(pooled: Round, n: int, environments: Sequence[Environment], is_all: bool) -> Pooling:
    sample, pooling = pooled.samples[n], pooled.poolings[n]
    tomography, tunable = sample.tomography, sample.tomography.tunable
    if tomography.num_bases == 1 and not tunable:
        return pooling
    forecasters = [Forecaster(sample, own, pooled.unshared(n), pooling) for own in environments]

    def rows(others: Pooling | None = None) -> FloatArray:
        """The variances of all the observables together, with last axes (basis, setting)."""
        total = np.zeros(1)
        for environment, forecaster in ticking(zip(environments, forecasters, strict=True)):
            spread = environment.spread(sample, others) if others else None
            each = forecaster.smoothed(spread).sum(axis=-3)
            if (shares := environment.shares(sample, pooling)) is not None:
                each = each.repeat(shares.shape[1] // each.shape[-2], -2) * shares[..., None] ** 2
            total = total + each.sum(axis=-3)
        return total

    now = rows()
    costs = np.sqrt(now).sum(axis=1)
    # With many observables, those that are left out have had their say in the shots so far.
    bases = costs + 1e-100 if is_all else sample.shots.sum(axis=(1, 2))
    if not tunable or len(pooled.samples) * costs.sum() ** 2 < _FLOOR * now.size:
        return replace(pooling, bases=bases)
    # A row's variance is quadratic in the weight of the one pair that it has at a port.
    steps = np.eye(len(tomography.ports))[list(tunable)]
    steps = np.vstack([-steps, steps])
    moved = tuple(own + steps[:, k, None] for k, own in enumerate(pooling.ports))
    low, high = rows(replace(pooling, ports=moved)).reshape(2, len(tunable), *now.shape)
    starts = [pooling.ports[k] for k in tunable]
    best = _best_weights(
        np.maximum((high + low) / 2 - now, 0), (high - low) / 4, now, [*tunable.values()], starts
    )
    found = dict(zip(tunable, best, strict=True))
    return Pooling(tuple(found.get(k, own) for k, own in enumerate(pooling.ports)), bases)


def _best_weights(
    a: FloatArray,
    b: FloatArray,
    c: FloatArray,
    pairs: Sequence[IntArray],
    starts: Sequence[FloatArray],
) -> list[FloatArray]:
    """For each port alone, minimise the sum of ``sqrt(a x^2 + 2 b x + c)``.

    x is the change in a row's weight, and a port's weights add up to 1. It alternates between the
    best shots for the weights and the best weights for those shots. A slight ridge keeps the
    weights where they start if the shots say nothing.

    Args:
        a: Like b, with axes (port, basis, setting). c lacks the first.
        pairs: For each port, the pair of events that each setting belongs to.
    """
    sizes = np.array([len(own) for own in starts])
    exists = np.arange(sizes.max()) < sizes[:, None]
    start = np.zeros(exists.shape)
    start[exists] = np.concatenate(starts)
    member = np.eye(sizes.max())[np.array(pairs)]
    weights, both = start, np.stack([a, b], axis=1)
    for _ in range(_ALTERNATIONS):
        x = (weights - start)[:, None] @ member.mT
        deviations = np.sqrt(np.maximum((a * x + 2 * b) * x + c, 0))
        shots = deviations + (_LEAST_SHOTS * deviations.mean(axis=(1, 2), keepdims=True) + 1e-300)
        curvature, slope = ((both / shots[:, None]).sum(axis=2) @ member).swapaxes(0, 1)
        most = curvature.max(axis=1, keepdims=True)
        moves = most > 1e-9 * (c / shots).sum(axis=(1, 2))[:, None]
        inverse = exists / np.where(moves, curvature + 1e-3 * most, 1)
        level = (slope * inverse).sum(axis=1, keepdims=True) / inverse.sum(axis=1, keepdims=True)
        # Weights outside [0, 1] would blow up whatever the few shots so far have not shown.
        weights = np.maximum(start + moves * (level - slope) * inverse, 0)
        weights /= weights.sum(axis=1, keepdims=True)
    return [own[:size] for own, size in zip(weights, sizes, strict=True)]
