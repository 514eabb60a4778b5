"""The runs that give a factored distribution: exact, or from one round of shots."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..backends.simulator.exact import exact_outcomes
from ..common import limits
from ..common.arrays import FloatArray
from ..plan.cut_circuit import CutCircuit
from ..program.ops import Measure, Reset
from ..reconstruction.distribution import Factored, check_sweep
from ..reconstruction.draws import draw
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.outcomes import (
    OutcomeTensor,
    TooManyOutcomes,
    exact_outcome_tensor,
    outcome_tensor,
)
from ..reconstruction.rounds import Observables
from ..shots.budget import Claim
from ..shots.experiment import Experiment, Task, Trial
from ..shots.rounds import TOLERANCE
from .call import Call


def can_be_exact(plan: CutCircuit) -> bool:
    """Whether the built-in simulator can hold every outcome of every fragment."""
    for fragment in plan.fragments:
        ports = len(fragment.ports)
        axes = fragment.width + ports + sum(isinstance(op, Reset | Measure) for op in fragment.ops)
        entries = 2 ** len(fragment.sites) * math.prod(max(p.size, 4) for p in fragment.ports)
        if max(2**axes, 4 * entries) > limits.TENSOR_ENTRIES:
            return False
    return plan.exact


def exact_distribution(
    plan: CutCircuit, model: Model, angles: FloatArray, call: Call
) -> Task[Factored]:
    """A task that needs no shots."""
    yield from ()
    check_sweep(model, 1)
    tensors = call.map(exact_outcomes, [(fragment, angles) for fragment in plan.fragments])
    no_draws = draw([], 1, np.random.default_rng(0))
    cut_angles = [cut.angle(angles) for cut in plan.cuts]
    return Factored(model, [exact_outcome_tensor(t) for t in tensors], cut_angles, no_draws)


class DistributionRun:
    """One round that estimates a distribution. With no value to aim at, it allocates by worst case.

    Args:
        budget: The most shots to spend, and the name of the setting that says so.
        wanted: The shots to spend if the budget allows and the plan needs no more.
    """

    def __init__(
        self, experiment: Experiment, angles: FloatArray, budget: tuple[int, str], wanted: int
    ) -> None:
        whole = Observables(experiment.model, sparse.csr_array(np.ones((1, 1))))
        self._trial = trial = Trial(experiment, angles, whole)
        trial.check_budget(*budget)
        self._allocation = trial.allocator(trial.prior).spend(min(wanted, budget[0]))
        for fragment in experiment.running.values():
            outcomes = min(2 ** len(fragment.sites), self._allocation.total)
            if outcomes * 6 ** len(fragment.contracted) > 8 * limits.TENSOR_ENTRIES:
                raise TooManyOutcomes(outcomes)
        expansions = experiment.model.expansions(trial.problem.angles)
        possible_draws = math.prod(len(expansion.weights) for expansion in expansions)
        check_sweep(experiment.model, min(self._allocation.draws, possible_draws))
        self.usage, self.shots = trial.usage, self._allocation.total
        self.least_shots = trial.least_shots

    def task(self) -> Task[Factored]:
        trial, poolings = self._trial, self._trial.prior.poolings
        allocation, call = self._allocation, trial.experiment.call
        claim = Claim(self.least_shots, self.shots)
        if (most := (yield from trial.claim(lambda: claim, self.shots))) < self.shots:
            allocation = trial.allocator(trial.prior).spend(most)
            if self.shots > TOLERANCE**2 * most:
                call.warn(
                    "A distribution got fewer shots than its cuts call for, within max_total_shots="
                    f"{call.max_total_shots:,}, so its errors are larger. Raise that option."
                )
        draws, variants, tallies = yield from trial.collect(allocation)
        problem, by_number = (
            trial.problem,
            dict(zip(trial.experiment.running, tallies, strict=True)),
        )
        outcomes = [
            outcome_tensor(tomography, by_number[n], poolings[n], variants[n], problem.tails[n])
            if n in by_number
            else OutcomeTensor(np.zeros((1, 0), dtype=bool), idle_tensor(tomography))
            for n, tomography in enumerate(problem.model.tomographies)
        ]
        return Factored(problem.model, outcomes, problem.angles, draws)
