"""The search for plans of one circuit, which remembers what it has found by content."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import FloatArray
from ..common.cache import Cache, digest
from ..common.progress import ticking
from ..cuts.marks import Mark
from ..plan.cut_circuit import CutCircuit
from ..program.normalise import normalise
from ..program.ops import Reset, Rotation
from ..program.program import Program
from ..program.terms import Term
from ..program.unrolling.splitting import Sides, with_split_gates
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import Unrolled
from .assembly.assemble import Rejection
from .candidates import GROUPINGS, Goal, Grouping
from .constraints import Ceiling, Constraints
from .cutting import Cutter
from .narrowing.reuse import Scheduler, schedule
from .sides import find_sides

TermsOf = Callable[[Program], Sequence[Term] | None]
"""Gives the terms to plan for, as :class:`~.candidates.Goal` takes them."""
Found = CutCircuit | list[Rejection]

_DEAR = 100
"""A fragment's G above which unbound angles are worth pricing by their values."""


class Search:
    """One call's view of a circuit.

    Args:
        table: The values that the circuit was unrolled with.
        cache: Kept from call to call.

    Attributes:
        programs: Equivalent forms of the circuit. The last needs no reset.
        angles: Axes (row, slot), with no rows if the values are not known.
    """

    def __init__(
        self, circuit: Unrolled, terms_of: TermsOf, table: Table, cache: Cache[Any]
    ) -> None:
        self.circuit, self._cache, self._cutter = circuit, cache, Cutter()
        self._terms_of, self._table = terms_of, table
        self._split: dict[Sides, Search] = {}
        self.programs = [program := normalise(circuit)]
        if any(isinstance(op, Reset) for op in program.ops):
            self.programs.append(normalise(circuit, fresh_resets=True))
        self.angles = program.angles(table) if table.num_rows else np.zeros((0, 0))
        self._terms = terms_of(program)
        self._key = digest(program.key, self._terms, circuit.key())

    def remembered(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what ``make`` gives. The key must name all that it reads beside the circuit."""
        return self._cache.fetch((self._key, key), make)

    def split(self, constraints: Constraints) -> list[Search]:
        """Searches of the circuit with its multi-controlled gates cut as wholes, in a few ways."""
        gates, limit = self.circuit.controlled, constraints.max_qubits
        if not gates or self.circuit.num_spare or not constraints.cut_controlled:
            return []
        if not self.has_marked_controls and self.goals(constraints)[0].uncut_width <= limit:
            return []
        found = self.remembered(
            ("sides", constraints), lambda: find_sides(self.circuit, constraints)
        )
        for sides in found:
            if sides not in self._split:
                circuit = with_split_gates(self.circuit, sides)
                self._split[sides] = Search(circuit, self._terms_of, self._table, self._cache)
        return [self._split[sides] for sides in found if self._split[sides].circuit.controlled]

    def marking(self, runs: Sequence[Sequence[int]], mark: Mark) -> Search:
        """A search of the circuit with some runs of its steps to be cut."""
        steps = list(self.circuit.steps)
        for run in runs:
            own = mark._replace(number=run[0])
            for number in run:
                if len(steps[number].qubits) == 2:
                    steps[number] = steps[number]._replace(mark=own)
        split = self.circuit.controlled if self.circuit.num_spare else ()
        circuit = self.circuit._replace(steps=steps, controlled=split)
        return Search(circuit, self._terms_of, self._table, self._cache)

    @property
    def has_marked_controls(self) -> bool:
        return any(gate.by_hand for gate in self.circuit.controlled)

    def goals(self, constraints: Constraints) -> list[Goal]:
        """For each form of the circuit that the device can run."""
        usable = self.programs if constraints.has_reset else self.programs[-1:]
        return self.remembered(
            ("goals", _widths(constraints)),
            lambda: [Goal(program, self._terms, constraints) for program in usable],
        )

    def layered_goal(self, constraints: Constraints) -> Goal:
        """For the form that owes nothing to the order in which commuting gates were written."""

        def make() -> Goal:
            first, fresh = self.goals(constraints)[0], not constraints.has_reset
            program = normalise(self.circuit, fresh_resets=fresh, keep_layers=True)
            return first if program.key == first.program.key else self.goal(program, constraints)

        return self.remembered(("layered", _widths(constraints)), make)

    def goal(self, program: Program, constraints: Constraints) -> Goal:
        return Goal(program, self._terms, constraints)

    def by_overhead(self, constraints: Constraints) -> Found:
        """The plan of least overhead, with reuse as a last resort unless it is asked for.

        Exact runs use it, and so did every run that a checkpoint of an earlier release may hold.
        """
        rejections = []
        for reuse in constraints.reuse_choices:
            found = self.cheapest(
                "as written", self.goals(constraints), constraints, reuse, Ceiling()
            )
            if isinstance(found, CutCircuit):
                return found
            rejections += found
        return rejections

    def priced(self, constraints: Constraints, find: Callable[[Constraints], Found]) -> Found:
        """Find a plan with unbound angles at their dearest, and by their values if it is dear."""
        found = find(constraints)
        if self._sines and (not isinstance(found, CutCircuit) or _is_dear(found)):
            again = find(replace(constraints, sines=self._sines))
            return again if isinstance(again, CutCircuit) else found
        return found

    def cheapest(
        self,
        name: Hashable,
        goals: Sequence[Goal],
        constraints: Constraints,
        reuse: Scheduler | bool,
        ceiling: Ceiling,
        proposers: Sequence[Grouping] = GROUPINGS,
    ) -> Found:
        """The plan of least overhead among some candidates. A later goal is tried if it has cuts.

        Args:
            name: Stands for the goals and the proposers in the cache.
        """
        scheduler = schedule if reuse is True else reuse or None

        def find() -> Found:
            best: CutCircuit | None = None
            rejections = []
            for goal in goals:
                for candidate in ticking(own for propose in proposers for own in propose(goal)):
                    if best and candidate.least >= best.sampled_gamma * sum(best.factors()) > 0:
                        continue
                    for plan in self._cutter.plans(
                        goal.under(constraints), candidate, scheduler, ceiling
                    ):
                        if isinstance(plan, Rejection):
                            rejections.append(plan)
                        elif best is None or plan.cost < best.cost:
                            best = plan
                if best and not best.cuts:
                    break
            return best or rejections

        return self.remembered((name, replace(constraints, reuse=False), scheduler, ceiling), find)

    @cached_property
    def _sines(self) -> tuple[float, ...] | None:
        """Bounds on the two-qubit rotations, rounded up so that nearby values share a plan."""
        if not self.angles.size:
            return None
        ops = self.programs[0].ops
        slots = [op.slot for op in ops if isinstance(op, Rotation) and len(op.wires) == 2]
        sines: FloatArray = np.ones(self.angles.shape[1])
        largest = np.maximum(abs(np.sin(self.angles[:, slots])).max(axis=0), 1e-4)
        sines[slots] = 2 ** (np.ceil(4 * np.log2(largest)) / 4)
        return tuple(sines.tolist()) if sines.min() < 1 else None


def _widths(constraints: Constraints) -> Hashable:
    """All of the constraints that a goal depends on."""
    c = constraints
    return c.max_qubits, c.pack_qubits, c.light_cone, c.has_reset


def _is_dear(plan: CutCircuit) -> bool:
    """Whether the plan shows signs of avoiding gates that may in truth be weak."""
    shredded = len(plan.fragments) * plan.width > 2 * plan.program.num_wires and bool(plan.cuts)
    return shredded or plan.sampled_gamma > 1 or max(plan.factors(), default=1) > _DEAR
