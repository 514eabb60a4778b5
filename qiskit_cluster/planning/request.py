"""One choice of a plan under way: what it is for, and the offers so far."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common.arrays import FloatArray, IntArray, scaled_rows
from ..plan.plan import Plan
from .assembly.assemble import Rejection
from .candidates import GROUPINGS, Goal, Grouping
from .constraints import Ceiling, Constraints, Demand, Joining
from .narrowing.bias import angle_bounds
from .narrowing.reuse import Scheduler
from .narrowing.windows import Growth
from .quotes import SHOTS_PER_ROW, ideal_shots, quoted
from .search import Found, Search

_BIAS_SHARE = 0.25
"""Of the precision. A bias that small adds 3% to the root-mean-square error."""
_REUSE = 20
"""Reuse serialises a circuit and exposes it to idle noise, so it must win by this factor."""
_MANY_TERMS = 20_000
"""A single step of growth for more windows would take seconds."""
_LARGEST_TERMS = 48
"""Those whose windows are grown first, as a probe. Their bounds take a single pass."""
WIDEST_WINDOW = 2
"""In multiples of the limit. Wider ones would be cut too often."""


class Offer(NamedTuple):
    """A plan, and the search that found it.

    Attributes:
        is_too_dear: Whether even its least shots are above ``max_shots``.
        cost: Its shots over the signal squared, times a handicap.
    """

    is_too_dear: bool
    cost: float
    choice: Plan
    search: Search


class Request:
    """A search under some constraints for some demand, and the best offers so far.

    Attributes:
        offers: The best first.
        rejections: Of the circuit as written.
        has_missed_aim: Whether windows that fit were tried, and their bias was above the aim.
    """

    def __init__(
        self, search: Search, constraints: Constraints, demand: Demand, *, may_miss_aim: bool
    ) -> None:
        self.allowed_bias = (may_miss_aim and demand.max_bias) or 0.0
        self.search, self.constraints, self.demand = search, constraints, demand
        self.offers: list[Offer] = []
        self.rejections: list[Rejection] = []
        self.has_missed_aim = False
        self.can_reuse = True in constraints.reuse_choices
        self.reuse_handicap = _REUSE if constraints.reuse == "auto" else 1
        self._ideal = ideal_shots(demand)

    def on(self, search: Search) -> Request:
        """The same request, with the same offers, for another form of the circuit."""
        other = Request(search, self.constraints, self.demand, may_miss_aim=False)
        other.allowed_bias, other.offers = self.allowed_bias, self.offers
        other.rejections = self.rejections
        return other

    def offer(self, choice: Plan, handicap: float) -> None:
        if widths := [
            fragment.width for fragment in choice.cut_circuit.fragments if fragment.reused
        ]:
            # A simulator follows each shot through the resets, at twice the time for each qubit.
            slow = max(widths) - self.constraints.quick_qubits
            handicap *= self.reuse_handicap * 2 ** max(slow, 0)
        quote = (choice := quoted(choice, self.demand)).quote
        assert quote is not None
        cost = handicap * quote.shots / max(quote.signal, 1e-30) ** 2
        self.offers.append(Offer(not quote.affordable, cost, choice, self.search))
        self.offers.sort(key=lambda offer: offer[:2])

    def ceiling(self, handicap: float) -> Ceiling | None:
        """For a plan with a handicap, or ``None`` if none could win."""
        if not self.offers or self.offers[0].is_too_dear:
            return Ceiling()
        if (shots := self.offers[0].cost / handicap) <= self._ideal:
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
        proposers: Sequence[Grouping] = GROUPINGS,
        joining: Joining | None = None,
    ) -> Found:
        ceiling = self.ceiling(handicap * (self.reuse_handicap if reuse else 1))
        if ceiling is None:
            return []
        return self.search.priced(
            replace(self.constraints, joining=joining),
            lambda given: self.search.cheapest(name, goals, given, reuse, ceiling, proposers),
        )

    @property
    def tiers(self) -> list[bool]:
        """Whether to cut with reuse. That gains nothing once reuse alone has fitted."""
        whole = (offer.choice.cut_circuit for offer in self.offers if not offer.choice.windows)
        alone = any(not plan.cuts and plan.num_resets for plan in whole)
        return [reuse for reuse in self.constraints.reuse_choices if not (reuse and alone)]

    @cached_property
    def layered(self) -> Goal:
        return self.search.layered_goal(self.constraints)

    @property
    def weight(self) -> int:
        """The sites of the widest term."""
        return max(map(len, self.layered.terms))

    @cached_property
    def may_use_windows(self) -> bool:
        """Whether gates may be left out, and a bound on the bias can be proved."""
        demand, angles = self.demand, self.search.angles
        if demand.max_bias == 0 or not self.constraints.light_cone or not demand.coefficients.nnz:
            return False
        program, terms = self.layered.program, self.layered.terms
        if len(terms) > _MANY_TERMS or self.weight > WIDEST_WINDOW * self.constraints.max_qubits:
            return False
        is_unbound = bool(program.expressions) and not len(angles)
        return not is_unbound and not any(op.condition for op in program.ops)

    @cached_property
    def growth(self) -> Growth:
        """The windows of all the terms."""
        return self._growth_of(np.arange(len(self.layered.terms)))

    def is_bias_in_reach(self, width: int, budgets: FloatArray) -> bool:
        """Whether windows of a width might meet some budgets, judged by the largest terms alone.

        Bounds add up over terms, so if those few already exceed a budget, all of them would.
        """
        if len(self.layered.terms) <= 2 * _LARGEST_TERMS:
            return True
        return self._growth_of_largest.grow(width, budgets)

    @cached_property
    def _growth_of_largest(self) -> Growth:
        shares = scaled_rows(abs(self.demand.coefficients), 1 / self.aims).max(axis=0)
        # Shuffled, so that among equal terms those at the end of a chain do not stand for all.
        order = np.random.default_rng(0).permutation(shares.shape[-1])
        order = order[np.argsort(-shares.toarray().ravel()[order], kind="stable")]
        return self._growth_of(np.sort(order[:_LARGEST_TERMS]))

    def _growth_of(self, numbers: IntArray) -> Growth:
        program, terms, angles = self.layered.program, self.layered.terms, self.search.angles
        bounds = angle_bounds(angles) if angles.size else np.zeros((0, 3))
        sizes = abs(self.demand.coefficients)[:, numbers]
        return Growth(program, [terms[number] for number in numbers], sizes, bounds)

    def least_bias(self) -> float | None:
        """Return the best bound of windows that fit, if it was too high."""
        if not self.has_missed_aim:
            return None
        return self.growth.least_bias(self.constraints.max_qubits, self.aims)

    @property
    def aims(self) -> FloatArray:
        """The bias that windows are grown for, even if more is allowed."""
        return np.minimum(_BIAS_SHARE * self.demand.precisions, self.demand.max_bias or math.inf)
