"""Reorder gates that commute, so that wires start late and end early.

Along a wire, the operations fall into *blocks* that commute with the same Pauli there. Only the
order of the blocks binds, so nothing here depends on the order in which a block was written. A wire
can end once all the wires in the past of its last block have started. What is left is to find the
order of endings that keeps the fewest wires alive: for one layer of gates, the graph's pathwidth.
"""

from __future__ import annotations

import functools
import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...common.progress import ticking
from ...program.ops import Gate, Op
from ...program.symmetries import ANY, symmetries
from .cones import members

_BRANCHES = 4
"""The wires that a state of the search tries to end next: those that need the fewest new ones."""
_BEAM, _WIDE_BEAM = 2, 48
"""States kept for each number of started wires: at first, and after a near miss."""
_NEAR_MISS = 1.4
"""Of the limit. The wide search gains up to about this factor on random graphs."""
_FEW_WIRES = 200
"""Up to here every wire is tried next; beyond it only the living, which takes linear time."""


@dataclass(eq=False)
class _Block:
    """Operations that commute on one wire.

    Attributes:
        past: The wires that must have started before it can be finished, as bits.
        stage: The first ending of a wire that waits for it.
    """

    axis: int
    previous: _Block | None
    past: int = 0
    depth: int = 0
    stage: float = math.inf


def reordered(ops: Sequence[Op], max_qubits: int) -> tuple[list[Op], int]:
    """Equivalent operations with few wires alive at once, and how many those are at most."""
    wires = sorted({wire for op in ops for wire in op.wires})
    flag = {wire: 1 << number for number, wire in enumerate(wires)}
    last: dict[int, _Block] = {}
    blocks, depths = [], []
    for op in ticking(ops):
        own, past, depth = [], flag[op.wires[0]] | flag[op.wires[-1]], 0
        for used, axis in zip(op.resources, _axes(op), strict=True):
            block = last.get(used)
            if block is None or axis == ANY or axis != block.axis:
                last[used] = block = _Block(axis, block)
            if before := block.previous:
                past, depth = past | before.past, max(depth, before.depth + 1)
            own.append(block)
        for block in own:
            block.past, block.depth = block.past | past, max(block.depth, depth)
        blocks.append(own)
        depths.append(depth)
    needs = tuple(last[wire].past for wire in wires)
    width, endings = _search(needs, _BEAM, 0)
    if max_qubits < width <= _NEAR_MISS * max_qubits + 1 and len(wires) <= _FEW_WIRES:
        width, endings = min((width, endings), _search(needs, _WIDE_BEAM, max_qubits))
    for stage, number in enumerate(endings):
        last[wires[number]].stage = stage
    keys = []
    for position in reversed(range(len(ops))):
        needed = min(block.stage for block in blocks[position])
        for block in blocks[position]:
            if block.previous:
                block.previous.stage = min(block.previous.stage, needed)
        keys.append((needed, depths[position], sorted(ops[position].wires), position))
    return [ops[key[-1]] for key in sorted(keys)], width


def schedule_freely(ops: Sequence[Op], max_qubits: int) -> list[Op] | None:
    """As :func:`~.reuse.schedule`, but free to reorder gates that commute."""
    ordered, width = reordered(ops, max_qubits)
    return ordered if width <= max_qubits else None


@functools.lru_cache(1024)
def _search(needs: tuple[int, ...], beam: int, enough: int) -> tuple[int, list[int]]:
    """The most wires alive, and the order in which they end, by a beam search.

    A state is the set of started wires, since every wire whose needs are met may as well end.

    Args:
        enough: A peak up to this is as good as any lower one.
    """
    size = len(needs)
    # By the number of started wires, and then their set: the peak, the ended wires, their order.
    levels: list[dict[int, tuple[int, int, tuple]]] = [{} for _ in range(size + 1)]
    levels[0][0] = (0, 0, ())
    for count, level in ticking(enumerate(levels[:-1])):
        best = heapq.nsmallest(
            beam, level.items(), key=lambda x: (max(x[1][0], enough), -x[1][1].bit_count())
        )
        level.clear()
        for started, (peak, ended, path) in best:
            living = started & ~ended
            tried = living if living and size > _FEW_WIRES else ~ended & (1 << size) - 1
            options = dict.fromkeys(started | needs[wire] for wire in members(tried))
            for after in heapq.nsmallest(_BRANCHES + beam * (not count), options, int.bit_count):
                ending = [wire for wire in members(after & ~ended) if not needs[wire] & ~after]
                highest = max(peak, after.bit_count() - ended.bit_count())
                known = levels[after.bit_count()]
                if after not in known or highest < known[after][0]:
                    known[after] = highest, ended | sum(1 << w for w in ending), (path, ending)
    ((peak, _, path),) = levels[-1].values()
    order: list[int] = []
    while path:
        path, ending = path
        order += reversed(ending)
    return peak, order[::-1]


def has_commuting_gates(ops: Sequence[Op]) -> bool:
    """Whether some two-qubit gates that follow each other on a wire could change places."""
    last: dict[int, int] = {}
    between: defaultdict[int, list[Op]] = defaultdict(list)
    for op in ops:
        if len(op.wires) == 1:
            between[op.wires[0]].append(op)
            continue
        for wire, axis in zip(op.wires, _axes(op), strict=False):
            others = between.pop(wire, ())
            if axis == last.get(wire) != ANY and all(_axes(other)[0] == axis for other in others):
                return True
            last[wire] = axis
    return False


def _axes(op: Op) -> tuple[int, ...]:
    """For each of an operation's resources, the Pauli that it commutes with there."""
    if isinstance(op, Gate) and not op.condition:
        return symmetries(op)[0]
    return (ANY,) * len(op.resources)
