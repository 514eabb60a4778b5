"""The ways to plan a run with shots. Each is a function that offers plans."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..common.arrays import FloatArray
from ..plan.choice import Choice
from ..plan.plan import Plan
from .assembly.assemble import Rejection
from .candidates import GROUPINGS, Candidate, Goal, cones_for_reuse, joint_cone
from .constraints import Ceiling, Constraints, Demand
from .narrowing.bias import angle_bounds
from .narrowing.reorder import has_commuting_gates, reordered, schedule_freely
from .narrowing.reuse import Scheduler
from .narrowing.windows import Growth, Windows, window_groups
from .quotes import SHOTS_PER_ROW, ideal_shots, quoted
from .search import Found, Proposer, Search

_BIAS_SHARE = 0.25
"""Of the precision. A bias that small adds 3% to the root-mean-square error."""
_REUSE = 20
"""Reuse serialises a circuit and exposes it to idle noise, so it must win by this factor."""
_BIASED = 2
"""A window is not taken where an exact plan costs about the same."""
_OVER_MARKS = 20
"""Nor in place of the cuts that the user marked, unless they are far dearer."""
_UNPROVEN = 100
"""A bound above the precision leaves the value in doubt, so such a plan is nearly a last resort."""
_REORDERED = 1.5
"""Quotes are rough, so the order as written stands unless another is clearly better."""
_FEW_CONES = 32
"""More would each be cut a second time, which doubles a long search for a few percent."""
_MANY_OPS = 2000
"""A second search for cuts then takes seconds, and rarely beats a plan that needs none."""
_MANY_TERMS = 20_000
"""A single step of growth for more windows would take seconds."""
_WIDEST_WINDOW = 2
"""In multiples of the limit. Wider ones would be cut too often."""


class Request:
    """A search under some constraints for some demand, and the best offers so far.

    Attributes:
        offers: Each with its rank: shots over the signal squared, times a handicap.
        rejections: Of the circuit as written.
        least_bias: The best bound of windows that fit, if it was too high.
    """

    def __init__(
        self, search: Search, constraints: Constraints, demand: Demand, *, may_miss_aim: bool
    ) -> None:
        self.allowed_bias = (may_miss_aim and demand.max_bias) or 0.0
        self.search, self.constraints, self.demand = search, constraints, demand
        self.offers: list[tuple[tuple[bool, float], Choice]] = []
        self.rejections: list[Rejection] = []
        self.least_bias: float | None = None
        self.can_reuse = True in constraints.reuse_choices
        self.reuse_handicap = _REUSE if constraints.reuse == "auto" else 1
        self._ideal = ideal_shots(demand)

    def offer(self, choice: Choice, handicap: float) -> None:
        if widths := [fragment.width for fragment in choice.plan.fragments if fragment.reused]:
            # A simulator follows each shot through the resets, at twice the time for each qubit.
            slow = max(widths) - self.constraints.quick_qubits
            handicap *= self.reuse_handicap * 2 ** max(slow, 0)
        quote = (choice := quoted(choice, self.demand)).quote
        assert quote is not None
        cost = handicap * quote.shots / max(quote.signal, 1e-30) ** 2
        self.offers.append(((not quote.affordable, cost), choice))
        self.offers.sort(key=lambda offer: offer[0])

    def ceiling(self, handicap: float) -> Ceiling | None:
        """For a plan with a handicap, or ``None`` if none could win."""
        if not self.offers or self.offers[0][0][0]:
            return Ceiling()
        if (shots := self.offers[0][0][1] / handicap) <= self._ideal:
            return None
        # Rounded up, so that like calls find each other's searches.
        shots = 2.0 ** (math.ceil(2 * math.log2(shots)) / 2)
        gamma = 2.0 ** math.ceil(math.log2(shots / self._ideal) / 2)
        return Ceiling(shots / SHOTS_PER_ROW, gamma)

    def cheapest(
        self,
        name: Hashable,
        goals: Sequence[Goal],
        reuse: Scheduler | bool,
        handicap: float = 1,
        proposers: Sequence[Proposer] = GROUPINGS,
    ) -> Found:
        ceiling = self.ceiling(handicap * (self.reuse_handicap if reuse else 1))
        if ceiling is None:
            return []
        return self.search.priced(
            self.constraints,
            lambda given: self.search.cheapest(name, goals, given, reuse, ceiling, proposers),
        )

    @property
    def tiers(self) -> list[bool]:
        """Whether to cut with reuse. That gains nothing once reuse alone has fitted."""
        alone = any(not c.plan.cuts and c.plan.num_resets for _, c in self.offers if not c.windows)
        return [reuse for reuse in self.constraints.reuse_choices if not (reuse and alone)]

    @cached_property
    def layered(self) -> Goal:
        return self.search.layered_goal(self.constraints)

    @property
    def weight(self) -> int:
        """The sites of the widest term."""
        return max(map(len, self.layered.terms))

    @cached_property
    def growth(self) -> Growth | None:
        """``None`` where nothing may be left out, or no bound can be proved."""
        demand, angles = self.demand, self.search.angles
        if demand.max_bias == 0 or not self.constraints.light_cone or not demand.coefficients.nnz:
            return None
        program, terms = self.layered.program, self.layered.terms
        if len(terms) > _MANY_TERMS or self.weight > _WIDEST_WINDOW * self.constraints.max_qubits:
            return None
        if any(op.condition for op in program.ops) or (program.expressions and not len(angles)):
            return None
        bounds = angle_bounds(angles) if angles.size else np.zeros((0, 3))
        return Growth(program, terms, abs(demand.coefficients), bounds)

    @property
    def aims(self) -> FloatArray:
        """The bias that windows are grown for, even if more is allowed."""
        return np.minimum(_BIAS_SHARE * self.demand.precisions, self.demand.max_bias or math.inf)


def reuse_alone(request: Request) -> Iterator[tuple[Choice, float]]:
    if request.can_reuse and not request.layered.has_marks:
        found = request.cheapest("reuse", [request.layered], schedule_freely, 1, [cones_for_reuse])
        if isinstance(found, Plan):
            yield Choice(found), 1


def windows_that_fit(request: Request) -> Iterator[tuple[Choice, float]]:
    limit = request.constraints.max_qubits
    if request.ceiling(_BIASED) and (growth := request.growth) and request.weight <= limit:
        met = growth.grow(limit, request.aims)
        if met or (growth.biases <= request.allowed_bias).all():
            yield from _windows(request, growth, False)
        if not met:
            request.least_bias = float(growth.biases.max())


def as_written(request: Request) -> Iterator[tuple[Choice, float]]:
    """Cuts in the gates' own order."""
    for reuse in request.tiers:
        found = request.cheapest("as written", request.search.goals(request.constraints), reuse)
        if isinstance(found, Plan):
            yield Choice(found), 1
        else:
            request.rejections += found


def in_sweep_order(request: Request) -> Iterator[tuple[Choice, float]]:
    """Cuts after commuting gates are put in an order that finishes one wire after another."""
    if not request.ceiling(_REORDERED) or not has_commuting_gates(request.search.programs[0].ops):
        return
    program, constraints = request.layered.program, request.constraints
    if len(program.ops) > _MANY_OPS and request.offers and not request.offers[0][1].plan.cuts:
        return

    def goal() -> Goal:
        ops, _ = reordered(program.ops, constraints.max_qubits)
        return request.search.goal(replace(program, ops=ops), constraints)

    swept = request.search.remembered(("swept", constraints), goal)
    groupings = [joint_cone] if swept.has_cones and len(swept.wide) > _FEW_CONES else GROUPINGS
    for reuse in request.tiers:
        found = request.cheapest("swept", [swept], reuse, _REORDERED, groupings)
        if isinstance(found, Plan):
            yield Choice(found), _REORDERED


def wide_windows(request: Request) -> Iterator[tuple[Choice, float]]:
    """Windows that must themselves reuse qubits or be cut."""
    limit = request.constraints.max_qubits
    if not request.ceiling(_BIASED) or not (growth := request.growth):
        return
    too_wide = request.least_bias is not None or request.weight > limit
    if too_wide and growth.grow(_WIDEST_WINDOW * limit, request.aims) and growth.biases.any():
        for reuse in reversed(request.constraints.reuse_choices):
            yield from _windows(request, growth, reuse and schedule_freely)


Strategy = Callable[[Request], Iterator[tuple[Choice, float]]]
"""Yields plans, each with a handicap by which its quote is multiplied."""

STRATEGIES: list[Strategy] = [
    reuse_alone,
    windows_that_fit,
    as_written,
    in_sweep_order,
    wide_windows,
]
"""The quick ones come first, since a good offer cuts the later searches short."""


def _windows(
    request: Request, growth: Growth, reuse: Scheduler | bool
) -> Iterator[tuple[Choice, float]]:
    goal, demand = request.layered, request.demand
    windows: Windows = growth.windows(request.aims, request.constraints.pack_qubits)
    biases = abs(demand.coefficients) @ windows.bounds
    if goal.has_marks and not biases.any():
        return
    inner = bool((biases > demand.precisions).any())
    handicap = _UNPROVEN if inner else _OVER_MARKS if goal.has_marks else _BIASED

    def propose(goal: Goal) -> Iterator[Candidate]:
        groups = window_groups(goal.program, goal.terms, windows, with_inner=inner)
        yield Candidate(groups, num_terms=len(goal.terms) * (1 + inner))

    found = request.cheapest((windows.members, inner), [goal], reuse, handicap, [propose])
    if isinstance(found, Plan):
        wires = tuple(wires for wires, _ in windows.members)
        yield Choice(found, windows=wires, biases=biases, has_inner=inner), handicap
