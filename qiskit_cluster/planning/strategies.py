"""The ways to plan a run with shots. Each is a function that offers plans."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..plan.term_map import TermMap
from .candidates import GROUPINGS, Candidate, Goal, cones_for_reuse, joint_cone
from .constraints import Joining
from .narrowing.reorder import has_commuting_gates, reordered, schedule_freely
from .narrowing.reuse import Scheduler
from .narrowing.windows import window_groups
from .quotes import ideal_shots
from .request import WIDEST_WINDOW, Request

_BIASED = 2
"""A window is not taken where an exact plan costs about the same."""
_OVER_MARKS = 20
"""Nor in place of the cuts that the user marked, unless they are far dearer."""
_UNPROVEN = 100
"""A bound above the precision leaves the value in doubt, so such a plan is nearly a last resort."""
_SOUND_SIGNAL = _BIASED**-0.5
"""Shots go as the signal to the power -2, so from here no gain in it makes up for a bias."""
_REORDERED = 1.5
"""Quotes are rough, so the order as written stands unless another is clearly better."""
_FEW_CONES = 32
"""More would each be cut a second time, which doubles a long search for a few percent."""
_MANY_OPS, _LIGHTLY_CUT = 2000, 16
"""A second search then takes seconds, and rarely beats a G of two wire cuts on each fragment."""
_JOINT = 1.3
"""A joint cut adds gates, and its draws share fewer shots, so it must be clearly cheaper."""
_JOININGS = (Joining(2.5, 2), Joining(3, 2))
"""A few strong gates among weak ones are cheaper contracted."""
_WITHIN_REACH = 9
"""Times ``max_shots``, which would then leave three times the precision."""
_MANY_PORTS = 5
"""With fewer on every fragment, contraction takes few circuits, and fewer shots than any draws."""
_BEYOND_JOINING = 1e10
"""Joining at best takes the root of gamma, so no plan with a higher overhead comes in reach."""


def reuse_alone(request: Request) -> Iterator[tuple[Plan, float]]:
    if request.can_reuse and not request.layered.has_marks:
        found = request.cheapest("reuse", [request.layered], schedule_freely, 1, [cones_for_reuse])
        if isinstance(found, CutCircuit):
            yield Plan(found), 1


def windows_that_fit(request: Request) -> Iterator[tuple[Plan, float]]:
    limit = request.constraints.max_qubits
    if not request.ceiling(_BIASED) or not request.may_use_windows or request.weight > limit:
        return
    request.has_missed_aim = True
    if request.is_bias_in_reach(limit, np.maximum(request.aims, request.allowed_bias)):
        request.has_missed_aim = not request.growth.grow(limit, request.aims)
        if not request.has_missed_aim or (request.growth.biases <= request.allowed_bias).all():
            yield from _windows(request, False)


def as_written(request: Request) -> Iterator[tuple[Plan, float]]:
    """Cuts in the gates' own order."""
    for reuse in request.tiers:
        found = request.cheapest("as written", request.search.goals(request.constraints), reuse)
        if isinstance(found, CutCircuit):
            yield Plan(found), 1
        else:
            request.rejections += found


def jointly(request: Request) -> Iterator[tuple[Plan, float]]:
    """Joint cuts, where the best plan so far has many cuts on one fragment, or there is none."""
    constraints = request.constraints
    if request.offers:
        plan = request.offers[0].choice.cut_circuit
        ports = max((len(fragment.ports) for fragment in plan.fragments), default=0)
        is_promising = plan.sampled_gamma > 1 or ports >= (
            _MANY_PORTS if constraints.mid_circuit else 2
        )
    else:
        is_promising = any(own.overhead <= _BEYOND_JOINING for own in request.rejections)
    for joining in _JOININGS if is_promising and constraints.sample_cuts is None else ():
        goals, groupings = request.search.goals(constraints), GROUPINGS[:-1]
        found = request.cheapest("joint", goals, False, _JOINT, groupings, joining)
        if isinstance(found, CutCircuit) and (request.offers or _is_within_reach(found, request)):
            yield Plan(found), _JOINT
            if all(cut.sampled for cut in found.cuts):
                return


def _is_within_reach(plan: CutCircuit, request: Request) -> bool:
    """Otherwise a refusal, which says what would help, serves better than the plan."""
    shots = plan.sampled_gamma**2 * ideal_shots(request.demand)
    return shots <= _WITHIN_REACH * request.demand.max_shots


def in_sweep_order(request: Request) -> Iterator[tuple[Plan, float]]:
    """Cuts after commuting gates are put in an order that finishes one wire after another."""
    ops = request.search.programs[0].ops
    if len(ops) > _MANY_OPS and request.offers:
        best = request.offers[0].choice.cut_circuit
        if not best.cuts or best.sampled_gamma * max(best.factors()) <= _LIGHTLY_CUT:
            return
    if not request.ceiling(_REORDERED) or not has_commuting_gates(ops):
        return
    program, constraints = request.layered.program, request.constraints

    def goal() -> Goal:
        ordered, _ = reordered(program.ops, constraints.max_qubits)
        return request.search.goal(replace(program, ops=ordered), constraints)

    swept = request.search.remembered(("swept", constraints), goal)
    groupings = [joint_cone] if swept.has_cones and len(swept.wide) > _FEW_CONES else GROUPINGS
    for reuse in request.tiers:
        found = request.cheapest("swept", [swept], reuse, _REORDERED, groupings)
        if isinstance(found, CutCircuit):
            yield Plan(found), _REORDERED


def wide_windows(request: Request) -> Iterator[tuple[Plan, float]]:
    """Windows that must themselves reuse qubits or be cut."""
    limit, aims = request.constraints.max_qubits, request.aims
    if not request.ceiling(_BIASED) or not request.may_use_windows or _has_sound_plan(request):
        return
    is_needed, widest = request.has_missed_aim or request.weight > limit, WIDEST_WINDOW * limit
    if not is_needed or not request.is_bias_in_reach(widest, aims):
        return
    if request.growth.grow(widest, aims) and request.growth.biases.any():
        for reuse in reversed(request.constraints.reuse_choices):
            yield from _windows(request, reuse and schedule_freely)


def _has_sound_plan(request: Request) -> bool:
    """Whether the best plan has no cuts and no bias, keeps its signal and is quick to run.

    Windows that need cuts or reuse of their own would only add a bias to that.
    """
    if not request.offers or request.offers[0].is_too_dear:
        return False
    choice = request.offers[0].choice
    assert choice.quote is not None
    widths = (fragment.width for fragment in choice.cut_circuit.fragments if fragment.reused)
    is_quick = max(widths, default=0) <= request.constraints.quick_qubits
    is_exact = not choice.cut_circuit.cuts and not choice.bias_bound
    return is_exact and is_quick and choice.quote.signal >= _SOUND_SIGNAL


Strategy = Callable[[Request], Iterator[tuple[Plan, float]]]
"""Yields plans, each with a handicap by which its quote is multiplied."""

STRATEGIES: list[Strategy] = [
    reuse_alone,
    windows_that_fit,
    as_written,
    in_sweep_order,
    jointly,
    wide_windows,
]
"""The quick ones come first, since a good offer cuts the later searches short."""


def _windows(request: Request, reuse: Scheduler | bool) -> Iterator[tuple[Plan, float]]:
    goal, demand = request.layered, request.demand
    windows = request.growth.windows(request.aims, request.constraints.pack_qubits)
    biases = abs(demand.coefficients) @ windows.bounds
    if goal.has_marks and not biases.any():
        return
    inner = bool((biases > demand.precisions).any())
    handicap = _UNPROVEN if inner else _OVER_MARKS if goal.has_marks else _BIASED

    def propose(goal: Goal) -> Iterator[Candidate]:
        groups = window_groups(goal.program, goal.terms, windows, with_inner=inner)
        yield Candidate(groups, num_terms=len(goal.terms) * (1 + inner))

    found = request.cheapest((windows.members, inner), [goal], reuse, handicap, [propose])
    if isinstance(found, CutCircuit):
        wires = tuple(wires for wires, _ in windows.members)
        term_map = TermMap.of_copies(len(goal.terms), 2) if inner else TermMap()
        yield (
            Plan(found, windows=wires, bias_bound=float(biases.max()), term_map=term_map),
            handicap,
        )
