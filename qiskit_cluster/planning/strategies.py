"""The ways to plan a run with shots.

A strategy is a function from a context and the best results so far to its findings. It changes
neither argument, and uses the second only to skip searches that are unlikely to win.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..plan.term_map import TermMap
from .candidates import GROUPINGS, Candidate, Goal, cones_for_reuse, union_of_cones
from .constraints import Joining
from .context import Context
from .narrowing.reorder import has_commuting_gates, reordered, schedule_freely
from .narrowing.reuse import Scheduler
from .narrowing.windows import Windows, window_groups
from .offers import BestSoFar, Findings

_WINDOW_HANDICAP = 2
"""Windows have a bias, so they are not taken where an exact plan costs about the same."""
_WINDOW_OVER_MARKS_HANDICAP = 20
"""Windows replace the cuts that the user marked only if those are far more expensive."""
_UNPROVEN_WINDOW_HANDICAP = 100
"""A bound above the precision leaves the value in doubt, so such a plan is nearly a last resort."""
_SOUND_SIGNAL = _WINDOW_HANDICAP**-0.5
"""The signal above which no gain in it makes up for a bias, as shots go as its power -2."""
_REORDERED_HANDICAP = 1.5
"""Quotes are rough, so the order as written stands unless another is clearly better."""
_FEW_CONES = 32
"""The most wide cones to cut apart again after reordering.

More would double a long search for a gain of a few percent.
"""
_MANY_OPS = 2000
"""The number of operations above which a second search, in another order, takes seconds."""
_LIGHTLY_CUT = 16
"""The G of two wire cuts. A search in another order rarely beats this on every fragment."""
_JOINT_HANDICAP = 1.3
"""A joint cut adds gates, and its draws share fewer shots, so it must be clearly cheaper."""
_JOININGS = (Joining(2.5, 2), Joining(3, 2))
"""The gates to join, the weak ones first: a few strong gates among them are cheaper contracted."""
_WITHIN_REACH = 9
"""The most shots worth a plan, in multiples of ``max_shots``. They leave thrice the precision."""
_MANY_PORTS = 5
"""With fewer ports on every fragment, contraction takes few circuits and beats any draws."""
_BEYOND_JOINING = 1e10
"""Joining at best takes the root of gamma, so no plan with a higher overhead comes in reach."""


class Strategy(NamedTuple):
    """A way to plan, and when to try it.

    Attributes:
        find: The function that searches for plans.
        applies: The function that says whether the search is meant for a context.
    """

    find: Callable[[Context, BestSoFar], Findings]
    applies: Callable[[Context], bool]


def reuse_alone(context: Context, best: BestSoFar) -> Findings:
    """Offer the fewest circuits that fit by reusing qubits, with commuting gates in any order."""
    result = context.cheapest(
        "reuse", [context.layered_goal], best, reuse=schedule_freely, groupings=[cones_for_reuse]
    )
    return context.offered(Plan(result)) if isinstance(result, CutCircuit) else Findings()


def windows_that_fit(context: Context, best: BestSoFar) -> Findings:
    """Offer windows that need neither cuts nor reuse."""
    if context.ceiling(best, _WINDOW_HANDICAP) is None or context.windows.fitting is None:
        return Findings()
    return _offer_windows(context, best, context.windows.fitting, reuse=False)


def as_written(context: Context, best: BestSoFar) -> Findings:
    """Offer the cheapest cuts of the gates in their written order, or say why there are none."""
    findings = Findings()
    for reuse in _reuse_choices(context, best):
        result = context.cheapest(
            "as written", context.goals, best.including(findings), reuse=reuse
        )
        if isinstance(result, CutCircuit):
            findings += context.offered(Plan(result))
        else:
            findings += Findings(rejections=tuple(result))
    return findings


def in_sweep_order(context: Context, best: BestSoFar) -> Findings:
    """Offer cuts after commuting gates are put in an order that finishes one wire after another."""
    search, constraints = context.search, context.constraints
    ops = search.programs[0].ops
    if len(ops) > _MANY_OPS and best.offer and _is_lightly_cut(best.offer.plan.cut_circuit):
        return Findings()
    if context.ceiling(best, _REORDERED_HANDICAP) is None or not has_commuting_gates(ops):
        return Findings()
    program = context.layered_goal.program

    def make_goal() -> Goal:
        ordered, _ = reordered(program.ops, constraints.max_qubits)
        return search.goal(replace(program, ops=ordered), constraints)

    goal = search.cached(("swept", constraints), make_goal)
    has_many_cones = goal.has_cones and len(goal.wide_factors) > _FEW_CONES
    findings = Findings()
    for reuse in _reuse_choices(context, best):
        result = context.cheapest(
            "swept",
            [goal],
            best.including(findings),
            reuse=reuse,
            handicap=_REORDERED_HANDICAP,
            groupings=[union_of_cones] if has_many_cones else GROUPINGS,
        )
        if isinstance(result, CutCircuit):
            findings += context.offered(Plan(result), _REORDERED_HANDICAP)
    return findings


def jointly(context: Context, best: BestSoFar) -> Findings:
    """Offer joint cuts, if the best plan so far has many cuts on one fragment or there is none."""
    findings = Findings()
    if not _is_joining_promising(context, best):
        return findings
    for joining in _JOININGS:
        best = best.including(findings)
        result = context.cheapest(
            "joint",
            context.goals,
            best,
            reuse=False,
            handicap=_JOINT_HANDICAP,
            groupings=GROUPINGS[:-1],
            joining=joining,
        )
        if isinstance(result, CutCircuit) and (best.offer or _is_within_reach(context, result)):
            findings += context.offered(Plan(result), _JOINT_HANDICAP)
            if all(cut.sampled for cut in result.cuts):
                break
    return findings


def wide_windows(context: Context, best: BestSoFar) -> Findings:
    """Offer windows that must themselves reuse qubits or be cut."""
    findings = Findings()
    if context.ceiling(best, _WINDOW_HANDICAP) is None or _has_sound_plan(context, best):
        return findings
    windows = context.windows.wide
    if windows is None:
        return findings
    for reuse in reversed(context.constraints.reuse_choices):
        findings += _offer_windows(
            context, best.including(findings), windows, reuse=reuse and schedule_freely
        )
    return findings


def _may_narrow(context: Context) -> bool:
    """Return whether to try reuse alone, windows and other orders of the gates.

    A circuit that fits needs none of them. A version with split gates is there only to have those
    gates cut, unless the user marked cuts, since it may then be the only version that is planned.
    """
    return (context.has_marks or not context.is_split) and not context.fits


def _may_reuse_alone(context: Context) -> bool:
    can_reuse = True in context.constraints.reuse_choices
    return can_reuse and _may_narrow(context) and not context.layered_goal.has_marks


def _may_use_windows(context: Context) -> bool:
    return _may_narrow(context) and context.windows.is_possible


def _may_join(context: Context) -> bool:
    """Return whether there may be cuts to join, and the planner is free to sample them."""
    may_have_cuts = context.is_split or context.has_marks or not context.fits
    return may_have_cuts and context.constraints.sample_cuts is None


STRATEGIES = (
    Strategy(reuse_alone, applies=_may_reuse_alone),
    Strategy(windows_that_fit, applies=_may_use_windows),
    Strategy(as_written, applies=lambda context: True),
    Strategy(in_sweep_order, applies=_may_narrow),
    Strategy(jointly, applies=_may_join),
    Strategy(wide_windows, applies=_may_use_windows),
)
"""All the strategies. The quick ones come first, since a good offer cuts later searches short."""


def least_window_bias(context: Context) -> float | None:
    """Return the best bound on the bias of windows that fit, if they apply and it is too high."""
    return context.windows.least_bias() if _may_use_windows(context) else None


def _reuse_choices(context: Context, best: BestSoFar) -> list[bool]:
    """Return the values of ``reuse`` to cut with. Reuse gains nothing once it has fitted alone."""
    choices = context.constraints.reuse_choices
    return [reuse for reuse in choices if not (reuse and best.fits_by_reuse)]


def _is_lightly_cut(cut_circuit: CutCircuit) -> bool:
    if not cut_circuit.cuts:
        return True
    return cut_circuit.sampled_gamma * max(cut_circuit.gamma_products()) <= _LIGHTLY_CUT


def _is_joining_promising(context: Context, best: BestSoFar) -> bool:
    if best.offer is None:
        return best.rejected_overhead <= _BEYOND_JOINING
    cut_circuit = best.offer.plan.cut_circuit
    num_ports = max((len(fragment.ports) for fragment in cut_circuit.fragments), default=0)
    many_ports = _MANY_PORTS if context.constraints.mid_circuit else 2
    return cut_circuit.sampled_gamma > 1 or num_ports >= many_ports


def _is_within_reach(context: Context, cut_circuit: CutCircuit) -> bool:
    """Return whether a plan serves better than a refusal, which would say what helps."""
    shots = cut_circuit.sampled_gamma**2 * context.ideal_shots
    return shots <= _WITHIN_REACH * context.demand.max_shots


def _has_sound_plan(context: Context, best: BestSoFar) -> bool:
    """Return whether the best plan has no cuts and no bias, keeps its signal and is quick to run.

    Windows that themselves need cuts or reuse would only add a bias to such a plan.
    """
    if best.offer is None or not best.offer.quote.affordable:
        return False
    plan = best.offer.plan
    widths = (fragment.width for fragment in plan.cut_circuit.fragments if fragment.reused)
    is_quick = max(widths, default=0) <= context.constraints.quick_width
    is_plain = not plan.cut_circuit.cuts and not plan.bias_bound
    return is_plain and is_quick and best.offer.quote.signal >= _SOUND_SIGNAL


def _offer_windows(
    context: Context, best: BestSoFar, windows: Windows, *, reuse: Scheduler | bool
) -> Findings:
    """Offer a plan that runs some windows.

    If the bound on the bias is above the precision, each window also runs without its outer shell,
    so that the bias can be estimated.
    """
    goal, demand = context.layered_goal, context.demand
    biases = abs(demand.coefficients) @ windows.bounds
    if goal.has_marks and not biases.any():
        return Findings()
    with_inner = bool((biases > demand.precisions).any())
    if with_inner:
        handicap = _UNPROVEN_WINDOW_HANDICAP
    else:
        handicap = _WINDOW_OVER_MARKS_HANDICAP if goal.has_marks else _WINDOW_HANDICAP

    def propose(goal: Goal) -> Iterator[Candidate]:
        groups = window_groups(goal.program, goal.terms, windows, with_inner=with_inner)
        yield Candidate(groups, num_terms=len(goal.terms) * (1 + with_inner))

    name = windows.members, with_inner
    result = context.cheapest(
        name, [goal], best, reuse=reuse, handicap=handicap, groupings=[propose]
    )
    if not isinstance(result, CutCircuit):
        return Findings()
    plan = Plan(
        result,
        windows=tuple(wires for wires, _ in windows.members),
        bias_bound=float(biases.max()),
        term_map=TermMap.of_copies(len(goal.terms), 2) if with_inner else TermMap(),
    )
    return context.offered(plan, handicap)
