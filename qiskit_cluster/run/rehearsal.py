"""Foretell a run's shots by rehearsing it on the built-in simulator. Its values are thrown away."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..backends.tariff import Prices
from ..common.shot_levels import ShotLevels
from ..plan.cut_circuit import CutCircuit
from ..plan.fragment import Fragment
from ..program.ops import Measure, Reset
from ..shots.experiment import run_together
from ..shots.rounds import LEAST_RUN, Policy, worst_case_shots
from .call import Call
from .estimation import Estimation, Query
from .guarantee import guaranteed_rows
from .rehearsal_route import RehearsalRoute

_ROWS = 3
"""Of parameter values. The rest are taken to be like them."""
_WORK = 2e9
"""Amplitudes times gates in one round, which is some seconds."""
_ENTRIES = 3e5
"""Circuits times observables, past which the error bars alone take longer than that."""
_MOST_SHOTS = 2_000_000
"""Beyond these, the forecast from them is as good as more."""
_LEAST_TELLING = 200
"""Fewer shots than these would give a forecast that is off by more than a fifth."""
_QUOTED_ROUNDS = 2
"""A pilot and a main round, for a run that cannot be rehearsed."""
_NO_LIMIT = 10**300


@dataclass(frozen=True)
class Cost:
    """What a whole run should cost.

    Attributes:
        shots: Over all its rows and rounds.
        seconds: The device's time, or ``None`` without a device.
        job_seconds: The part of that which is the fixed price of its jobs.
    """

    shots: int
    seconds: float | None
    job_seconds: float = 0.0

    def capped(self, most_shots: int) -> Cost:
        """Return the cost if the run stops at some number of shots."""
        if self.shots <= most_shots:
            return self
        share = most_shots / self.shots
        seconds = self.seconds and self.job_seconds + share * (self.seconds - self.job_seconds)
        return Cost(most_shots, seconds, self.job_seconds)


def priced(
    plan: CutCircuit,
    shots: int,
    prices: Prices | None,
    rounds: int = 1,
    shares: Mapping[Fragment, float] | None = None,
) -> Cost:
    """Args: ``shares`` of the shots, if they are known better than by the fragments' factors."""
    running = zip(plan.fragments, plan.factors(contracted_only=True), strict=True)
    shares = shares or {fragment: factor for fragment, factor in running if fragment.num_rows}
    if prices is None:
        return Cost(shots, None)
    return Cost(shots, prices.seconds(shots, rounds, shares), prices.job_seconds(shots, rounds))


@dataclass(frozen=True)
class Rehearsal:
    """A query as it would run on some device.

    Attributes:
        levels: The numbers of shots that the device's jobs have.
        errors: Its typical ones, of a measurement and of a two-qubit gate.
    """

    query: Query
    policy: Policy
    levels: ShotLevels
    errors: tuple[float, float] = (0, 0)
    prices: Prices | None = None

    def check(self) -> None:
        """Raise what the run would, if ``max_shots`` is below its least shots."""
        self._prepare(self.query, self.policy)

    def least_shots(self) -> int:
        """Over all the rows: the fewest that give every circuit a variance."""
        estimation, _, scale = self._prepare(self.query, self._unlimited)
        return round(scale * sum(trial.least_shots for trial in estimation.trials))

    def expected(self, precision: float | None = None) -> Cost | None:
        """Over all the rows and whatever ``max_shots`` is, or ``None`` if that would take long.

        Args:
            precision: For every observable, in place of the query's own.
        """
        query, policy = self.query, self.policy
        if query.model is None or query.plan.exact:
            return priced(query.plan, 0, self.prices)
        if precision is not None:
            query = replace(query, precisions=np.full(len(query.precisions), precision))
        estimation, route, scale = self._prepare(query, self._unlimited)
        rounds = 1
        if (confidence := policy.confidence) is not None:
            shots = [int(guaranteed_rows(trial, confidence).sum()) for trial in estimation.trials]
        elif not policy.adaptive or not estimation.trials:
            shots = [worst_case_shots(trial) for trial in estimation.trials]
        else:
            least = max(trial.least_shots for trial in estimation.trials)
            most = _most_shots(query.plan, len(estimation.trials), 3 * least)
            if not most or query.plan.num_circuits * len(query.precisions) > _ENTRIES:
                return None
            estimation, route, _ = self._prepare(query, replace(self._unlimited, max_shots=most))
            run_together(estimation.tasks(), route, estimation.trials[0].experiment.call)
            shots = [max(e.shots_needed or e.usage.shots, LEAST_RUN) for e in estimation.estimates]
            rounds = max(estimate.usage.rounds for estimate in estimation.estimates)
        return priced(query.plan, round(scale * sum(shots)), self.prices, rounds, route.spent)

    def whole_run(self) -> Cost:
        """Return what the run should cost within ``max_shots``, by the quote if need be."""
        query, rows = self.query, len(self.query.angles)
        cost = self.expected()
        if cost is None:
            assert query.choice.quote is not None
            shots = round(rows * query.choice.quote.shots)
            cost = priced(query.plan, shots, self.prices, _QUOTED_ROUNDS)
        return cost.capped(rows * self.policy.max_shots)

    @property
    def _unlimited(self) -> Policy:
        return replace(self.policy, max_shots=_NO_LIMIT, confidence=None, cautious=False)

    def _prepare(self, query: Query, policy: Policy) -> tuple[Estimation, RehearsalRoute, float]:
        """The estimation of a few rows, its route, and how many rows each stands for."""
        count = len(query.angles)
        chosen = np.unique(np.linspace(0, count - 1, min(count, _ROWS)).round().astype(int))
        kept = np.isin(query.rows, chosen)
        rows, observables = np.searchsorted(chosen, query.rows[kept]), query.observables[kept]
        query = replace(query, angles=query.angles[chosen], rows=rows, observables=observables)
        call = Call()
        call.seeds = np.random.SeedSequence(0)
        scale = count / max(len(chosen), 1)
        round_cost = self.prices.round_cost / max(scale, 1) if self.prices else 0.0
        route = RehearsalRoute(call, self.levels, self.errors, round_cost)
        return Estimation(query, policy, route, call, {}), route, scale


def _most_shots(plan: CutCircuit, rows: int, least: int) -> int:
    """The shots that can be simulated in time, or 0 if not even the least can.

    A circuit takes one state, or with measurements on the way up to one for each shot.
    """
    sizes = []
    for fragment in plan.fragments:
        forks = sum(
            isinstance(op, Measure | Reset) or fragment.is_midway(op) for op in fragment.ops
        )
        states = fragment.num_rows * 2.0 ** min(forks + 2 * fragment.num_sampled, 40)
        size = 2.0 ** min(fragment.width, 60) * len(fragment.ops)
        # Settings share their states until they part. Shots through resets share nothing.
        size *= 2 if fragment.reused else 0.25 if fragment.ports else 1
        sizes.append((fragment.num_rows / plan.num_circuits, states, size))
    shots = max(_MOST_SHOTS, least)
    while rows * sum(min(share * shots, states) * size for share, states, size in sizes) > _WORK:
        if (shots := shots // 2) < max(least, _LEAST_TELLING):
            return 0
    return shots
