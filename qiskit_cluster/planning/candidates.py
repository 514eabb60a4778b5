"""Candidates: which circuits serve the terms. Each grouping is a function that proposes some."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..common.letters import Z
from ..program.ops import Op, connected
from ..program.program import Program
from ..program.terms import Term
from .constraints import Constraints
from .narrowing.groups import Factors, Group
from .narrowing.reorder import schedule_freely

_MAX_GROUPS = 400
"""Each is partitioned on its own, and more would take longer than a user waits for a plan."""
_MOST_OF_ALL = 0.75
"""A cone with this share of the wires is hardly easier than the union of all cones."""
_LEAST_CUT_GROUP = 6
"""The sum of G of a circuit with one strong gate cut."""


class Goal:
    """Terms to estimate on a program, and what the groupings share of their light cones.

    Args:
        terms: On the program's qubits, with a measured clbit ``c`` as qubit ``~c``; or ``None``
            for a plan that serves any observable.

    Attributes:
        terms: On the program's sites.
        has_cones: Whether the gates outside the terms' light cones may be left out.
    """

    def __init__(
        self, program: Program, terms: Sequence[Term] | None, constraints: Constraints
    ) -> None:
        self.program, self.constraints = program, constraints
        self.num_terms = None if terms is None else len(terms)
        everything = [tuple((qubit, Z) for qubit in range(len(program.outputs)))]
        self.terms = [program.on_sites(term) for term in (everything if terms is None else terms)]
        self.has_marks = any(op.mark and op.mark.by_hand for op in program.ops)
        self.has_cones = terms is not None and constraints.light_cone and not self.has_marks

    def under(self, constraints: Constraints) -> Goal:
        """The same goal under other constraints of the same widths, with the cones found so far."""
        goal = copy.copy(self)
        goal.constraints = constraints
        return goal

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.program, self.terms, self.constraints.max_qubits)

    @cached_property
    def joint(self) -> Group:
        """The union of all the cones, or without them the whole circuit."""
        if not self.has_cones:
            return Group(self.program.ops, dict(enumerate(self.terms)))
        return self.factors.group(range(len(self.factors.widths)))

    @cached_property
    def joint_width(self) -> int:
        return _widest(self.joint.ops)

    @cached_property
    def wide(self) -> list[int]:
        """The factors whose cones do not fit."""
        return np.flatnonzero(self.factors.widths > self.constraints.max_qubits).tolist()

    @cached_property
    def narrow_groups(self) -> list[Group]:
        """The other factors, in groups that fit."""
        narrow = np.flatnonzero(self.factors.widths <= self.constraints.max_qubits).tolist()
        return self.factors.pack(narrow, self.constraints.pack_qubits)

    @property
    def uncut_width(self) -> int:
        """The least ``max_qubits`` that needs no cuts."""
        cone = int(self.factors.widths.max(initial=1)) if self.has_cones else self.joint_width
        return min(cone, self.joint_width)


@dataclass(frozen=True)
class Candidate:
    """Circuits that serve all the terms, still to be cut where they are too wide.

    Attributes:
        least: A floor on the sum of G, by which a hopeless candidate is passed over uncut.
        num_terms: If it serves more than the goal's.
    """

    groups: list[Group]
    least: float = 0
    num_terms: int | None = None


Grouping = Callable[[Goal], Iterator[Candidate]]


def whole_circuit(goal: Goal) -> Iterator[Candidate]:
    if not goal.has_cones:
        yield Candidate([goal.joint])


def joint_cone(goal: Goal) -> Iterator[Candidate]:
    """One circuit for all terms, unless it would be cut where their own cones need not be."""
    if goal.has_cones and (goal.joint_width <= goal.constraints.max_qubits or goal.wide):
        yield Candidate([goal.joint])


def wide_cones_together(goal: Goal) -> Iterator[Candidate]:
    """The cones that fit on their own, and one circuit for any others."""
    if not goal.has_cones or goal.joint_width <= goal.constraints.max_qubits:
        return
    if not goal.wide:
        yield Candidate(goal.narrow_groups)
    elif _entanglers(rest := goal.factors.group(goal.wide)) < _entanglers(goal.joint):
        yield Candidate([*goal.narrow_groups, rest], len(goal.narrow_groups))


def wide_cones_apart(goal: Goal) -> Iterator[Candidate]:
    """A circuit for each wide cone, or for a few neighbours, if they are far below their union."""
    limit = goal.constraints.max_qubits
    if not goal.has_cones or goal.joint_width <= limit or not goal.wide:
        return
    if (cone := goal.factors.widths.max()) <= min(4 * limit, _MOST_OF_ALL * goal.joint_width):
        for max_wires in (0, int(1.5 * cone)):
            if len(groups := goal.factors.pack(goal.wide, max_wires)) <= _MAX_GROUPS:
                least = len(goal.narrow_groups) + _LEAST_CUT_GROUP * len(groups)
                yield Candidate(goal.narrow_groups + groups, least)


GROUPINGS: list[Grouping] = [whole_circuit, joint_cone, wide_cones_together, wide_cones_apart]
"""Of two equal plans the earlier wins. Stored checkpoints need these to stay as they are."""


def cones_for_reuse(goal: Goal) -> Iterator[Candidate]:
    """The fewest circuits that fit by reuse alone, if commuting gates may be reordered.

    Those that are quick to simulate come first.
    """
    limit, quick = goal.constraints.max_qubits, goal.constraints.quick_qubits

    @cache
    def packed(max_wires: int | None) -> list[Group]:
        if max_wires is None:
            return [goal.joint]
        return goal.factors.pack(list(range(len(goal.factors.widths))), max_wires, by_gates=False)

    sizes: list[int | None] = [None]
    if goal.has_cones:
        cone, count = int(goal.factors.widths.max(initial=0)), len(goal.factors.widths)
        if cone <= _MOST_OF_ALL * goal.joint_width or count <= _MAX_GROUPS:
            sizes += [4 * cone, 2 * cone, 3 * cone // 2, 0]
    tries = [(size, quick) for size in sizes] + [(size, limit) for size in sizes if not size]
    for size, width in dict.fromkeys(tries):
        if all(schedule_freely(group.ops, width) for group in packed(size) if group.ops):
            yield Candidate(packed(size))
            return


def _widest(ops: Sequence[Op]) -> int:
    return max((component.width for component in connected(ops)), default=1)


def _entanglers(group: Group) -> int:
    return sum(len(op.wires) == 2 for op in group.ops)
