"""Choose a plan: try the few ways to group the terms and price the cuts, and keep the cheapest."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..common.letters import Z
from ..errors import PlanError
from ..plan.plan import Plan
from ..program.ops import Code, Op
from ..program.program import Program
from ..program.terms import Term
from .assembly.assemble import Assembly, Rejection
from .assembly.sever import gammas, pieces
from .constraints import Constraints
from .narrowing.groups import Factors, Group
from .partition.finder import HOPELESS, Style, find_cuts

FoundCuts = dict[Hashable, Any]
"""The marked operations of each group, and the partitions behind them."""

_MANY_ROWS = 5_000
_PORT_WEIGHT = 0.8
"""Half the log of a gate port's five settings."""
_MAX_GROUPS = 400


def make_plan(
    programs: Sequence[Program],
    terms: Sequence[Term] | None,
    constraints: Constraints,
    found: FoundCuts,
) -> Plan:
    """Plan a circuit.

    Args:
        programs: Equivalent forms of the circuit. The later ones are tried if the first has cuts.
        terms: On the programs' qubits, with a measured clbit ``c`` as qubit ``~c``; or ``None``
            for a plan that serves any observable.
        found: Filled in, and saves time when the same programs are planned again.

    Raises:
        PlanError: If none was found within the limits.
    """
    can_reuse = constraints.has_reset and constraints.mid_circuit
    choices = [False, True] if constraints.reuse == "auto" else [constraints.reuse is True]
    search = _Search(constraints, found)
    for reuse in dict.fromkeys(choice and can_reuse for choice in choices):
        for program in programs:
            search.try_program(program, terms, reuse)
            if search.best and not search.best.cuts:
                break
        if search.best:
            return search.best
    raise search.error(len(programs[0].outputs))


def on_sites(program: Program, term: Term) -> Term:
    """A term on the sites of a program, each named once."""
    sites = {program.outputs[q] if q >= 0 else program.measured[~q]: letter for q, letter in term}
    return tuple(sites.items())


class _Search:
    def __init__(self, constraints: Constraints, found: FoundCuts) -> None:
        self.constraints, self._found = constraints, found
        self.best: Plan | None = None
        self._rejections: list[Rejection] = []
        self._uncut_width = math.inf
        self._has_marks = False

    def try_program(self, program: Program, terms: Sequence[Term] | None, reuse: bool) -> None:
        constraints, limit = self.constraints, self.constraints.max_qubits
        everything = [tuple((qubit, Z) for qubit in range(len(program.outputs)))]
        sited = [on_sites(program, term) for term in (everything if terms is None else terms)]

        def attempt(groups: list[Group]) -> None:
            self._try_groups(program, None if terms is None else len(terms), groups, reuse)

        self._has_marks = any(op.mark or op.code is Code.CUT_WIRE for op in program.ops)
        if terms is None or self._has_marks or not constraints.light_cone:
            attempt([Group(program.ops, dict(enumerate(sited)))])
            if not self.best:
                self._uncut_width = min(self._uncut_width, _widest(program.ops))
            return
        factors = Factors(program, sited, limit)
        whole = factors.group(range(len(factors.widths)))
        widest = _widest(whole.ops)
        self._uncut_width = min(self._uncut_width, widest, factors.widths.max(initial=1))
        narrow = np.flatnonzero(factors.widths <= limit).tolist()
        wide = np.flatnonzero(factors.widths > limit).tolist()
        if widest <= limit or wide:
            attempt([whole])
        if widest <= limit:
            return
        uncut = factors.pack(narrow, constraints.pack_qubits)
        if not wide:
            attempt(uncut)
            return
        rest = factors.group(wide)
        if _entanglers(rest) < _entanglers(whole) and self._could_beat(len(uncut)):
            attempt([*uncut, rest])
        if (cone := factors.widths.max()) <= min(4 * limit, 0.75 * widest):
            for max_wires in (0, int(1.5 * cone)):
                groups = factors.pack(wide, max_wires)
                if len(groups) <= _MAX_GROUPS and self._could_beat(len(uncut) + 6 * len(groups)):
                    attempt(uncut + groups)

    def _could_beat(self, sum_of_factors: float) -> bool:
        best = self.best
        return best is None or sum_of_factors < best.sampled_gamma * sum(best.factors())

    def _try_groups(
        self, program: Program, num_terms: int | None, groups: list[Group], reuse: bool
    ) -> None:
        def attempt(
            style: Style, constraints: Constraints, hasty: bool = True
        ) -> Plan | Rejection | None:
            """``None`` is a rejection that was plain before all the groups were cut."""
            assembly = Assembly(program, num_terms, self.constraints, reuse)
            for group in groups:
                assembly.add(Group(self._cut(program, group, constraints, style), group.terms))
                if hasty and group is not groups[-1] and assembly.is_doomed():
                    return None
            return assembly.finish()

        style, constraints = Style(reuse), self.constraints
        result = self._keep(attempt(style, constraints))
        if not constraints.mid_circuit and not isinstance(result, Plan):
            style = Style(spare_qubits=True)
            if not isinstance(result := self._keep(attempt(style, constraints)), Plan):
                constraints = dataclasses.replace(constraints, sample_cuts=True)
                result = self._keep(attempt(style, constraints))
        if isinstance(result, Plan) and (
            result.exact
            or (
                result.sampled_gamma == 1 and all(f.num_rows < _MANY_ROWS for f in result.fragments)
            )
        ):
            return
        if _is_hopeless(result) or self.constraints.sample_cuts:
            return
        if any(
            min(gammas(op, self.constraints)) < math.exp(_PORT_WEIGHT)
            for op in program.ops
            if len(op.wires) == 2
        ):
            other = attempt(dataclasses.replace(style, least_weight=_PORT_WEIGHT), self.constraints)
            # Haste must not decide which plan is chosen.
            if result is None and isinstance(other, Plan):
                result = attempt(style, constraints, hasty=False)
            if not _is_hopeless(result):
                self._keep(other)

    def _cut(
        self, program: Program, group: Group, constraints: Constraints, style: Style
    ) -> Sequence[Op]:
        # The cuts do not depend on whether the tensors will be exact.
        key = (tuple(map(id, group.ops)), dataclasses.replace(constraints, exact=False), style)
        if key not in self._found:
            known = self._found.setdefault("partitions", {})
            self._found[key] = find_cuts(group.ops, program.num_wires, constraints, style, known)
        return self._found[key]

    def _keep(self, result: Plan | Rejection | None) -> Plan | Rejection | None:
        if isinstance(result, Rejection):
            self._rejections.append(result)
        elif result and (self.best is None or result.cost < self.best.cost):
            self.best = result
        return result

    def error(self, num_qubits: int) -> PlanError:
        limit = self.constraints.max_qubits
        fitting = [rejection for rejection in self._rejections if rejection.width <= limit]
        if fitting or any(rejection.overhead > 1e6 for rejection in self._rejections):
            best = min(fitting or self._rejections, key=lambda rejection: rejection.overhead)
            size = (
                f"{best.overhead:.0e}".replace("+", "") if best.overhead < 1e300 else "above 1e300"
            )
            cause = f"at a workable cost: the best one found has {best.num_cuts:,} cuts and "
            cause += f"overhead {size}"
            cause += ", counting the cuts marked by hand" if self._has_marks else ""
        else:
            cause = f"since a fragment needs {min(r.width for r in self._rejections)}: "
            cause += (
                "a measurement and the gates that depend on its classical bit cannot be separated"
                if self.constraints.mid_circuit
                else "without mid-circuit measurement a cut gate takes a spare qubit, and a "
                "classical bit cannot pass between fragments"
            )
        if self._uncut_width > limit:
            remedy = f"With max_qubits={self._uncut_width} it needs no cuts; fewer or weaker gates "
            remedy += "between groups of qubits, or more local observables, also help"
        else:
            remedy = "Mark fewer cuts, or use observables with fewer terms"
        return PlanError(
            f"No plan for this {num_qubits}-qubit circuit fits {limit} qubit{'s' * (limit > 1)} "
            f"{cause}. {remedy}. Nothing was submitted."
        )


def _is_hopeless(result: Plan | Rejection | None) -> bool:
    return isinstance(result, Rejection) and result.overhead > HOPELESS**2


def _widest(ops: Sequence[Op]) -> int:
    return max((piece.width for piece in pieces(ops)), default=1)


def _entanglers(group: Group) -> int:
    return sum(len(op.wires) == 2 for op in group.ops)
