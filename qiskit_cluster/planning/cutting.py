"""From a candidate to plans: cut it in a few styles, and assemble each."""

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
from .partition.finder import HOPELESS, Partitions, Style, find_cuts, gammas

_MANY_ROWS = 5_000
"""In one fragment: enough to try for fewer, stronger cuts."""
_PORT_WEIGHT = 0.8
"""Half the log of a gate port's five settings."""
_MOST_SPARES = 2
"""As for a fragment in a chain. Gamma would hardly allow joint cuts to more neighbours."""


class Cutter:
    """Remembers the cuts that it has found, for as long as the same programs are planned."""

    def __init__(self) -> None:
        self._marked: dict[Hashable, Sequence[Op]] = {}
        self._partitions: Partitions = {}

    def plans(
        self, goal: Goal, candidate: Candidate, reuse: Scheduler | None, ceiling: Ceiling
    ) -> Iterator[CutCircuit | Rejection]:
        def attempt(
            style: Style, given: Constraints, hasty: bool = True
        ) -> CutCircuit | Rejection | None:
            """``None`` is a rejection that was plain before all the groups were cut."""
            assembly = Assembly(goal.program, num_terms, goal.constraints, reuse)
            for group in ticking(candidate.groups):
                assembly.add(Group(self._cut(goal, group, given, style), group.terms))
                if hasty and group is not candidate.groups[-1] and assembly.is_doomed(ceiling):
                    return None
            return assembly.finish()

        own, num_terms = goal.constraints, candidate.num_terms or goal.num_terms
        if own.joining:
            # A fragment needs a spare qubit for each neighbour, and may have them by chance.
            for room in range(1 if own.spare_qubits else min(_MOST_SPARES + 1, own.max_qubits)):
                given = replace(own, max_qubits=own.max_qubits - room, joining=None)
                result = attempt(Style(joint=True), given)
                if isinstance(result, CutCircuit) and result.num_joint_cuts:
                    yield result
            return
        styles = [(Style(reuse), own)]
        if not own.mid_circuit:
            spare = Style(spare_qubits=True)
            styles += [(spare, own), (spare, replace(own, sample_cuts=True))]
        for last in styles:
            if result := attempt(*last):
                yield result
            if isinstance(result, CutCircuit):
                break
        if _is_lean(result) or _is_hopeless(result) or own.sample_cuts or not _has_weak_gates(goal):
            return
        other = attempt(replace(last[0], least_weight=_PORT_WEIGHT), own)
        # Haste must not decide which plan is chosen.
        if result is None and isinstance(other, CutCircuit):
            result = attempt(*last, hasty=False)
        if other and not _is_hopeless(result):
            yield other

    def _cut(self, goal: Goal, group: Group, given: Constraints, style: Style) -> Sequence[Op]:
        # The cuts do not depend on whether the tensors will be exact.
        key = (tuple(group.ops), replace(given, exact=False), style)
        if key not in self._marked:
            num_wires = goal.program.num_wires
            self._marked[key] = find_cuts(group.ops, num_wires, given, style, self._partitions)
        return self._marked[key]


def _is_lean(result: CutCircuit | Rejection | None) -> bool:
    """Whether a plan has nothing to gain from fewer cuts."""
    return isinstance(result, CutCircuit) and (
        result.exact
        or (result.sampled_gamma == 1 and all(f.num_rows < _MANY_ROWS for f in result.fragments))
    )


def _is_hopeless(result: CutCircuit | Rejection | None) -> bool:
    return isinstance(result, Rejection) and result.overhead > HOPELESS**2


def _has_weak_gates(goal: Goal) -> bool:
    pairs = (op for op in goal.program.ops if isinstance(op, Gate) and len(op.wires) == 2)
    return any(min(gammas(op, goal.constraints.sines)) < math.exp(_PORT_WEIGHT) for op in pairs)
