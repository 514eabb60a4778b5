"""Plans by content, so that a circuit seen before is not planned again."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ..common.arrays import FloatArray
from ..common.cache import Cache, digest
from ..errors import PlanError
from ..plan.plan import Plan
from ..program.normalise import normalise
from ..program.ops import Gate, Reset, Rotation
from ..program.program import Program
from ..program.terms import Term
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import Unrolled
from .constraints import Constraints
from .planner import make_plan
from .quotes import Quoter

TermsOf = Callable[[Program], Sequence[Term] | None]
"""Gives the terms to plan for, as :func:`~.planner.make_plan` takes them."""

_DEAR = 100
"""A fragment's G above which unbound angles are worth pricing by their values."""


class Planner:
    def __init__(self) -> None:
        self._plans: Cache[Plan | str] = Cache(64)

    def plan(
        self,
        circuit: Unrolled,
        terms_of: TermsOf,
        choices: Sequence[Constraints],
        table: Table,
    ) -> tuple[Plan, FloatArray]:
        """Plan under the first constraints that allow it.

        Args:
            table: The values that the circuit was unrolled with.

        Returns:
            The plan, and its angles with axes (row, slot) where they are known.
        """
        programs = [normalise(circuit)]
        if any(isinstance(op, Reset) for op in programs[0].ops):
            programs.append(normalise(circuit, fresh_resets=True))
        angles = programs[0].angles(table) if table.num_rows else np.zeros((0, 0))
        terms = terms_of(programs[0])
        key = digest(programs[0].key, terms)
        quoter = Quoter()

        def fetch(constraints: Constraints) -> Plan | str:
            def make() -> Plan | str:
                try:
                    usable = programs if constraints.has_reset else programs[-1:]
                    return make_plan(usable, terms, constraints, quoter)
                except PlanError as error:
                    return str(error)

            return self._plans.fetch((key, constraints), make)

        if any(op.mark and isinstance(op, Gate) for op in programs[0].ops):
            choices = [*choices, *(dataclasses.replace(c, around_marks=True) for c in choices)]
        for constraints in choices:
            found = fetch(constraints)
            if angles.size and (isinstance(found, str) or _is_dear(found)):
                priced = fetch(dataclasses.replace(constraints, sines=_sines(programs[0], angles)))
                found = found if isinstance(priced, str) else priced
            if isinstance(found, Plan):
                return found, angles
        raise PlanError(found)


def _is_dear(plan: Plan) -> bool:
    """Whether the plan shows signs of avoiding gates that may in truth be weak."""
    shredded = len(plan.fragments) * plan.width > 2 * plan.program.num_wires and bool(plan.cuts)
    return shredded or plan.sampled_gamma > 1 or max(plan.factors(), default=1) > _DEAR


def _sines(program: Program, angles: FloatArray) -> tuple[float, ...] | None:
    """Bounds on the two-qubit rotations, rounded up so that nearby values share a plan."""
    slots = [op.slot for op in program.ops if isinstance(op, Rotation) and len(op.wires) == 2]
    sines = np.ones(angles.shape[1])
    largest = np.maximum(abs(np.sin(angles[:, slots])).max(axis=0), 1e-4)
    sines[slots] = 2 ** (np.ceil(4 * np.log2(largest)) / 4)
    return tuple(sines.tolist()) if sines.min() < 1 else None
