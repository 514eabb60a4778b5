"""Give gate cuts a cheaper form, by where their ends have come to lie."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...common.letters import ROTATIONS, X
from ...cuts.gate import GATE
from ...cuts.joint import CLOSING, MEMBER, closing_gamma
from ...cuts.tied import TIED
from ...plan.cut_circuit import Cut
from ...program.ops import CutEnd, End, Op, Unitary
from ..constraints import Constraints
from .parts import Part


def _gate_cuts(parts: Sequence[Part], cuts: Sequence[Cut]) -> Iterator[tuple[int, int, int]]:
    """Each gate cut on some parts, with the part at each of its ends."""
    owner = {end: number for number, part in enumerate(parts) for end in part.ends}
    for end in sorted(owner):
        if not end.side and cuts[end.cut].kind is GATE:
            yield end.cut, owner[end], owner[end.other]


def tie_ends(parts: Sequence[Part], cuts: Sequence[Cut]) -> None:
    """Tie the ports of the gate cuts that have both ends in one part."""
    for number, first, second in list(_gate_cuts(parts, cuts)):
        if first == second:
            cut, ends = cuts[number], parts[first].ends
            cut.form, cut.ports = TIED, TIED.ports_for(np.unique(cut.reach).tolist())
            ends.remove(End(number, 1))
            ends.insert(ends.index(End(number, 0)) + 1, End(number, 1))


def join_gates(
    parts: Sequence[Part], cuts: list[Cut], constraints: Constraints, first_wire: int
) -> int:
    """Cut jointly the gates between pairs of parts, the fullest first, while there is room.

    Returns:
        How many spare wires that took, which are numbered from ``first_wire``.
    """
    assert constraints.joining is not None
    most_gamma, least_count = constraints.joining
    between: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, *pair in _gate_cuts(parts, cuts):
        if pair[0] != pair[1] and cuts[number].gamma <= most_gamma and cuts[number].reach.any():
            between[tuple(sorted(pair))].append(number)
    limit, wire = constraints.max_qubits + constraints.spare_qubits, first_wire
    for places, numbers in sorted(between.items(), key=lambda item: -len(item[1])):
        sides = [parts[place] for place in places]
        if len(numbers) >= least_count and all(part.width < limit for part in sides):
            _join(cuts, numbers)
            for side, part in enumerate(sides):
                _steer(part, set(numbers), wire, End(len(cuts) - 1, side))
                wire += 1
    return wire - first_wire


def _join(cuts: list[Cut], numbers: list[int]) -> None:
    members = [cuts[number] for number in numbers]
    reach = np.any([cut.reach for cut in members], axis=0).astype(np.uint8)
    for cut in members:
        # From 1 + 2 |sin t|, which for an unbound angle is the dearest.
        cut.gamma, cut.reach, cut.joint = (cut.gamma + 1) / 2, reach, numbers[0]
        cut.form, cut.sampled = MEMBER, True
    gamma = closing_gamma(math.prod(cut.gamma for cut in members))
    cuts.append(replace(members[-1], gamma=gamma, form=CLOSING))


def _steer(part: Part, members: set[int], spare: int, closing: End) -> None:
    """Give a part a spare wire, which lives from its first member to its last."""
    ops: list[Op] = list(part.ops)
    places = [i for i, op in enumerate(ops) if isinstance(op, CutEnd) and op.end.cut in members]
    for place in places:
        ops[place] = ops[place].replace(wires=(*ops[place].wires, spare))
    ops.insert(places[-1] + 1, CutEnd((spare,), closing))
    ops.insert(places[0], Unitary((spare,), ROTATIONS[X].conj().T))
    part.ops, part.width, part.spares = ops, part.width + 1, part.spares + 1
    part.ends.append(closing)
    part.wires.add(spare)
