"""Reach a precision in a few rounds, with as few shots as possible and without bias.

Shots that decide an allocation cannot simply be pooled with the shots that follow from it. So each
round gives its own unbiased tensors, and its weight in the result is fixed before it runs: 0 for
the pilot, about a fifth for a round that explores further, and the rest for the main round. Only
when the forecast turns out wrong are the weights set anew, for a top-up.

The coefficients are in units of the precision, so the target for every variance is 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..reconstruction.allocation import Allocation, Forecast, combined_noise
from ..reconstruction.estimate import assess, forecast
from ..reconstruction.readout import Pooling
from ..reconstruction.rounds import Round
from ..reconstruction.worst_case import guaranteed_shots, textbook_pooling
from .experiment import Bill, Task, Trial

TOLERANCE = 1.05
"""A standard error up to this many times the precision counts as reaching it."""
_MAX_ROUNDS = 8
_MARGIN = 0.92
_WORTH_EXPLORING, _MAX_GROWTH = 4, 12
_EXPLORING_SHARE, _EXPLORING_WEIGHT = 0.24, 0.2


@dataclass(frozen=True)
class Start:
    """An allocation that would have reached the precision in one round, and its poolings."""

    allocation: Allocation
    poolings: dict[int, Pooling]

    def to_arrays(self) -> list[np.ndarray]:
        parts = [x for pooling in self.poolings.values() for x in (pooling.bases, *pooling.ports)]
        return [self.allocation.shots, np.array(self.allocation.draws), *parts]

    @classmethod
    def from_arrays(cls, arrays: list[np.ndarray], num_ports: dict[int, int]) -> Start:
        parts, poolings = iter(arrays[2:]), {}
        for number, count in num_ports.items():
            bases = next(parts)
            poolings[number] = Pooling(tuple(next(parts) for _ in range(count)), bases)
        return cls(Allocation(arrays[0], int(arrays[1])), poolings)


@dataclass(frozen=True)
class Estimate:
    values: FloatArray
    variances: FloatArray
    bill: Bill
    start: Start | None = None


def adaptively(
    trial: Trial, max_shots: int, start: Start | None, *, adaptive: bool, learn: bool
) -> Task[Estimate]:
    """Estimate to the precision, or as well as ``max_shots`` allows.

    Args:
        start: From an earlier call on a like circuit. It takes the place of the pilot.
        adaptive: If false, there is one round: that of ``start``, or else the worst case.
        learn: Whether to return a start for the next call.
    """
    allocator, poolings = trial.allocator(trial.prior), trial.prior.poolings
    least = allocator.least.total
    adaptive = adaptive and 3 * least <= max_shots
    if start and (warm := _hedged(trial, start.allocation)) and warm.total <= max_shots:
        allocation, poolings, weights = warm, start.poolings, np.ones(1)
    elif adaptive:
        allocation, weights = allocator.spend(_pilot_shots(trial, max_shots)), np.zeros(1)
    else:
        allocation, weights = allocator.reach(1, max_shots), np.ones(1)
    rounds: list[Round] = []
    allocations = []
    while True:
        rounds.append((yield from trial.run(allocation, poolings)))
        allocations.append(allocation)
        left = max_shots - trial.bill.shots
        stuck = not adaptive or left < least or len(rounds) == _MAX_ROUNDS
        result = None
        if stuck or math.isclose(weights.sum(), 1):
            result = assess(rounds, weights / weights.sum(), trial.rng)
            if stuck or result[1].max() <= TOLERANCE**2:
                break
        outlook = forecast(rounds, trial.rng)
        poolings = outlook.poolings
        targets: FloatArray | float = 1.0 if len(rounds) < 3 else _MARGIN
        if result is not None:
            # The forecast has just been wrong by this much, and may be again.
            predicted = outlook.variances(combined_noise(allocations, weights))
            targets = _MARGIN * np.clip(predicted / (result[1] + 1e-300), 0.3, 1.5)
        weights = _reweighed(trial, outlook, allocations, weights, targets, left)
        if math.isclose(weights.sum(), 1):
            result = assess(rounds, weights, trial.rng)
            if result[1].max() <= TOLERANCE**2:
                break
            weights = weights * _MARGIN / result[1].max()
        allocation, weight = _next_round(trial, outlook, allocations, weights, targets, left)
        weights = np.append(weights, weight)
    start = None
    if learn:
        outlook = forecast(rounds, trial.rng)
        start = Start(trial.allocator(outlook).reach(_MARGIN, max_shots), outlook.poolings)
    return Estimate(*result, trial.bill, start)


def _pilot_shots(trial: Trial, max_shots: int) -> int:
    """A small part of what the same observables would take on one uncut circuit per fragment."""
    coefficients, plan = trial.problem.coefficients, trial.experiment.plan
    uncut = coefficients.multiply(coefficients).sum(axis=1).max()
    shots = 0.08 * uncut * len(trial.experiment.running) * plan.sampled_gamma
    return int(min(max(shots, 128), 0.1 * max_shots))


def _hedged(trial: Trial, allocation: Allocation) -> Allocation | None:
    """An earlier allocation, with some shots for the rows that did not matter then."""
    experiment = trial.experiment
    if len(allocation.shots) != len(experiment.drawn):
        return None
    shots = experiment.snap(
        np.maximum(allocation.shots, 0.1 * allocation.total * trial.prior_shares)
    )
    return Allocation(np.where(experiment.drawn, allocation.shots, shots), allocation.draws)


def _reweighed(
    trial: Trial,
    outlook: Forecast,
    allocations: list[Allocation],
    weights: FloatArray,
    targets: FloatArray | float,
    left: int,
) -> FloatArray:
    """The weights of the rounds so far: as they were fixed, unless off by a factor of 2."""
    if not (held := weights.sum()):
        return weights
    supplied = outlook.share(combined_noise(allocations, weights / held), targets)
    to_come = outlook.share(trial.allocator(outlook).spend(left).noise, targets)
    best = min(supplied / min(supplied + to_come, 1), 1)
    if math.isclose(held, 1):
        best = min(best, _MARGIN)
    elif held / 2 <= best <= 2 * held:
        return weights
    return weights * (best / held if best > 0.05 else 0)


def _next_round(
    trial: Trial,
    outlook: Forecast,
    allocations: list[Allocation],
    weights: FloatArray,
    targets: FloatArray | float,
    left: int,
) -> tuple[Allocation, float]:
    """The next round's allocation and its weight."""
    weight, spent = 1 - float(weights.sum()), trial.bill.shots
    allocator = trial.allocator(outlook, combined_noise(allocations, weights), weight)
    allocation = allocator.reach(targets, left)
    if weight == 1 and len(allocations) == 1:
        if allocation.total > _WORTH_EXPLORING * spent:
            shots = min(_EXPLORING_SHARE * allocation.total, _MAX_GROWTH * spent)
            return allocator.spend(int(shots)), _EXPLORING_WEIGHT
        if allocation.total < spent:
            # A handful of shots would meet the forecast, but could not show that it was wrong.
            allocation = allocator.spend(min(spent, left))
    return allocation, weight


def guaranteed_allocation(trial: Trial, confidence: float) -> dict[int, int]:
    """The shots a row, for each fragment, that keep every value within the precision."""
    experiment, coefficients = trial.experiment, trial.problem.coefficients
    error = 1 / abs(coefficients).sum(axis=1).max()
    return guaranteed_shots(experiment.model, experiment.plan.factors(), error, confidence)


def with_guarantee(trial: Trial, shots: dict[int, int]) -> Task[Estimate]:
    """Estimate in one round, with shots that do not depend on any outcome."""
    experiment = trial.experiment
    rows = np.repeat(list(shots.values()), np.diff(experiment.bounds))
    poolings = {number: textbook_pooling(experiment.model, number) for number in shots}
    round_ = yield from trial.run(Allocation(rows, 1), poolings)
    return Estimate(*assess([round_], [1.0], trial.rng), trial.bill)
