"""Reach a precision in a few rounds, with as few shots as possible and without bias.

Shots that decide an allocation cannot simply be pooled with the shots that follow from it. So each
round gives its own unbiased tensors, and its weight in the result is fixed before it runs: 0 for
the pilot, a fifth for a round that explores further, and the rest for the main round. Only when
the forecast turns out wrong are the weights set anew, for a top-up. Rounds go on until the
precision is reached or ``max_shots`` is spent.

The coefficients are in units of the precision, so the target for every variance is 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray
from ..execution.journal import pack_arrays, unpack_arrays
from ..reconstruction.allocation import Allocation, Forecast, combined_noise
from ..reconstruction.estimate import assess
from ..reconstruction.forecasting import Outlook, forecast
from ..reconstruction.rounds import Round
from .design import Design
from .experiment import Task, Trial, Usage

TOLERANCE = 1.1
"""A standard error up to this many times the precision counts as reaching it."""
WORTH_A_TOP_UP = 1.06
"""Below the tolerance, so that a run which stops early does not sit at its very edge."""
_USUAL_ROUNDS = 4
"""The pilot, an exploring round, the main one and a top-up. Each is a wait in the queue."""
_AIM, _MARGIN = 0.95, 0.85
"""The variances that the main round and a top-up aim at, so that each is likely the last."""
_WORTH_EXPLORING, _MAX_GROWTH = 4, 12
"""In multiples of the pilot: a need that calls for an exploring round, and that round's limit."""
_EXPLORING_SHARE, _EXPLORING_WEIGHT = 0.24, 0.2
"""Of the need and of the result. The weight is less, as that round follows a poorer forecast."""
_PILOT_SHARE, _LEAST_PILOT = 0.08, 128
"""Of the shots that the observables would take on each fragment uncut. It is all thrown away."""
_LEAST_SHARE = 0.1
"""Of its worst-case share: what a row gets that did not matter last time, in case it does now."""
_TRUST = 1.5
"""No round is larger than this many times the hopeful need, so a run stays within twice its own."""
_BLIND = 2
"""The excess above which the variance is mostly of an order that no forecast models."""
_LEAST_GROWTH = 0.25
"""Of the shots, in each round past the usual ones. So a run soon ends even if forecasts fail."""


@dataclass(frozen=True)
class Estimate:
    """The result at one row of parameter values.

    Attributes:
        short_of_shots: Whether it is ``max_shots`` that would explain a missed precision.
        start: A round that would have reached the precision alone, for the next call to start from.
    """

    values: FloatArray
    variances: FloatArray
    usage: Usage
    short_of_shots: bool = True
    start: Design | None = None


def adaptively(
    trial: Trial, max_shots: int, start: Design | None, *, adaptive: bool, learn: bool
) -> Task[Estimate]:
    """Estimate to the precision, or as well as ``max_shots`` allows.

    Args:
        start: From an earlier call on a like circuit. It takes the place of the pilot.
        adaptive: If false, there is one round, sized for the worst case.
        learn: Whether to return a start for the next call.
    """
    run = _Run(trial, max_shots, adaptive)
    step: Design | tuple[FloatArray, FloatArray] = Design.recall(trial) or run.first(start)
    while isinstance(step, Design):
        step.remember(trial)
        run.designs.append(step)
        run.rounds.append((yield from trial.run(step.allocation, step.poolings)))
        step = Design.recall(trial) or run.settle()
    if not adaptive:
        worst = trial.prior.variances(run.designs[0].allocation.noise)
        return Estimate(*step, trial.usage, short_of_shots=bool(worst.max() > 1))
    if not learn:
        return Estimate(*step, trial.usage)
    outlook = run.outlook or forecast(run.rounds, trial.generator("start")).expected
    allocation = trial.allocator(outlook).reach(_AIM, max_shots)
    return Estimate(*step, trial.usage, start=Design(allocation, outlook.poolings, np.ones(1)))


class _Run:
    def __init__(self, trial: Trial, max_shots: int, adaptive: bool) -> None:
        self._trial, self._max_shots = trial, max_shots
        self._least = trial.allocator(trial.prior).least.total
        self._adaptive = adaptive
        self._piloted = adaptive and 3 * self._least <= max_shots
        self.designs: list[Design] = []
        self.rounds: list[Round] = []
        self.outlook: Forecast | None = None
        """The last forecast, once it rests on more than the first round."""

    def first(self, start: Design | None) -> Design:
        trial, experiment = self._trial, self._trial.experiment
        if start and self._piloted and len(start.allocation.shots) == len(experiment.drawn):
            old = start.allocation
            shots = experiment.snap(
                np.maximum(old.shots, _LEAST_SHARE * old.total * trial.prior_shares)
            )
            allocation = Allocation(np.where(experiment.drawn, old.shots, shots), old.draws)
            if allocation.total <= self._max_shots:
                return Design(allocation, start.poolings, np.ones(1))
        allocator = trial.allocator(trial.prior)
        if not self._piloted:
            return Design(allocator.reach(1, self._max_shots), trial.prior.poolings, np.ones(1))
        coefficients = trial.problem.coefficients
        uncut = coefficients.multiply(coefficients).sum(axis=1).max() * len(experiment.running)
        pilot = max(_PILOT_SHARE * uncut * experiment.plan.sampled_gamma, _LEAST_PILOT)
        pilot = min(pilot, 0.1 * self._max_shots)
        return Design(allocator.spend(int(pilot)), trial.prior.poolings, np.zeros(1))

    def settle(self) -> Design | tuple[FloatArray, FloatArray]:
        """As :meth:`decide`, but a result once given is given again, to the last bit.

        The later calls of a resumed loop depend on it, and would otherwise not find their records.
        """
        journal, key = (
            self._trial.experiment.call.journal,
            f"{self._trial.record}/{self._max_shots}",
        )
        if (stored := journal.read(key)) is not None:
            values, variances = unpack_arrays(stored)
            return values, variances
        if not isinstance(step := self.decide(), Design):
            journal.write(key, pack_arrays(step))
        return step

    def decide(self) -> Design | tuple[FloatArray, FloatArray]:
        """Another round, or else the values and their variances."""
        weights, count = self.designs[-1].weights, len(self.rounds)
        rng, left = self._trial.generator("decide"), self._max_shots - self._trial.usage.shots
        enough = (WORTH_A_TOP_UP if count < _USUAL_ROUNDS else TOLERANCE) ** 2
        stuck = not self._adaptive or left < self._least
        result = None
        if weights.any() and (stuck or math.isclose(weights.sum(), 1)):
            result = assess(self.rounds, weights / weights.sum(), rng)
            if stuck or result[1].max() <= enough:
                return result
        outlook = forecast(self.rounds, rng)
        self.outlook = outlook.expected if count > 1 else None
        target = _AIM if result is None else _MARGIN
        expected, spent = outlook.expected, self._trial.usage.shots
        least_need = self._trial.allocator(outlook.hopeful).reach(target, left).total
        if result is None and (design := self._exploring(outlook, least_need, left)):
            return design
        left = min(left, max(int(_TRUST * least_need), spent))
        return self._next(expected, self._reweighed(expected, weights, target, left), target, left)

    def _exploring(self, outlook: Outlook, least_need: int, left: int) -> Design | None:
        """A round that is mainly to learn from, if the main round is large and ill known."""
        allocator, spent = self._trial.allocator(outlook.expected), self._trial.usage.shots
        need, blind = allocator.reach(_AIM, left).total, outlook.excess > _BLIND
        doubtful = blind or need > 3 * least_need > 3 * _WORTH_EXPLORING * spent
        if need <= _WORTH_EXPLORING * spent or not (len(self.rounds) == 1 or doubtful):
            return None
        most = (_WORTH_EXPLORING if blind else _MAX_GROWTH) * spent
        shots = min(_EXPLORING_SHARE * need, max(least_need / 2, 2 * spent), most)
        weights = np.append(np.zeros(len(self.rounds)), _EXPLORING_WEIGHT)
        return Design(allocator.spend(int(shots)), outlook.expected.poolings, weights)

    def _noise(self, weights: FloatArray) -> FloatArray:
        return combined_noise([design.allocation for design in self.designs], weights)

    def _reweighed(
        self, outlook: Forecast, weights: FloatArray, target: float, left: int
    ) -> FloatArray:
        """The weights of the rounds so far: as fixed, unless far too high or shots run short."""
        if not (held := weights.sum()):
            return weights
        supplied = outlook.share(self._noise(weights / held), target)
        to_come = outlook.share(self._trial.allocator(outlook).spend(left).noise, target)
        best = min(supplied / min(supplied + to_come, 1), 0.99)
        if math.isclose(held, 1):
            best = min(best, 1 if supplied + to_come < 1 else _MARGIN)
        elif best >= held / 2 and supplied + to_come >= 1:
            # Raising the weight of a round for having little noise would favour its luck.
            return weights
        return weights * (best / held if best > 0.05 else 0)

    def _next(self, outlook: Forecast, weights: FloatArray, target: float, left: int) -> Design:
        weight, spent = 1 - float(weights.sum()), self._trial.usage.shots
        allocator = self._trial.allocator(outlook, self._noise(weights), weight)
        allocation = allocator.reach(target, left)
        # A handful of shots could meet the forecast, but their error would be far from normal.
        least = spent * max(weight**2, _LEAST_GROWTH * (len(self.rounds) >= _USUAL_ROUNDS))
        if allocation.total < least:
            allocation = allocator.spend(int(min(least, left)))
        return Design(allocation, outlook.poolings, np.append(weights, weight))
