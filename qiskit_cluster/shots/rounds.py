"""Reach a precision in a few rounds, with as few shots as possible and without bias.

Shots that decide an allocation cannot simply be pooled with the shots that follow from it. So each
round gives its own unbiased tensors, and its weight in the result is fixed before it runs: 0 for
the pilot, a fifth for a round that explores further, and the rest for the main round. Only when
the forecast turns out wrong are the weights set anew, for a top-up. Rounds go on until the
precision is reached or ``max_shots`` is spent, unless a cautious run finds that hopeless.

On a device each round is a job with a fixed cost, which is weighed against the shots it would save.

The coefficients are in units of the precision, so the target for every variance is 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from ..common.arrays import FloatArray, row_squares
from ..reconstruction.contraction import Contraction
from ..reconstruction.estimate import assess
from ..reconstruction.rounds import Round, pool
from ..run.parts import count_parts, run_in_parts
from ..run.storage.journal import pack_arrays, unpack_arrays
from .allocation import Allocation, Forecast, combined_noise
from .budget import Claim
from .design import Design
from .experiment import Task, Trial, Usage
from .forecasting import Outlook, forecast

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
LEAST_RUN = 2 * _LEAST_PILOT
"""The main round is never smaller than the pilot."""
_LEAST_SHARE = 0.1
"""Of its worst-case share: what a row gets that did not matter last time, in case it does now."""
_TRUST = 1.5
"""No round is larger than this many times the hopeful need, so a run stays within twice its own."""
_BLIND = 2
"""The excess above which the variance is mostly of an order that no forecast models."""
_LEAST_GROWTH = 0.25
"""Of the shots, in each round past the usual ones. So a run soon ends even if forecasts fail."""
_HOPELESS, _CAUTIOUS_SHARE = 3**2, 0.045
"""A cautious run stops if all of ``max_shots`` would leave this variance, and tries to find out
within this share of them. Rounding to a device's levels takes it up to 5%."""
_CLEAR = 0.5
"""The excess below which a pilot's forecast needs no second look."""
_WITH_PILOT = 1.2
"""A whole run over its main round."""
_WORTH_A_PILOT = 2.0
"""In rounds' costs, the worst-case shots below which they are simply bought. A pilot saves half or
more of them."""
_PILOT_IN_JOBS, _PILOT_OF_WORST = 0.3, 0.1
"""On a device the pilot is the lesser of these parts of a round's cost and of the worst-case shots,
if that is more than usual. It then mostly does the exploring round's work too."""
_INSURANCE = 0.2
"""Of a round's cost: what a call that starts from an earlier one adds, so as to need no top-up."""
_MOSTLY_FLOOR, _FLOOR_INSURANCE = 1.2, 0.15
"""In least shots: the size of a round for which a top-up would cost as much again, and what its
small fragments are then given at least, to make that unlikely."""
_SMALL_PILOT = 0.5, 700
"""The least pilot of a fragment: this part of the largest one's, or else so many shots. Two shots
on each of a few rows would drown the environments of all the others in noise."""
_EXPLORING_GAIN = 0.1
"""The part of the need that an exploring round saves after a pilot that is not in doubt."""
_MAY_DO = 3
"""By how much even the hopeful need can be too high, after a pilot of two shots a row."""
_SPENT = 0.05
"""A run with less than this part of ``max_shots`` left was stopped by it."""
_UNLIMITED = 10**15

Result = tuple[FloatArray, FloatArray]
"""Values and their variances."""
Limit = Literal["max_shots", "max_total_shots", "one round", "caution"]


@dataclass(frozen=True)
class Policy:
    """The options that decide how shots are spent.

    Attributes:
        cautious: Whether to stop early where ``max_shots`` would leave the precision far away.
    """

    max_shots: int
    adaptive: bool
    confidence: float | None
    mitigate: bool
    cautious: bool = False
    tolerance: float = TOLERANCE

    @property
    def key(self) -> tuple[Any, ...]:
        """What tells calls apart. A call may be resumed with another ``max_shots``."""
        return self.adaptive, self.confidence, self.mitigate


@dataclass(frozen=True)
class Estimate:
    """The result at one row of parameter values.

    Attributes:
        start: A round that would have reached the precision alone, for the next call to start from.
        shots_needed: A forecast, if the precision was missed.
        limit: What would explain a missed precision.
    """

    values: FloatArray
    variances: FloatArray
    usage: Usage
    start: Design | None = None
    shots_needed: int | None = None
    limit: Limit = "max_shots"


def adaptively(trial: Trial, policy: Policy, start: Design | None, learn: bool) -> Task[Estimate]:
    """Estimate to the precision, or as well as ``max_shots`` allows.

    Args:
        start: From an earlier call on a like circuit. It takes the place of the pilot.
        learn: Whether to return a start for the next call.
    """
    run = _Run(trial, policy)

    def sized(step: Design | Result) -> Design | Result:
        if isinstance(step, Design):
            return replace(step, parts=count_parts(trial, step.allocation))
        return step

    step = Design.recall(trial) or sized((yield from run.first(start)))
    while isinstance(step, Design):
        step.remember(trial)
        yield from run.add(step)
        step = Design.recall(trial) or sized((yield from run.settle()))
    missed = bool(step[1].max() > policy.tolerance**2)
    if not missed and not (learn and policy.adaptive):
        return Estimate(*step, trial.usage)
    if not missed and (same := run.still_good()):
        return Estimate(*step, trial.usage, same)
    outlook = run.outlook or forecast(run.contraction()).expected
    allocator, needed = trial.allocator(outlook), None
    if missed:
        needed = math.ceil(_WITH_PILOT * allocator.reach(_AIM, _UNLIMITED).total)
        needed = max(needed, trial.usage.shots + 1)
    if run.gave_up:
        return Estimate(*step, trial.usage, None, needed, "caution")
    # A run that the cap stopped may have been resumed from its result, and then has made no claim.
    is_capped = trial.experiment.call.max_total_shots is not None
    room = policy.max_shots - trial.usage.shots > max(trial.least_shots, _SPENT * policy.max_shots)
    limit: Limit = "max_total_shots" if is_capped and room else "max_shots"
    if not policy.adaptive:
        worst = trial.prior.variances(run.designs[0].allocation.noise).max()
        return Estimate(*step, trial.usage, None, needed, limit if worst > 1 else "one round")
    start = Design(allocator.reach(_AIM, policy.max_shots), outlook.poolings, np.ones(1))
    return Estimate(*step, trial.usage, start if learn else None, needed, limit)


def worst_case_shots(trial: Trial) -> int:
    """What the one round of a run that is not adaptive wants."""
    return trial.allocator(trial.prior).reach(1, _UNLIMITED).total


class _Run:
    def __init__(self, trial: Trial, policy: Policy) -> None:
        self._trial, self._policy, self._max_shots = trial, policy, policy.max_shots
        self._least = trial.least_shots
        self.gave_up = False
        self.designs: list[Design] = []
        self.rounds: list[Round] = []
        self.outlook: Forecast | None = None
        """The last forecast, once it rests on more than the first round."""
        self._contraction: Contraction | None = None

    def add(self, design: Design) -> Task[None]:
        self._contraction = None
        self.designs.append(design)
        self.rounds.append((yield from run_in_parts(self._trial, design)))

    def contraction(self) -> Contraction:
        """Of all the shots so far. The error bars and the forecast share it."""
        if self._contraction is None:
            self._contraction = Contraction(pool(self.rounds), self._trial.generator("noise"))
        return self._contraction

    def first(self, start: Design | None) -> Task[Design]:
        trial, experiment = self._trial, self._trial.experiment
        allocator, cost = trial.allocator(trial.prior), experiment.round_cost
        worst = cache(lambda: allocator.reach(1, self._max_shots))
        most = yield from trial.claim(lambda: Claim(self._least, worst().total), self._max_shots)
        piloted = self._policy.adaptive and 3 * self._least <= most
        if start and piloted and self._suits(start):
            if cost and worst().total <= min(start.allocation.total + _INSURANCE * cost, most):
                return Design(worst(), trial.prior.poolings, np.ones(1))
            if (allocation := self._insured(start.allocation)).total <= most:
                return Design(allocation, start.poolings, np.ones(1))
        if not piloted or (cost and min(worst().total, most) <= _WORTH_A_PILOT * cost):
            return Design(allocator.reach(1, most), trial.prior.poolings, np.ones(1))
        uncut = row_squares(trial.problem.observables.coefficients).max() * len(experiment.running)
        least_pilot = _LEAST_PILOT + experiment.least_calibration
        pilot = max(_PILOT_SHARE * uncut * experiment.plan.sampled_gamma, least_pilot)
        if cost:
            pilot = max(pilot, min(_PILOT_IN_JOBS * cost, _PILOT_OF_WORST * worst().total))
        share = _CAUTIOUS_SHARE / 3 if self._policy.cautious else 0.1
        cap = min(share * self._max_shots, 0.1 * most)
        allocation = allocator.spend(int(min(pilot, cap)))
        largest = experiment.totals(allocation).max()
        lifted = experiment.lifted(allocation, min(_SMALL_PILOT[0] * largest, _SMALL_PILOT[1]))
        if lifted.total <= cap:
            allocation = lifted
        # A pilot is thrown away because it is small. One that the device makes large counts.
        is_forced = experiment.levels.unit > 1 and self._least >= pilot
        return Design(allocation, trial.prior.poolings, np.full(1, float(is_forced)))

    def _suits(self, start: Design) -> bool:
        """A very small one does not: its error bar would be narrow whenever its shots are unlucky.

        That comes of estimated environments. A pilot guards against it, unless it would cost a job.
        """
        experiment, old = self._trial.experiment, start.allocation
        is_small = old.total < LEAST_RUN + experiment.least_calibration
        needs_pilot = is_small and not (experiment.model.is_linear or experiment.round_cost)
        return len(old.shots) == len(experiment.drawn) and not needs_pilot

    def _insured(self, old: Allocation) -> Allocation:
        """An earlier allocation, with room for what has changed since."""
        trial, experiment = self._trial, self._trial.experiment
        shots = np.maximum(old.shots, _LEAST_SHARE * old.total * trial.prior.shape)
        growth = 1 + min(_INSURANCE * experiment.round_cost / old.total, 1)
        shots = experiment.snap(growth * shots)
        allocation = replace(old, shots=np.where(experiment.drawn, old.shots, shots))
        return experiment.lifted(allocation, LEAST_RUN / len(experiment.running))

    def settle(self) -> Task[Design | Result]:
        """As :meth:`decide`, but a result once given is given again, to the last bit.

        The later calls of a resumed loop depend on it, and would otherwise not find their records.
        """
        call, key = self._trial.experiment.call, f"{self._trial.record}/{self._max_shots}"
        journal = call.journal
        if call.max_total_shots is not None:
            key += f"/{call.max_total_shots}"
        if (stored := journal.read(key)) is not None:
            values, variances = unpack_arrays(stored)
            return values, variances
        step = yield from self.decide()
        if not (isinstance(step, Design) or self.gave_up) and self._trial.experiment.is_recorded:
            journal.write(key, pack_arrays(step))
        return step

    def decide(self) -> Task[Design | Result]:
        """Another round, or else the values and their variances."""
        trial, weights, count = self._trial, self.designs[-1].weights, len(self.rounds)
        rng, spent = trial.generator("decide"), trial.usage.shots
        left = self._max_shots - spent
        stuck = not self._policy.adaptive or left < self._least
        result = None
        if weights.any() and (stuck or math.isclose(weights.sum(), 1)):
            result = assess(self.rounds, weights / weights.sum(), rng, self.contraction())
            if stuck or self._is_enough(result[1].max()):
                return result
        # The poolings of a start were tuned on more shots than this run has.
        is_start = self.designs[0].weights.any() and trial.experiment.levels.unit == 1
        outlook = forecast(self.contraction(), tune=not is_start or count > 1)
        self.outlook = outlook.expected if count > 1 else None
        self._contraction = None  # All the tasks of a call may now wait for their claims at once.
        target, expected = _AIM if result is None else _MARGIN, outlook.expected
        left = yield from trial.claim(partial(self._claim, expected, target, left), left)
        if left < self._least:
            return result or assess(self.rounds, weights / weights.sum(), rng)
        if self._policy.cautious and (step := self._with_caution(outlook, result, left, rng)):
            return step
        least_need = trial.allocator(outlook.hopeful).reach(target, left).total
        if result is None and (design := self._exploring(outlook, least_need, left)):
            return design
        left = min(left, max(int(_TRUST * least_need), spent))
        return self._next(expected, self._reweighed(expected, weights, target, left), target, left)

    def still_good(self) -> Design | None:
        """The last round, if it was enough alone and no forecast could make it much smaller."""
        last = self.designs[-1]
        if last.weights[:-1].any() or last.allocation.total > _MOSTLY_FLOOR * self._least:
            return None
        return replace(last, weights=np.ones(1))

    def _is_enough(self, variance: float) -> bool:
        """Within the tolerance, a top-up must have more shots to make up than its round costs."""
        lacking = (variance - 1) * self._trial.usage.shots
        is_worth_it = (
            len(self.rounds) < _USUAL_ROUNDS and lacking > self._trial.experiment.round_cost
        )
        return (
            variance
            <= min(WORTH_A_TOP_UP if is_worth_it else math.inf, self._policy.tolerance) ** 2
        )

    def _claim(self, outlook: Forecast, target: float, left: int) -> Claim:
        sizes = [design.allocation.total for design in self.designs]
        held = int(np.dot(sizes, self.designs[-1].weights > 0))
        need = self._trial.allocator(outlook).reach(target, left + held).total - held
        need = max(need, int(_LEAST_GROWTH * held), self._least)
        return Claim(0 if held else self._least, need, held)

    def _with_caution(
        self, outlook: Outlook, result: Result | None, left: int, rng: np.random.Generator
    ) -> Design | Result | None:
        """Give up, or take a second look, if even ``max_shots`` may leave far too much error."""
        trial, spent = self._trial, self._trial.usage.shots
        expected, hopeful = (
            own.variances(trial.allocator(own).spend(self._max_shots).noise).max()
            for own in (outlook.expected, outlook.hopeful)
        )
        if expected <= _HOPELESS:
            return None
        room = min(int(_CAUTIOUS_SHARE * self._max_shots) - spent, left // 2)
        if room >= max(spent, self._least) and not (
            hopeful > _HOPELESS and outlook.excess < _CLEAR
        ):
            weights = np.append(np.zeros(len(self.rounds)), _EXPLORING_WEIGHT)
            allocation = trial.allocator(outlook.expected).spend(room)
            return Design(allocation, outlook.expected.poolings, weights)
        if math.sqrt(expected * hopeful) <= _HOPELESS:
            return None
        self.gave_up = True
        # Pooled environments would hide most of the noise of high order that such a round has.
        return result or assess(self.rounds[-1:], [1.0], rng)

    def _exploring(self, outlook: Outlook, least_need: int, left: int) -> Design | None:
        """A round that is mainly to learn from, if the main round is large and ill known."""
        allocator, spent = self._trial.allocator(outlook.expected), self._trial.usage.shots
        need, blind = allocator.reach(_AIM, left).total, outlook.excess > _BLIND
        doubtful = blind or need > 3 * least_need > 3 * _WORTH_EXPLORING * spent
        if need <= _WORTH_EXPLORING * spent or not (len(self.rounds) == 1 or doubtful):
            return None
        if not doubtful and _EXPLORING_GAIN * need < self._trial.experiment.round_cost:
            return None
        most = (_WORTH_EXPLORING if blind else _MAX_GROWTH) * spent
        shots = min(_EXPLORING_SHARE * need, max(least_need / 2, 2 * spent), most)
        # On a device, one that may well be enough counts in full, and can then save a job.
        may_do = self._trial.experiment.round_cost and _MAY_DO * shots >= least_need
        weights = np.append(np.zeros(len(self.rounds)), 1 if may_do else _EXPLORING_WEIGHT)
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
        is_close = allocator.predict(allocation).max() > target / 4
        if is_close and allocation.total < _MOSTLY_FLOOR * self._least:
            experiment = self._trial.experiment
            each = _FLOOR_INSURANCE * self._least / len(experiment.running)
            insured = experiment.lifted(allocation, each)
            allocation = insured if insured.total <= left else allocation
        return Design(allocation, outlook.poolings, np.append(weights, weight))
