"""Make a plan: have each strategy offer candidates, quote them, and choose the cheapest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..plan.choice import Choice
from ..plan.plan import Plan
from ..program.ops import Gate
from .constraints import Ceiling, Constraints, Demand
from .refusal import refusal
from .request import Request
from .search import Search
from .strategies import STRATEGIES, as_written


def make_plan(search: Search, modes: Sequence[Constraints], demand: Demand | None) -> Choice:
    """Plan under the first constraints that allow a plan which the shots can pay for.

    Args:
        demand: What to quote by. Without it, and for exact runs, the least overhead decides.

    Raises:
        PlanError: If no plan was found within the limits.
    """
    if any(op.mark and isinstance(op, Gate) for op in search.programs[0].ops):
        modes = [*modes, *(replace(mode, around_marks=True) for mode in modes)]
    too_dear, least_bias = None, None
    for constraints in modes:
        if demand is None or constraints.exact:
            found = search.priced(constraints, lambda given: search.by_overhead(given, Ceiling()))
            if isinstance(found, Plan):
                return Choice(found)
            continue
        # A bias above the aim is accepted only at the widest.
        is_last = constraints.max_qubits == modes[-1].max_qubits
        request = Request(search, constraints, demand, may_miss_aim=is_last)
        if (choice := _choose(request)) and choice.quote and choice.quote.affordable:
            return choice
        too_dear, found, least_bias = choice or too_dear, request.rejections, request.least_bias
    if too_dear:
        return too_dear
    assert not isinstance(found, Plan)
    raise refusal(search.goals(constraints), constraints, found, least_bias)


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


def _outline(choice: Choice) -> tuple[str, int]:
    return choice.method, choice.plan.num_circuits
