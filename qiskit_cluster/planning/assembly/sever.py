"""Replace the marks in a list of operations by ports, and find the pieces that result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.gates import zz_form
from ...common.letters import Z
from ...cuts.bonds import gamma
from ...program.ops import Code, Op
from ..constraints import Constraints
from ..partition.graph import components


@dataclass
class Severed:
    """Operations with every marked cut made. Cut ``c`` has the ports ``2 c`` and ``2 c + 1``.

    Attributes:
        expanded: The given operations, with each marked gate written as marked ZZ rotations.
        cuts: The position in ``expanded`` of each cut.
        ops: The same with ports for cuts. The part of a wire after a cut is a new wire.
        origins: For each of ``ops``, the position of the given operation that it comes from.
        ends: The last part of each wire that was cut.
    """

    expanded: list[Op] = field(default_factory=list)
    cuts: list[int] = field(default_factory=list)
    ops: list[Op] = field(default_factory=list)
    origins: list[int] = field(default_factory=list)
    ends: dict[int, int] = field(default_factory=dict)


@dataclass
class Piece:
    """Operations that gates and classical bits connect, given by their positions."""

    positions: list[int]
    width: int


def sever(ops: Sequence[Op], num_wires: int) -> Severed:
    """Make the marked cuts. New wires are numbered from ``num_wires``."""
    result = Severed()
    ends = result.ends
    for origin, given in enumerate(ops):
        for op in _rotations(given) if given.mark else (given,):
            wires = tuple([ends.get(wire, wire) for wire in op.wires]) if ends else op.wires
            if op.mark or op.code is Code.CUT_WIRE:
                if not op.mark:
                    ends[op.wires[0]] = num_wires + len(result.cuts)
                    wires += (ends[op.wires[0]],)
                port = 2 * len(result.cuts)
                result.ops += [Op(Code.PORT, (w,), index=port + i) for i, w in enumerate(wires)]
                result.origins += [origin, origin]
                result.cuts.append(len(result.expanded))
            else:
                result.ops.append(op if wires == op.wires else op._replace(wires=wires))
                result.origins.append(origin)
            result.expanded.append(op)
    return result


def _rotations(gate: Op) -> list[Op]:
    if gate.matrix is None:
        return [gate]
    layers, angles = zz_form(gate.matrix)
    ops = []
    for i, layer in enumerate(layers):
        ops += [Op(Code.UNITARY, (wire,), m) for wire, m in zip(gate.wires, layer, strict=True)]
        if i < len(angles):
            ops.append(Op(Code.ROTATION, gate.wires, axis=Z, angles=(angles[i],), mark=gate.mark))
    return ops


def gammas(op: Op, constraints: Constraints) -> list[float]:
    """Gamma of each cut that cutting at an operation makes; for an unbound angle, the dearest."""
    if op.code is Code.CUT_WIRE:
        return [gamma(None)]
    sine = constraints.sines[op.index] if constraints.sines and op.index >= 0 else 1.0
    return [gamma(angle) for angle in op.angles or (math.asin(sine),)]


def resources(op: Op) -> Sequence[int]:
    """The wires that an operation uses, and as ``~bit`` the classical bits."""
    if op.condition or op.code is Code.MEASURE:
        return [*op.wires, *(~bit for bit in op.bits)]
    return op.wires


def pieces(ops: Sequence[Op]) -> list[Piece]:
    """Split operations into the sets that nothing connects, in the order of their first."""
    number: dict[int, int] = {}
    pairs = set()
    for op in ops:
        first, *others = [number.setdefault(used, len(number)) for used in resources(op)]
        for other in others:
            pairs.add((first, other))
    labels = components(len(number), pairs)
    found = [Piece([], 0) for _ in range(max(labels, default=-1) + 1)]
    for used, label in zip(number, labels, strict=True):
        found[label].width += used >= 0
    for position, op in enumerate(ops):
        found[labels[number[op.wires[0]]]].positions.append(position)
    return found
