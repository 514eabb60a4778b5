"""Turn a candidate into cut circuits: cut it in a few styles, and assemble each."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from ..common.progress import ticking
from ..plan.cut_circuit import CutCircuit
from ..program.ops import Gate, Op
from .assembly.assemble import Assembly, Rejection
from .candidates import Candidate, Goal
from .constraints import Ceiling, Constraints
from .narrowing.groups import Group
from .narrowing.reuse import Scheduler
from .partition.finder import HOPELESS, CutPricing, PartitionCache, find_cuts, gammas

_MANY_ROWS = 5_000
"""The number of rows in one fragment from which it pays to try for fewer, stronger cuts."""
_PORT_WEIGHT = 0.8
"""The least weight of a cut in a search for fewer: half the log of a gate port's five settings."""
_MOST_SPARES = 2
"""The most spare qubits to leave room for, which is what a fragment in a chain needs.

Gamma would hardly allow joint cuts to more neighbours.
"""


class Cutter:
    """Cuts candidates, and remembers the cuts for as long as the same programs are planned."""

    def __init__(self) -> None:
        self._marked: dict[Hashable, Sequence[Op]] = {}
        self._partitions: PartitionCache = {}

    def plans(
        self, goal: Goal, candidate: Candidate, reuse: Scheduler | None, ceiling: Ceiling
    ) -> Iterator[CutCircuit | Rejection]:
        """Cut a candidate in each style that is worth trying.

        Args:
            goal: The program, and the constraints that the result must fit.
            candidate: The groups to cut.
            reuse: The scheduler that orders gates for reusing qubits, or ``None`` for no reuse.
            ceiling: The cost above which an attempt may be given up, with nothing yielded.

        Yields:
            The cut circuit of each attempt, or the reason why it made none.
        """
        constraints = goal.constraints
        num_terms = candidate.num_terms or goal.num_terms

        def attempt(
            style: CutPricing, for_cuts: Constraints, prune: bool = True
        ) -> CutCircuit | Rejection | None:
            """Find cuts under ``for_cuts``, and assemble them under the goal's constraints.

            The result is ``None`` if pruning gave up before all the groups were cut.
            """
            assembly = Assembly(goal.program, num_terms, constraints, reuse)
            for group in ticking(candidate.groups):
                assembly.add(Group(self._marked_ops(goal, group, for_cuts, style), group.terms))
                if prune and group is not candidate.groups[-1] and assembly.rules_out_plan(ceiling):
                    return None
            return assembly.finish()

        if constraints.joining:
            # A fragment needs a spare qubit for each neighbour, and may have them by chance.
            max_qubits = constraints.max_qubits
            most_room = 0 if constraints.spare_qubits else min(_MOST_SPARES, max_qubits - 1)
            for room in range(most_room + 1):
                narrower = replace(constraints, max_qubits=max_qubits - room, joining=None)
                result = attempt(CutPricing(joint=True), narrower)
                if isinstance(result, CutCircuit) and result.num_joint_cuts:
                    yield result
            return

        attempts = [(CutPricing(reuse), constraints)]
        if not constraints.mid_circuit:
            with_spares = CutPricing(spare_qubits=True)
            attempts.append((with_spares, constraints))
            attempts.append((with_spares, replace(constraints, sample_cuts=True)))
        for style, for_cuts in attempts:
            result = attempt(style, for_cuts)
            if result:
                yield result
            if isinstance(result, CutCircuit):
                break

        if _is_lean(result) or _is_hopeless(result):
            return
        if constraints.sample_cuts or not _has_weak_gates(goal):
            return
        with_fewer_cuts = attempt(replace(style, least_weight=_PORT_WEIGHT), constraints)
        if result is None and isinstance(with_fewer_cuts, CutCircuit):
            # Repeat without pruning, so that pruning cannot change the result.
            result = attempt(style, for_cuts, prune=False)
        if with_fewer_cuts and not _is_hopeless(result):
            yield with_fewer_cuts

    def _marked_ops(
        self, goal: Goal, group: Group, constraints: Constraints, style: CutPricing
    ) -> Sequence[Op]:
        """Return a group's operations with the cuts marked that make it fit."""
        # The cuts do not depend on whether the tensors will be exact.
        key = (tuple(group.ops), replace(constraints, exact=False), style)
        if key not in self._marked:
            self._marked[key] = find_cuts(
                group.ops, goal.program.num_wires, constraints, style, self._partitions
            )
        return self._marked[key]


def _is_lean(result: CutCircuit | Rejection | None) -> bool:
    """Return whether a result is a cut circuit that has nothing to gain from fewer cuts."""
    if not isinstance(result, CutCircuit):
        return False
    return result.exact or (
        result.sampled_gamma == 1
        and all(fragment.num_rows < _MANY_ROWS for fragment in result.fragments)
    )


def _is_hopeless(result: CutCircuit | Rejection | None) -> bool:
    """Return whether a result is so expensive that no other style would bring it within reach."""
    return isinstance(result, Rejection) and result.overhead > HOPELESS**2


def _has_weak_gates(goal: Goal) -> bool:
    """Return whether the floor ``_PORT_WEIGHT`` would raise the weight of any gate cut."""
    gates = (op for op in goal.program.ops if isinstance(op, Gate) and len(op.wires) == 2)
    return any(min(gammas(gate, goal.constraints.sines)) < math.exp(_PORT_WEIGHT) for gate in gates)
