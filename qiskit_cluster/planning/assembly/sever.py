"""Replace the marks in a list of operations by the two ends of each cut."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.gates import clifford_zz_form, zz_form
from ...common.progress import ticking
from ...cuts.marks import Mark
from ...program.ops import CutEnd, CutOp, End, Op, Rotation, Unitary


@dataclass
class Severed:
    """Operations with every marked cut made.

    Attributes:
        expanded: The original operations, with a ``CutOp`` for each rotation of a marked gate.
        cuts: Each ``CutOp``, by its position in ``expanded``.
        ops: The expanded operations, with two ``CutEnd`` in place of each ``CutOp``. The segment
            of a wire after a wire cut is a new wire.
        origins: For each of ``ops``, the position of the original operation that it comes from.
        segments: For each wire that was cut, the new wires that continue it, in order.
    """

    expanded: list[Op] = field(default_factory=list)
    cuts: dict[int, CutOp] = field(default_factory=dict)
    ops: list[Op] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    segments: dict[int, list[int]] = field(default_factory=dict)

    def last_segment(self, wire: int) -> int:
        """Return the wire on which an original wire goes on after all its cuts so far."""
        return self.segments[wire][-1] if wire in self.segments else wire


def sever(ops: Sequence[Op], num_wires: int, clifford: bool = False) -> Severed:
    """Make the marked cuts in a list of operations.

    Args:
        ops: The operations, with their marks.
        num_wires: The number of wires before cutting. A wire cut with the number ``c`` starts the
            new wire ``num_wires + c``.
        clifford: Whether a Clifford gate must be written with Clifford gates around its cuts.
    """
    severed = Severed()
    segments = severed.segments
    for origin, original in enumerate(ticking(ops)):
        mark = original.mark
        expansion = _expand_marked(original, mark, clifford) if mark else (original,)
        for op in expansion:
            wires = tuple(map(severed.last_segment, op.wires)) if segments else op.wires
            if isinstance(op, CutOp):
                cut = len(severed.cuts)
                if op.mark.kind.splits_wire:
                    segments.setdefault(op.wires[0], []).append(num_wires + cut)
                    wires += (num_wires + cut,)
                severed.ops += [CutEnd((wire,), End(cut, side)) for side, wire in enumerate(wires)]
                severed.origins += [origin, origin]
                severed.cuts[len(severed.expanded)] = op
            else:
                severed.ops.append(op if wires == op.wires else op.replace(wires=wires))
                severed.origins.append(origin)
            severed.expanded.append(op)
    return severed


def _expand_marked(op: Op, mark: Mark, clifford: bool) -> list[Op]:
    """Write a marked gate as cut ZZ rotations between one-qubit gates. A ``CutOp`` is kept."""
    if isinstance(op, Rotation):
        return [CutOp(op.wires, slot=op.slot, mark=mark)]
    if not isinstance(op, Unitary):
        return [op]
    decompose = clifford_zz_form if clifford else zz_form
    layers, angles = decompose(op.matrix)
    ops: list[Op] = []
    for i, local_gates in enumerate(layers):
        ops += [
            Unitary((wire,), matrix) for wire, matrix in zip(op.wires, local_gates, strict=True)
        ]
        ops += [CutOp(op.wires, angle, mark=mark) for angle in angles[i : i + 1]]
    return ops
