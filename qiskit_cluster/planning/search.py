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
from ..program.unrolling.tabulated import ParameterTable
from ..program.unrolling.unroll import Unrolled
from .assembly.assemble import Rejection
from .candidates import GROUPINGS, Goal, Grouping
from .constraints import Ceiling, Constraints
from .cutting import Cutter
from .narrowing.reuse import Scheduler, schedule
from .sides import find_sides

TermsOf = Callable[[Program], Sequence[Term] | None]
"""A function that gives a program's terms to plan for, as :class:`~.candidates.Goal` takes them."""
SearchResult = CutCircuit | list[Rejection]
"""The cheapest cut circuit that a search found, or else the reasons why it found none."""

_EXPENSIVE_G = 100
"""A fragment's G above which unbound angles are worth pricing by their values."""


class Search:
    """One call's view of a circuit and its terms, through which cuts are found and cached.

    Args:
        circuit: The circuit to plan.
        terms_of: The function that gives the terms to plan for.
        table: The parameter sets that the circuit was unrolled with.
        cache: The results of earlier searches, which the caller keeps from call to call.

    Attributes:
        programs: Equivalent programs for the circuit. The last needs no reset.
        angles: The values of the unbound angles, with axes (parameter set, slot). There are no
            parameter sets if the values are not known.
    """

    def __init__(
        self, circuit: Unrolled, terms_of: TermsOf, table: ParameterTable, cache: Cache[Any]
    ) -> None:
        self.circuit = circuit
        self._terms_of = terms_of
        self._table = table
        self._cache = cache
        self._cutter = Cutter()
        self._split_searches: dict[Sides, Search] = {}
        program = normalise(circuit)
        self.programs = [program]
        if any(isinstance(op, Reset) for op in program.ops):
            self.programs.append(normalise(circuit, fresh_resets=True))
        self.angles = program.angles(table) if table.num_rows else np.zeros((0, 0))
        self._terms = terms_of(program)
        self._key = digest(program.key, self._terms, circuit.key())

    def cached(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return the result of ``make``, from the cache if it is there.

        The key must name all that ``make`` reads beside the circuit and its terms.
        """
        return self._cache.fetch((self._key, key), make)

    def with_controls_split(self, constraints: Constraints) -> list[Search]:
        """Return a search for each of a few ways to cut the multi-controlled gates as wholes.

        The list is empty if there are no such gates, if they are split already, or if none is
        marked and the circuit needs no cuts.
        """
        if not self.circuit.controlled or self.circuit.num_spare or not constraints.cut_controlled:
            return []
        max_qubits = constraints.max_qubits
        if not self.has_marked_controls and self.goals(constraints)[0].uncut_width <= max_qubits:
            return []
        ways = self.cached(("sides", constraints), lambda: find_sides(self.circuit, constraints))
        for sides in ways:
            if sides not in self._split_searches:
                self._split_searches[sides] = self._of(with_split_gates(self.circuit, sides))
        searches = [self._split_searches[sides] for sides in ways]
        return [search for search in searches if search.circuit.controlled]

    def with_marks(self, runs: Sequence[Sequence[int]], mark: Mark) -> Search:
        """Return a search of the circuit with further gates marked to be cut.

        Args:
            runs: For each cut, the positions of the steps that are cut together. Only the steps on
                two qubits are marked.
            mark: The mark to give them. Each run gets a copy with the number of its first step.
        """
        steps = list(self.circuit.steps)
        for run in runs:
            run_mark = mark._replace(number=run[0])
            for position in run:
                if len(steps[position].qubits) == 2:
                    steps[position] = steps[position]._replace(mark=run_mark)
        split_gates = self.circuit.controlled if self.circuit.num_spare else ()
        return self._of(self.circuit._replace(steps=steps, controlled=split_gates))

    def _of(self, circuit: Unrolled) -> Search:
        """Return a search of another version of the circuit, with the same terms and cache."""
        return Search(circuit, self._terms_of, self._table, self._cache)

    @property
    def has_marked_controls(self) -> bool:
        """Return whether the user marked a multi-controlled gate to be cut."""
        return any(gate.by_hand for gate in self.circuit.controlled)

    def goals(self, constraints: Constraints) -> list[Goal]:
        """Return a goal for each of the :attr:`programs` that the device can run."""
        usable = self.programs if constraints.has_reset else self.programs[-1:]
        return self.cached(
            ("goals", _goal_key(constraints)),
            lambda: [Goal(program, self._terms, constraints) for program in usable],
        )

    def layered_goal(self, constraints: Constraints) -> Goal:
        """Return a goal whose program does not depend on the written order of commuting gates."""

        def make() -> Goal:
            written = self.goals(constraints)[0]
            fresh_resets = not constraints.has_reset
            program = normalise(self.circuit, fresh_resets=fresh_resets, keep_layers=True)
            if program.key == written.program.key:
                return written
            return self.goal(program, constraints)

        return self.cached(("layered", _goal_key(constraints)), make)

    def goal(self, program: Program, constraints: Constraints) -> Goal:
        """Return the goal of estimating this search's terms on an equivalent program."""
        return Goal(program, self._terms, constraints)

    def by_overhead(self, constraints: Constraints) -> SearchResult:
        """Find the cuts of least overhead, with reuse as a last resort unless it is asked for.

        Exact runs use this search. Checkpoints of earlier releases hold shots for its results, so
        those must not change.
        """
        rejections = []
        for reuse in constraints.reuse_choices:
            result = self.cheapest(
                "as written", self.goals(constraints), constraints, reuse, Ceiling()
            )
            if isinstance(result, CutCircuit):
                return result
            rejections += result
        return rejections

    def with_angles_priced(
        self, constraints: Constraints, find: Callable[[Constraints], SearchResult]
    ) -> SearchResult:
        """Run a search with unbound angles at their most expensive, and if need be by their values.

        The first result serves any values. The second search runs only if the first finds nothing
        or something expensive.
        """
        result = find(constraints)
        if self._sines and (not isinstance(result, CutCircuit) or _is_expensive(result)):
            by_values = find(replace(constraints, sines=self._sines))
            return by_values if isinstance(by_values, CutCircuit) else result
        return result

    def cheapest(
        self,
        name: Hashable,
        goals: Sequence[Goal],
        constraints: Constraints,
        reuse: Scheduler | bool,
        ceiling: Ceiling,
        groupings: Sequence[Grouping] = GROUPINGS,
    ) -> SearchResult:
        """Cut and assemble some candidates, and return the cut circuit of least cost.

        Args:
            name: A key that stands for the goals and the groupings in the cache.
            goals: Equivalent goals. A later one is tried unless the best result so far has no cuts.
            constraints: The limits that the result must fit. Their ``reuse`` is ignored.
            reuse: Whether qubits may be reused, or the scheduler that orders the gates for that.
            ceiling: The cost above which a candidate may be given up.
            groupings: The functions that propose candidates for each goal.
        """
        scheduler = schedule if reuse is True else reuse or None

        def find() -> SearchResult:
            best: CutCircuit | None = None
            rejections = []
            for goal in goals:
                candidates = (candidate for propose in groupings for candidate in propose(goal))
                for candidate in ticking(candidates):
                    if (
                        best
                        and candidate.least_g >= best.sampled_gamma * sum(best.gamma_products()) > 0
                    ):
                        continue
                    for result in self._cutter.plans(
                        goal.with_constraints(constraints), candidate, scheduler, ceiling
                    ):
                        if isinstance(result, Rejection):
                            rejections.append(result)
                        elif best is None or result.cost < best.cost:
                            best = result
                if best and not best.cuts:
                    break
            return best or rejections

        return self.cached((name, replace(constraints, reuse=False), scheduler, ceiling), find)

    @cached_property
    def _sines(self) -> tuple[float, ...] | None:
        """Return a bound on ``|sin|`` of each slot's angle, or ``None`` if none is below 1.

        Only two-qubit rotations are bounded. The bounds are rounded up, so that nearby values share
        a plan.
        """
        if not self.angles.size:
            return None
        ops = self.programs[0].ops
        slots = [op.slot for op in ops if isinstance(op, Rotation) and len(op.wires) == 2]
        sines: FloatArray = np.ones(self.angles.shape[1])
        largest = np.maximum(abs(np.sin(self.angles[:, slots])).max(axis=0), 1e-4)
        sines[slots] = 2 ** (np.ceil(4 * np.log2(largest)) / 4)
        return tuple(sines.tolist()) if sines.min() < 1 else None


def _goal_key(constraints: Constraints) -> Hashable:
    """Return all the fields of the constraints that a goal depends on."""
    return (
        constraints.max_qubits,
        constraints.pack_width,
        constraints.light_cone,
        constraints.has_reset,
    )


def _is_expensive(cut_circuit: CutCircuit) -> bool:
    """Return whether some cuts show signs of avoiding gates that may in truth be weak."""
    total_width = len(cut_circuit.fragments) * cut_circuit.width
    is_shredded = total_width > 2 * cut_circuit.program.num_wires and bool(cut_circuit.cuts)
    return (
        is_shredded
        or cut_circuit.sampled_gamma > 1
        or max(cut_circuit.gamma_products(), default=1) > _EXPENSIVE_G
    )
