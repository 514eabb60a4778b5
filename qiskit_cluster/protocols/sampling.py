"""Runs that measure bit strings: the tensors of a distribution, and joined shots (Theorem 1)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .. import limits
from ..arrays import BoolArray, FloatArray
from ..cuts.bonds import expansion, gamma
from ..execution.call import Call
from ..execution.request import Request
from ..execution.simulator.exact import exact_outcomes
from ..planning.ops import Code
from ..planning.plan import Plan
from ..reconstruction.distribution import Factored
from ..reconstruction.draws import draw
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.outcomes import (
    OutcomeTensor,
    TooManyOutcomes,
    exact_outcome_tensor,
    outcome_tensor,
)
from .adaptive import TOLERANCE
from .experiment import Bill, Experiment, Task, Trial

_PILOT_SHARE = 0.05
_LEAST_DRAWS = 64
_MAX_ROUNDS = 4


def can_be_exact(plan: Plan) -> bool:
    """Whether the built-in simulator can hold every outcome of every fragment."""
    for fragment in plan.fragments:
        ports = len(fragment.ports)
        axes = (
            fragment.width
            + ports
            + sum(op.code in (Code.RESET, Code.MEASURE) for op in fragment.ops)
        )
        if 2 ** max(axes, len(fragment.sites) + 2 * ports + 2) > limits.TENSOR_ENTRIES:
            return False
    return plan.exact


def exact_distribution(plan: Plan, model: Model, angles: FloatArray, call: Call) -> Task[Factored]:
    """A task that needs no shots."""
    yield from ()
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
        self._trial = trial = Trial(experiment, angles, sparse.csr_array(np.ones((1, 1))))
        trial.check_budget(*budget)
        self._allocation = trial.allocator(trial.prior).spend(min(wanted, budget[0]))
        for fragment in experiment.running.values():
            outcomes = min(2 ** len(fragment.sites), self._allocation.total)
            if outcomes * 6 ** len(fragment.contracted) > 8 * limits.TENSOR_ENTRIES:
                raise TooManyOutcomes(outcomes)
        self.bill = trial.bill

    def task(self) -> Task[Factored]:
        trial, poolings = self._trial, self._trial.prior.poolings
        draws, variants, tallies = yield from trial.collect(self._allocation)
        problem, by_number = (
            trial.problem,
            dict(zip(trial.experiment.running, tallies, strict=True)),
        )
        outcomes = [
            outcome_tensor(readout, by_number[n], poolings[n], variants[n], problem.tails[n])
            if n in by_number
            else OutcomeTensor(np.zeros((1, 0), dtype=bool), idle_tensor(readout))
            for n, readout in enumerate(problem.model.readouts)
        ]
        return Factored(problem.model, outcomes, problem.angles, draws)


def joined_shots(
    plan: Plan, angles: FloatArray, count: int, rng: np.random.Generator, bill: Bill
) -> Task[tuple[list[BoolArray], FloatArray]]:
    """Draw a product for every cut, and join one fresh shot of each fragment, ``count`` times.

    Returns:
        Each fragment's bits, with axes (draw, site), and each draw's weight. The weighted mean of
        any function of the bits is unbiased.
    """
    draws = draw([expansion(cut.angle(angles)) for cut in plan.cuts], count, rng)
    reached = [number for number, cut in enumerate(plan.cuts) if cut.reach[0]]
    line = np.repeat(np.arange(len(draws.counts)), draws.counts)
    weights = draws.factor(reached)[line]
    at = {end: (n, side) for n, cut in enumerate(plan.cuts) for side, end in enumerate(cut.ends)}
    running = {n: fragment for n, fragment in enumerate(plan.fragments) if fragment.num_rows}
    ports = {n: [at[n, port] for port in range(len(f.ports))] for n, f in running.items()}
    variants = {n: draws.variants(own) for n, own in ports.items()}
    outcomes = yield [
        Request(running[n], angles, own.settings, np.zeros(len(own.counts), dtype=int), own.counts)
        for n, own in variants.items()
    ]
    bill.add(outcomes)
    bits = [np.zeros((count, 0), dtype=bool)] * len(plan.fragments)
    for (number, own), outcome in zip(variants.items(), outcomes, strict=True):
        tally = outcome.tally
        # Shuffled within each variant, since samplers return shots in all sorts of orders.
        shots = rng.permutation(np.repeat(np.arange(len(tally.counts)), tally.counts))
        shots = shots[np.argsort(tally.rows[shots], kind="stable")]
        takers = np.argsort(own.of_draw[line], kind="stable")
        # A sampler may give a row more shots than were asked for.
        given = np.bincount(tally.rows, tally.counts).astype(np.int64)
        spare = np.repeat((given - own.counts).cumsum() - (given - own.counts), own.counts)
        taken = np.empty((count, tally.bits.shape[1]), dtype=bool)
        taken[takers] = tally.bits[shots[np.arange(count) + spare]]
        for port, (cut, _) in enumerate(ports[number]):
            if plan.cuts[cut].reach[0]:
                signed = draws.expansions[cut].signed[draws.choices[line, cut]]
                weights[signed & taken[:, port]] *= -1
        bits[number] = taken[:, len(ports[number]) :]
    return bits, weights


def total_gamma(plan: Plan, angles: FloatArray) -> float:
    """The size of the weight of a joined shot."""
    return math.prod(gamma(cut.angle(angles)) for cut in plan.cuts if cut.reach[0])


def average(
    run: Callable[[int], Task[FloatArray]],
    size: float,
    precision: float,
    most: int,
    fixed: int | None,
) -> Task[tuple[float, float]]:
    """The mean of draws and its standard error. A pilot finds how many are needed, and is dropped.

    Args:
        run: Gives some number of independent draws.
        size: A bound on the size of a draw.
        most: The most draws in all.
        fixed: The number to take in one round, whatever they show.
    """
    worst = math.ceil((size / precision) ** 2)
    if fixed is None and worst <= 8 * _LEAST_DRAWS:
        fixed = max(worst, _LEAST_DRAWS)
    if fixed is not None or most < 8 * _LEAST_DRAWS:
        draws = yield from run(min(fixed or most, most))
        return float(draws.mean()), math.sqrt(_variance(draws, size) / len(draws))
    pilot = yield from run(max(int(_PILOT_SHARE * min(worst, most)), _LEAST_DRAWS))
    left, spread, draws = most - len(pilot), _variance(pilot, size), np.zeros(0)
    for _ in range(_MAX_ROUNDS - 1):
        count = min(max(math.ceil(spread / precision**2) - len(draws), _LEAST_DRAWS), left)
        draws = np.append(draws, (yield from run(count)))
        left, spread = left - count, _variance(draws, size)
        if not left or spread / len(draws) <= (TOLERANCE * precision) ** 2:
            break
    return float(draws.mean()), math.sqrt(spread / len(draws))


def _variance(draws: FloatArray, size: float) -> float:
    """Of one draw; at least what it would be had one draw been as different as it can be."""
    return max(float(draws.var(ddof=1)), 4 * size**2 / len(draws))
