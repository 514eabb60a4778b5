"""From rounds of shots to values and their variances, or to a forecast for another round."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..arrays import FloatArray
from .allocation import Forecast
from .contraction import Contraction, Environment
from .rounds import Round, pool
from .sample import Weighing
from .variance import Forecaster, heaviest, variance


def assess(
    rounds: Sequence[Round], weights: Sequence[float] | FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """The values and their variances from rounds with the given weights, which add up to 1."""
    used = [(round_, weight) for round_, weight in zip(rounds, weights, strict=True) if weight]
    if not rounds[0].problem.model.sampled:
        return _assess(used, rng)
    # Each round has its own draws, so it is the values that are averaged and not the tensors.
    parts = np.array([_assess([(round_, 1.0)], rng) for round_, _ in used])
    shares = np.array([weight for _, weight in used])
    return shares @ parts[:, 0], shares**2 @ parts[:, 1]


def _assess(
    used: Sequence[tuple[Round, float]], rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    contraction = Contraction(used, rng)
    linear, echo, other, dissent = np.zeros((4, len(contraction.values)))
    other += contraction.scatter / used[0][0].draws.total
    for environments in contraction.environments():
        for n, environment in environments.items():
            stacked, which = environment.stacked, environment.observables
            parts = [
                weight**2 * variance(r.samples[n], stacked, r.poolings[n], r.draws_of(n))
                for r, weight in used
            ]
            own, echoed = environment.unstack(np.sum(parts, axis=0))
            linear[which] += own[0]
            echo[which] += echoed[0]
            dissent[which] = np.maximum(dissent[which], own[1])
        for round_, weight in used:
            other += (
                weight**2 * _calibration_rows(round_, environments) @ _calibration_noise(round_)
            )
    # Environments made of noisy tensors count noise times noise twice, once from each side. The
    # echo measures the same amount, so half of it comes off.
    return contraction.values, other + linear - np.minimum(echo, linear) / 2 + dissent


def _calibration_rows(round_: Round, environments: Mapping[int, Environment]) -> FloatArray:
    return round_.calibration_variances(
        {n: (e.observables, Weighing(e.strings, e.mean)) for n, e in environments.items()}
    )


def _calibration_noise(round_: Round) -> FloatArray:
    return 1 / np.ravel([errors.shots for errors in round_.readout_errors])


def forecast(rounds: Sequence[Round], rng: np.random.Generator) -> Forecast:
    """Learn from all the shots so far. The environments come from the raw, unsmoothed data."""
    pooled = pool(rounds)
    contraction = Contraction([(pooled, 1.0)], rng)
    # The poolings are tuned first, on the observables that feel each fragment most.
    strongest: dict[int, Weighing] = {}
    passes = 0
    for last in contraction.environments():
        passes += 1
        for n, environment in last.items():
            echoes = [echo / np.sqrt(2 * len(environment.echoes)) for echo in environment.echoes]
            held = [strongest[n]] if n in strongest else []
            strongest[n] = heaviest(
                [*held, *(Weighing(environment.strings, x) for x in (environment.mean, *echoes))]
            )
    poolings = dict(pooled.poolings)
    for n, heavy in strongest.items():
        poolings[n] = Forecaster(pooled.samples[n], heavy, pooled.draws_of(n)).tune(poolings[n])

    shots = {n: sample.shots.sum(axis=1).ravel() for n, sample in pooled.samples.items()}
    noise = np.concatenate([*(1 / own for own in shots.values()), _calibration_noise(pooled), [0]])
    starts = dict(zip(shots, np.cumsum([0, *map(len, shots.values())]), strict=False))
    size = (len(contraction.values), len(noise))
    linear, echo, other = [], [], np.zeros((size[0], len(_calibration_noise(pooled))))
    for environments in [last] if passes == 1 else contraction.environments():
        for n, environment in environments.items():
            forecaster = Forecaster(pooled.samples[n], environment.stacked, pooled.draws_of(n))
            parts = environment.unstack(forecaster.variances(poolings[n]))
            places = np.meshgrid(environment.observables, starts[n] + np.arange(len(shots[n])))
            linear.append((parts[0].ravel(), *map(np.ravel, places)))
            echo.append((parts[1].ravel(), *map(np.ravel, places)))
        other += _calibration_rows(pooled, environments)
    first, second = _separate(_matrix(linear, size), _matrix(echo, size), noise)
    rest = sparse.csr_array(np.column_stack([other, contraction.scatter]))
    first = sparse.hstack([first[:, : -rest.shape[1]], rest], format="csr")
    return Forecast(poolings, first, second, second @ noise)


def _matrix(parts: list[tuple[np.ndarray, ...]], size: tuple[int, int]) -> sparse.csr_array:
    if not parts:
        return sparse.csr_array(size)
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=size)
    matrix.eliminate_zeros()
    return matrix


def _separate(
    linear: sparse.csr_array, echo: sparse.csr_array, noise: FloatArray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """A forecast's two orders, from row variances whose environments hold noise and its echo."""
    total, echoed = linear @ noise + 1e-300, echo @ noise + 1e-300
    excess = np.minimum(echoed / total, 5)
    # Past an excess of 1, orders above the second have inflated both.
    deflation = np.exp(np.minimum(1 - excess, 0))
    # Only half the noise is taken out of the first order. The other half stands for what an
    # allocation loses by following that noise, and saves most top-up rounds.
    first = sparse.diags_array(deflation * np.maximum(1 - excess / 2, 0.3)) @ linear
    return first.tocsr(), (sparse.diags_array(np.sqrt(deflation / echoed)) @ echo).tocsr()
