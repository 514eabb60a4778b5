"""Decide what follows a round: an exploring round, the main one, a top-up, or the end."""

from __future__ import annotations

import math

import numpy as np

from ..common.arrays import FloatArray
from ..reconstruction.estimate import estimate_values
from .allocation import combined_inverse_shots
from .budget import Claim
from .design import Design
from .first_round import CAUTIOUS_SHARE
from .history import Continue, History, Stop

WORTH_A_TOP_UP = 1.06
"""The factor above the precision at which a cheap top-up is bought. It is below the tolerance, so
that a run which stops early does not sit at its very edge."""
MAIN_TARGET, _TOP_UP_TARGET = 0.95, 0.85
"""The variances that the main round and a top-up aim at, so that each is likely the last."""
MOSTLY_FLOOR, _FLOOR_INSURANCE = 1.2, 0.15
"""In multiples of the least shots: the size of a round for which a top-up would cost as much again,
and what its small fragments are then given at least, to make a top-up unlikely."""
_USUAL_ROUNDS = 4
"""The pilot, an exploring round, the main one and a top-up. Each is a wait in the queue."""
_WORTH_EXPLORING, _MAX_GROWTH = 4, 12
"""In multiples of the pilot: a need that calls for an exploring round, and that round's limit."""
_EXPLORING_SHARE, _EXPLORING_WEIGHT = 0.24, 0.2
"""An exploring round's share of the need, and its weight in the result. The weight is less, since
that round follows a poorer forecast."""
_EXPLORING_GAIN = 0.1
"""The part of the need that an exploring round saves after a pilot that is not in doubt."""
_NEED_OVERESTIMATE = 3
"""The factor by which even the optimistic need can be too high after a pilot of two shots a row."""
_TRUST = 1.5
"""No round is more than this many times the optimistic need, so a run spends at most twice that
which it really needs."""
_BLIND_EXCESS = 2
"""The excess above which the variance is mostly of an order that no forecast models."""
_CLEAR_EXCESS = 0.5
"""The excess below which a pilot's forecast needs no second look."""
_LEAST_GROWTH = 0.25
"""Each round past the usual ones adds this share of the shots, so a run soon ends even if its
forecasts fail."""
_HOPELESS_VARIANCE = 3**2
"""A cautious run stops if all of ``max_shots`` would leave more than this variance."""


def is_enough(history: History, variance: float) -> bool:
    """Return whether a variance is low enough to stop at.

    Within the tolerance, a top-up must have more shots to make up than its round costs.
    """
    policy = history.policy
    lacking = (variance - 1) * history.spent
    is_worth_it = len(history.rounds) < _USUAL_ROUNDS and lacking > policy.round_cost
    return variance <= min(WORTH_A_TOP_UP if is_worth_it else math.inf, policy.tolerance) ** 2


def later_claim(history: History) -> Claim:
    """Return what a trial asks for under a cap once it has a forecast."""
    least = history.trial.least_shots
    sizes = [design.allocation.total for design in history.designs]
    held = int(np.dot(sizes, history.weights > 0))
    allocator = history.allocator(history.outlook.expected)
    need = allocator.reach(_target(history), history.remaining + held).total - held
    return Claim(0 if held else least, max(need, int(_LEAST_GROWTH * held), least), held)


def later_round(history: History, budget: int) -> Continue | Stop:
    """Decide how a trial that has not reached its precision spends up to some further shots."""
    outlook = history.outlook
    forecast = outlook.expected if len(history.rounds) > 1 else None
    if budget < history.trial.least_shots:
        weights = history.weights / history.weights.sum()
        estimate = history.estimate or estimate_values(
            history.rounds, weights, history.generator("decide")
        )
        return Stop(*estimate, forecast)
    if history.policy.is_cautious:
        expected, optimistic = _variances_at_max_shots(history)
        second_look = _second_look(history, expected, optimistic, budget)
        if second_look:
            return Continue(second_look, forecast)
        if min(expected, math.sqrt(expected * optimistic)) > _HOPELESS_VARIANCE:
            # Pooled environments would hide most of the noise of high order that such a round has.
            rng = history.generator("decide")
            estimate = history.estimate or estimate_values(history.rounds[-1:], [1.0], rng)
            return Stop(*estimate, forecast, gave_up=True)
    least_need = history.allocator(outlook.optimistic).reach(_target(history), budget).total
    design = _exploring_round(history, least_need, budget) if history.estimate is None else None
    budget = min(budget, max(int(_TRUST * least_need), history.spent))
    return Continue(design or _finishing_round(history, budget), forecast)


def _target(history: History) -> float:
    return MAIN_TARGET if history.estimate is None else _TOP_UP_TARGET


def _variances_at_max_shots(history: History) -> list[float]:
    """Return the expected and the optimistic variance of a round of all of ``max_shots``."""
    variances = []
    for forecast in (history.outlook.expected, history.outlook.optimistic):
        allocation = history.allocator(forecast).spend(history.policy.max_shots)
        variances.append(forecast.variances(allocation.inverse_shots).max())
    return variances


def _second_look(
    history: History, expected: float, optimistic: float, budget: int
) -> Design | None:
    """Return a small round that shows whether a run which looks hopeless really is."""
    outlook = history.outlook
    is_surely_hopeless = optimistic > _HOPELESS_VARIANCE and outlook.excess < _CLEAR_EXCESS
    room = min(int(CAUTIOUS_SHARE * history.policy.max_shots) - history.spent, budget // 2)
    has_room = room >= max(history.spent, history.trial.least_shots)
    if expected <= _HOPELESS_VARIANCE or is_surely_hopeless or not has_room:
        return None
    weights = np.append(np.zeros(len(history.rounds)), _EXPLORING_WEIGHT)
    allocation = history.allocator(outlook.expected).spend(room)
    return Design(allocation, outlook.expected.poolings, weights)


def _exploring_round(history: History, least_need: int, budget: int) -> Design | None:
    """Return a round that is mainly to learn from, if the main round is large and ill known."""
    outlook, spent, round_cost = history.outlook, history.spent, history.policy.round_cost
    allocator = history.allocator(outlook.expected)
    need = allocator.reach(MAIN_TARGET, budget).total
    is_blind = outlook.excess > _BLIND_EXCESS
    is_doubtful = is_blind or need > 3 * least_need > 3 * _WORTH_EXPLORING * spent
    if need <= _WORTH_EXPLORING * spent or not (len(history.rounds) == 1 or is_doubtful):
        return None
    if not is_doubtful and _EXPLORING_GAIN * need < round_cost:
        return None
    largest = (_WORTH_EXPLORING if is_blind else _MAX_GROWTH) * spent
    shots = min(_EXPLORING_SHARE * need, max(least_need / 2, 2 * spent), largest)
    # On a device, a round that may well be enough counts in full, and can then save a job.
    may_suffice = round_cost and _NEED_OVERESTIMATE * shots >= least_need
    weights = np.append(np.zeros(len(history.rounds)), 1 if may_suffice else _EXPLORING_WEIGHT)
    return Design(allocator.spend(int(shots)), outlook.expected.poolings, weights)


def _finishing_round(history: History, budget: int) -> Design:
    """Return the main round or a top-up, which is meant to reach the precision."""
    forecast, target = history.outlook.expected, _target(history)
    experiment, least_shots = history.trial.experiment, history.trial.least_shots
    held_weights = _held_weights(history, budget)
    weight = 1 - float(held_weights.sum())
    allocator = history.allocator(forecast, _inverse_shots(history, held_weights), weight)
    allocation = allocator.reach(target, budget)
    # A handful of shots could meet the forecast, but their error would be far from normal.
    is_late = len(history.rounds) >= _USUAL_ROUNDS
    least_size = history.spent * max(weight**2, _LEAST_GROWTH * is_late)
    if allocation.total < least_size:
        allocation = allocator.spend(int(min(least_size, budget)))
    is_close = allocator.predict(allocation).max() > target / 4
    if is_close and allocation.total < MOSTLY_FLOOR * least_shots:
        floor = _FLOOR_INSURANCE * least_shots / len(experiment.running)
        insured = experiment.lifted(allocation, floor)
        allocation = insured if insured.total <= budget else allocation
    return Design(allocation, forecast.poolings, np.append(held_weights, weight))


def _held_weights(history: History, budget: int) -> FloatArray:
    """Return the weights of the rounds so far: as fixed, unless far too high or shots run short."""
    weights, held = history.weights, history.weights.sum()
    if not held:
        return weights
    forecast, target = history.outlook.expected, _target(history)
    supplied = forecast.share(_inverse_shots(history, weights / held), target)
    to_come = forecast.share(history.allocator(forecast).spend(budget).inverse_shots, target)
    best = min(supplied / min(supplied + to_come, 1), 0.99)
    if math.isclose(held, 1):
        best = min(best, 1 if supplied + to_come < 1 else _TOP_UP_TARGET)
    elif best >= held / 2 and supplied + to_come >= 1:
        # Raising the weight of a round for having little noise would favour its luck.
        return weights
    return weights * (best / held if best > 0.05 else 0)


def _inverse_shots(history: History, weights: FloatArray) -> FloatArray:
    return combined_inverse_shots([design.allocation for design in history.designs], weights)
