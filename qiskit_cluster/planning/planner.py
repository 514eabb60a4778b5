"""Make a plan: list the candidates, quote each, and choose the cheapest."""

from __future__ import annotations

from collections.abc import Sequence

from ..plan.plan import Plan
from ..program.program import Program
from ..program.terms import Term
from .assembly.assemble import Rejection
from .candidates import STRATEGIES, Goal
from .constraints import Constraints
from .quotes import Quoter
from .refusal import refusal


def make_plan(
    programs: Sequence[Program],
    terms: Sequence[Term] | None,
    constraints: Constraints,
    quoter: Quoter,
) -> Plan:
    """Plan a circuit, with reuse as a last resort unless the constraints say otherwise.

    Args:
        programs: Equivalent forms of the circuit. The later ones are tried if the first has cuts.
        terms: As :class:`~.candidates.Goal` takes them.

    Raises:
        PlanError: If none was found within the limits.
    """
    goals = [Goal(program, terms, constraints) for program in programs]
    best: Plan | None = None
    rejections: list[Rejection] = []
    for reuse in constraints.reuse_choices:
        for goal in goals:
            for candidate in (found for strategy in STRATEGIES for found in strategy(goal)):
                if best and candidate.least >= best.sampled_gamma * sum(best.factors()) > 0:
                    continue
                for quote in quoter.quotes(goal, candidate, reuse):
                    if isinstance(quote, Rejection):
                        rejections.append(quote)
                    elif best is None or quote.cost < best.cost:
                        best = quote
            if best and not best.cuts:
                break
        if best:
            return best
    raise refusal(goals, rejections)
