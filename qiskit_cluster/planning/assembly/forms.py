"""Give gate cuts a cheaper form, according to the parts in which their ends lie."""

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
    """Yield the number of each gate cut on some parts, and of the part at each of its ends."""
    owner = {end: number for number, part in enumerate(parts) for end in part.ends}
    for end in sorted(owner):
        if not end.side and cuts[end.cut].kind is GATE:
            yield end.cut, owner[end], owner[end.other]


def tie_ends(parts: Sequence[Part], cuts: Sequence[Cut]) -> None:
    """Give the tied form to each gate cut with both ends in one part, and list them together."""
    for number, first, second in list(_gate_cuts(parts, cuts)):
        if first == second:
            cut = cuts[number]
            cut.form = TIED
            cut.ports = TIED.ports_for(np.unique(cut.reach).tolist())
            ends = parts[first].ends
            ends.remove(End(number, 1))
            ends.insert(ends.index(End(number, 0)) + 1, End(number, 1))


def join_gates(
    parts: Sequence[Part], cuts: list[Cut], constraints: Constraints, first_wire: int
) -> int:
    """Cut jointly the gates between pairs of parts, while the parts have room for a spare qubit.

    The pairs with the most gates between them go first.

    Args:
        parts: The parts. Both sides of each joint cut gain a spare wire.
        cuts: All the cuts. Members are changed in place, and each closing cut is appended.
        constraints: The limits on width. Its ``joining`` says which gates qualify, and must be set.
        first_wire: The number of the first spare wire.

    Returns:
        The number of spare wires that were added.
    """
    assert constraints.joining is not None
    max_gamma, min_gates = constraints.joining
    cuts_between: defaultdict[tuple[int, ...], list[int]] = defaultdict(list)
    for number, *pair in _gate_cuts(parts, cuts):
        if pair[0] != pair[1] and cuts[number].gamma <= max_gamma and cuts[number].reach.any():
            cuts_between[tuple(sorted(pair))].append(number)
    max_width = constraints.max_qubits + constraints.spare_qubits
    wire = first_wire
    for part_numbers, numbers in sorted(cuts_between.items(), key=lambda item: -len(item[1])):
        sides = [parts[part_number] for part_number in part_numbers]
        if len(numbers) >= min_gates and all(part.width < max_width for part in sides):
            _join(cuts, numbers)
            for side, part in enumerate(sides):
                _add_spare_wire(part, set(numbers), wire, End(len(cuts) - 1, side))
                wire += 1
    return wire - first_wire


def _join(cuts: list[Cut], numbers: list[int]) -> None:
    """Make the cuts with some numbers the members of a joint cut, and append its closing cut."""
    members = [cuts[number] for number in numbers]
    reach = np.any([cut.reach for cut in members], axis=0).astype(np.uint8)
    for cut in members:
        cut.gamma = MEMBER.gamma_from_separate(cut.gamma)
        cut.reach = reach
        cut.joint = numbers[0]
        cut.form = MEMBER
        cut.sampled = True
    gamma = closing_gamma(math.prod(cut.gamma for cut in members))
    cuts.append(replace(members[-1], gamma=gamma, form=CLOSING))


def _add_spare_wire(part: Part, members: set[int], spare: int, closing: End) -> None:
    """Give a part the spare wire of a joint cut, which lives from its first member to its last.

    Args:
        part: One side of the joint cut.
        members: The numbers of the member cuts.
        spare: The number of the new wire.
        closing: The end of the closing cut that measures the new wire.
    """
    ops: list[Op] = list(part.ops)
    positions = [i for i, op in enumerate(ops) if isinstance(op, CutEnd) and op.end.cut in members]
    for position in positions:
        ops[position] = ops[position].replace(wires=(*ops[position].wires, spare))
    ops.insert(positions[-1] + 1, CutEnd((spare,), closing))
    ops.insert(positions[0], Unitary((spare,), ROTATIONS[X].conj().T))
    part.ops = ops
    part.width += 1
    part.spares += 1
    part.ends.append(closing)
    part.wires.add(spare)
