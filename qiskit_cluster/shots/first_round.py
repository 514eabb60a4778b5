"""Design a trial's first round: a pilot, an earlier call's round, or the worst case's shots."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ..common.arrays import row_squares
from .allocation import Allocation
from .budget import Claim
from .design import Design
from .history import History

_PILOT_SHARE, _LEAST_PILOT = 0.08, 128
"""The pilot's share of the shots that the observables would take on each fragment uncut, and its
least shots. It is small because all of it is thrown away."""
LEAST_RUN = 2 * _LEAST_PILOT
"""The least shots of a run, whose main round is never smaller than its pilot."""
CAUTIOUS_SHARE = 0.045
"""The share of ``max_shots`` within which a cautious run tries to find out whether it is hopeless.
Rounding to a device's levels takes it up to 5%."""
_WORTH_A_PILOT = 2.0
"""The worst case is simply bought if it costs no more than this many rounds. A pilot would save
half or more of its shots."""
_PILOT_IN_JOBS, _PILOT_OF_WORST = 0.3, 0.1
"""On a device the pilot is the lesser of these parts of a round's cost and of the worst-case shots,
if that is more than usual. It then mostly does the exploring round's work too."""
_SMALL_PILOT_SHARE, _SMALL_PILOT_SHOTS = 0.5, 700
"""A fragment's pilot has at least this share of the largest one's shots, or else this many. Two
shots on each of a few rows would drown the environments of all the others in noise."""
_LEAST_SHARE = 0.1
"""A row that did not matter in the earlier call gets this part of its worst-case share, in case it
matters now."""
_INSURANCE = 0.2
"""The part of a round's cost that is added to an earlier call's round, so as to need no top-up."""


def first_claim(history: History) -> Claim:
    """Return what a trial asks for under a cap before it has run: the shots of the worst case."""
    trial = history.trial
    worst = history.allocator(trial.prior).reach(1, history.policy.max_shots)
    return Claim(trial.least_shots, worst.total)


def first_round(history: History, budget: int) -> Design:
    """Return the first round of a trial that may spend some shots in all."""
    trial, policy, start = history.trial, history.policy, history.start
    allocator, round_cost = history.allocator(trial.prior), policy.round_cost
    worst = cache(lambda: allocator.reach(1, policy.max_shots))
    has_room_for_pilot = policy.adaptive and 3 * trial.least_shots <= budget
    if start and has_room_for_pilot and _start_suits(history, start):
        insured_total = start.allocation.total + _INSURANCE * round_cost
        if round_cost and worst().total <= min(insured_total, budget):
            return Design(worst(), trial.prior.poolings, np.ones(1))
        allocation = _insured(history, start.allocation)
        if allocation.total <= budget:
            return Design(allocation, start.poolings, np.ones(1))
    if not has_room_for_pilot or (
        round_cost and min(worst().total, budget) <= _WORTH_A_PILOT * round_cost
    ):
        return Design(allocator.reach(1, budget), trial.prior.poolings, np.ones(1))

    experiment = trial.experiment
    uncut_shots = row_squares(trial.observables.coefficients).max() * len(experiment.running)
    least_pilot = _LEAST_PILOT + experiment.least_calibration
    pilot = max(_PILOT_SHARE * uncut_shots * experiment.cut_circuit.sampled_gamma, least_pilot)
    if round_cost:
        pilot = max(pilot, min(_PILOT_IN_JOBS * round_cost, _PILOT_OF_WORST * worst().total))
    share = CAUTIOUS_SHARE / 3 if policy.is_cautious else 0.1
    largest_pilot = min(share * policy.max_shots, 0.1 * budget)
    allocation = allocator.spend(int(min(pilot, largest_pilot)))
    floor = min(_SMALL_PILOT_SHARE * experiment.totals(allocation).max(), _SMALL_PILOT_SHOTS)
    lifted = experiment.lifted(allocation, floor)
    if lifted.total <= largest_pilot:
        allocation = lifted
    # A pilot is thrown away because it is small. One that the device makes large counts.
    is_forced = experiment.levels.unit > 1 and trial.least_shots >= pilot
    return Design(allocation, trial.prior.poolings, np.full(1, float(is_forced)))


def _start_suits(history: History, start: Design) -> bool:
    """Return whether an earlier call's round may take the place of the pilot.

    A very small one may not: with estimated environments, its error bar would be narrow whenever
    its shots are unlucky. A pilot guards against that, unless it would cost a job.
    """
    experiment = history.trial.experiment
    is_small = start.allocation.total < LEAST_RUN + experiment.least_calibration
    needs_pilot = is_small and not (experiment.model.is_linear or history.policy.round_cost)
    return len(start.allocation.shots) == len(experiment.is_drawn) and not needs_pilot


def _insured(history: History, earlier: Allocation) -> Allocation:
    """Return an earlier allocation with room for what has changed since."""
    trial = history.trial
    experiment = trial.experiment
    shots = np.maximum(earlier.shots, _LEAST_SHARE * earlier.total * trial.prior.shape)
    growth = 1 + min(_INSURANCE * history.policy.round_cost / earlier.total, 1)
    shots = experiment.snap(growth * shots)
    allocation = replace(earlier, shots=np.where(experiment.is_drawn, earlier.shots, shots))
    return experiment.lifted(allocation, LEAST_RUN / len(experiment.running))
