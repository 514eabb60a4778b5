"""Make a plan: have each strategy offer candidates, quote them, and choose the cheapest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..program.ops import Gate
from .constraints import Constraints, Demand
from .refusal import refusal
from .request import Request
from .search import Search
from .strategies import STRATEGIES, as_written, jointly

_WIDER = 64
"""Six more qubits take a simulator this much longer, so they must save as many shots."""


def make_plan(
    search: Search, modes: Sequence[Constraints], demand: Demand | None
) -> tuple[Plan, Search]:
    """Plan under the first constraints that allow it, unless later ones are far cheaper.

    Args:
        demand: What to quote by. Without it, and for exact runs, the least overhead decides.

    Returns:
        The plan, and the search of the form of the circuit that it is for.

    Raises:
        PlanError: If no plan was found within the limits.
    """
    marked = (op.mark and isinstance(op, Gate) for op in search.programs[0].ops)
    if search.has_marked_controls or any(marked):
        modes = [*modes, *(replace(mode, around_marks=True) for mode in modes)]
    best: tuple[Plan, Search] | None = None
    request = None
    for constraints in modes:
        if best and _is_settled(best[0], constraints):
            break
        if demand is None or constraints.exact:
            forms = [
                (own, own.priced(constraints, own.by_overhead))
                for own in _forms(search, constraints)
            ]
            if plans := [
                (Plan(found), own) for own, found in forms if isinstance(found, CutCircuit)
            ]:
                return min(plans[::-1], key=lambda pair: pair[0].cut_circuit.cost)
            rejections = [
                one for _, found in forms if not isinstance(found, CutCircuit) for one in found
            ]
            continue
        # A bias above the aim is accepted only at the widest.
        is_last = constraints.max_qubits == modes[-1].max_qubits
        constraints = replace(constraints, tie_ends=constraints.sample_cuts is None)
        request = Request(search, constraints, demand, may_miss_aim=is_last)
        if (chosen := _choose(request)) and (best is None or _is_far_better(chosen[0], best[0])):
            best = chosen
        rejections = request.rejections
    if best:
        return best
    goals = _forms(search, constraints)[-1].goals(constraints)
    raise refusal(goals, constraints, rejections, request.least_bias() if request else None)


def _forms(search: Search, constraints: Constraints) -> list[Search]:
    """The circuit as it is comes last, and not at all if that would ignore a mark."""
    split = search.split(constraints)
    return split if split and search.has_marked_controls else [*split, search]


def _is_settled(best: Plan, following: Constraints) -> bool:
    """Whether to look no further. A last resort is tried only for a plan that cannot run."""
    assert best.quote is not None
    return best.quote.affordable and (not best.cut_circuit.cuts or following.around_marks)


def _is_far_better(wider: Plan, narrower: Plan) -> bool:
    new, old = wider.quote, narrower.quote
    assert new is not None and old is not None
    return not old.affordable or (new.affordable and _WIDER * new.shots < old.shots)


def _choose(request: Request) -> tuple[Plan, Search] | None:
    constraints = request.constraints
    for search in _forms(request.search, constraints):
        own, goal = (
            request if search is request.search else request.on(search),
            search.goals(constraints)[0],
        )
        strategies = STRATEGIES
        if own is not request and not goal.has_marks:
            strategies = [as_written, jointly]
        elif goal.joint_width <= constraints.max_qubits:
            strategies = [as_written, jointly] if goal.has_marks else [as_written]
        for strategy in strategies:
            for choice, handicap in strategy(own):
                own.offer(choice, handicap)
    if not request.offers:
        return None
    best, *others = (offer.choice for offer in request.offers)
    others = [c for c in others if _outline(c) != _outline(best)]
    return replace(best, runner_up=others[0].quote if others else None), request.offers[0].search


def _outline(choice: Plan) -> tuple[int, ...]:
    """The same for plans that a user could not tell apart."""
    plan = choice.cut_circuit
    kinds = choice.bias_bound, plan.num_resets, plan.cuts, plan.num_joint_cuts
    return *map(bool, kinds), plan.num_circuits
