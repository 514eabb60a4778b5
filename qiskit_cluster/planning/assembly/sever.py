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
        expanded: The given operations, with a ``CutOp`` for each rotation of a marked gate.
        cuts: Each ``CutOp``, by its position in ``expanded``.
        ops: The same with ends for cuts. The part of a wire after a cut is a new wire.
        origins: For each of ``ops``, the position of the given operation that it comes from.
        segments: The later parts of each wire that was cut.
    """

    expanded: list[Op] = field(default_factory=list)
    cuts: dict[int, CutOp] = field(default_factory=dict)
    ops: list[Op] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    segments: dict[int, list[int]] = field(default_factory=dict)

    def last_segment(self, wire: int) -> int:
        return self.segments[wire][-1] if wire in self.segments else wire


def sever(ops: Sequence[Op], num_wires: int, clifford: bool = False) -> Severed:
    """Make the marked cuts. New wires are numbered from ``num_wires``.

    Args:
        clifford: Whether a Clifford gate must be written with Clifford gates around its cuts.
    """
    result = Severed()
    segments = result.segments
    for origin, given in enumerate(ticking(ops)):
        for op in _expanded(given, given.mark, clifford) if given.mark else (given,):
            wires = tuple(map(result.last_segment, op.wires)) if segments else op.wires
            if isinstance(op, CutOp):
                cut = len(result.cuts)
                if op.mark.kind.splits_wire:
                    segments.setdefault(op.wires[0], []).append(num_wires + cut)
                    wires += (num_wires + cut,)
                result.ops += [CutEnd((wire,), End(cut, side)) for side, wire in enumerate(wires)]
                result.origins += [origin, origin]
                result.cuts[len(result.expanded)] = op
            else:
                result.ops.append(op if wires == op.wires else op.replace(wires=wires))
                result.origins.append(origin)
            result.expanded.append(op)
    return result


def _expanded(op: Op, mark: Mark, clifford: bool) -> list[Op]:
    if isinstance(op, Rotation):
        return [CutOp(op.wires, slot=op.slot, mark=mark)]
    if not isinstance(op, Unitary):
        return [op]
    layers, angles = (clifford_zz_form if clifford else zz_form)(op.matrix)
    ops: list[Op] = []
    for i, layer in enumerate(layers):
        ops += [Unitary((wire,), matrix) for wire, matrix in zip(op.wires, layer, strict=True)]
        ops += [CutOp(op.wires, angle, mark=mark) for angle in angles[i : i + 1]]
    return ops
