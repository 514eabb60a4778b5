"""Make a plan: have each strategy offer candidates, quote them, and choose the cheapest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..plan.choice import Choice
from ..plan.plan import Plan
from ..program.ops import Gate
from .constraints import Constraints, Demand
from .refusal import refusal
from .request import Request
from .search import Search
from .strategies import STRATEGIES, as_written

_WIDER = 64
"""Six more qubits take a simulator this much longer, so they must save as many shots."""


def make_plan(search: Search, modes: Sequence[Constraints], demand: Demand | None) -> Choice:
    """Plan under the first constraints that allow it, unless later ones are far cheaper.

    Args:
        demand: What to quote by. Without it, and for exact runs, the least overhead decides.

    Raises:
        PlanError: If no plan was found within the limits.
    """
    if any(op.mark and isinstance(op, Gate) for op in search.programs[0].ops):
        modes = [*modes, *(replace(mode, around_marks=True) for mode in modes)]
    best: Choice | None = None
    least_bias = None
    for constraints in modes:
        if best and _is_settled(best, constraints):
            break
        if demand is None or constraints.exact:
            found = search.priced(constraints, search.by_overhead)
            if isinstance(found, Plan):
                return Choice(found)
            continue
        # A bias above the aim is accepted only at the widest.
        is_last = constraints.max_qubits == modes[-1].max_qubits
        constraints = replace(constraints, tie_ends=constraints.sample_cuts is None)
        request = Request(search, constraints, demand, may_miss_aim=is_last)
        if (choice := _choose(request)) and (best is None or _is_far_better(choice, best)):
            best = choice
        found, least_bias = request.rejections, request.least_bias
    if best:
        return best
    assert not isinstance(found, Plan)
    raise refusal(search.goals(constraints), constraints, found, least_bias)


def _is_settled(best: Choice, following: Constraints) -> bool:
    """Whether to look no further. A last resort is tried only for a plan that cannot run."""
    assert best.quote is not None
    return best.quote.affordable and (not best.plan.cuts or following.around_marks)


def _is_far_better(wider: Choice, narrower: Choice) -> bool:
    new, old = wider.quote, narrower.quote
    assert new is not None and old is not None
    return not old.affordable or (new.affordable and _WIDER * new.shots < old.shots)


def _choose(request: Request) -> Choice | None:
    goal = request.search.goals(request.constraints)[0]
    fits = goal.joint_width <= request.constraints.max_qubits
    for strategy in [as_written] if fits else STRATEGIES:
        for choice, handicap in strategy(request):
            request.offer(choice, handicap)
    if not request.offers:
        return None
    best, *others = (choice for _, choice in request.offers)
    others = [c for c in others if _outline(c) != _outline(best)]
    return replace(best, runner_up=others[0].quote if others else None)


def _outline(choice: Choice) -> tuple[int, ...]:
    """The same for plans that a user could not tell apart."""
    plan = choice.plan
    kinds = choice.bias_bound, plan.num_resets, plan.cuts, plan.num_joint_cuts
    return *map(bool, kinds), plan.num_circuits
