"""Merge runs of bound gates on one wire or on one pair, so that each is priced as a whole."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError

from ..common.arrays import ComplexArray
from ..common.gates import exchanged, kron, unrounded, zz_angles, zz_form
from ..common.letters import Z
from ..common.progress import ticking
from .ops import CutOp, Gate, Op, Rotation, Unitary
from .symmetries import ANY, symmetries

_IDENTITY = np.eye(2, dtype=complex)
_CX = np.eye(4)[[0, 3, 2, 1]]
_SWAP_ROWS = [0, 2, 1, 3]


def merge_runs(ops: list[Op], num_wires: int, *, keep_layers: bool = False) -> list[Op]:
    """Multiply out runs of gates. Gates before and after a pair's run stay outside it.

    Args:
        keep_layers: Do not join a gate of one layer of commuting gates to one of the next. Which
            two could be joined is an accident of the order, and the result commutes with neither.
    """
    merged: list[Op | None] = []
    # The positions in `merged` of the operations on each wire.
    stacks: list[list[int]] = [[] for _ in range(num_wires)]

    def top(wire: int, depth: int = 1) -> Op | None:
        stack = stacks[wire]
        return merged[stack[-depth]] if len(stack) >= depth else None

    def pop(wire: int) -> Op:
        position = stacks[wire].pop()
        op, merged[position] = merged[position], None
        assert op is not None
        return op

    def extend_pair(op: Unitary) -> bool:
        depths = [2 if (last := top(wire)) and last.is_local else 1 for wire in op.wires]
        (a, b), run = op.wires, top(op.wires[0], depths[0])
        if not isinstance(run, Unitary) or run is not top(b, depths[1]):
            return False
        if run.mark != op.mark or run.condition:
            return False
        position = stacks[a][-depths[0]]
        between = [
            top(w) if depth == 2 else None for w, depth in zip(op.wires, depths, strict=True)
        ]
        if any(isinstance(gate, Rotation) for gate in between):
            if between[0] or not _conjugates_rz(run, between[1], op):
                return False
            rotation = pop(b)
            sources: Any = (run.sources, rotation.sources, op.sources)
            merged[position] = rotation.replace(wires=op.wires, mark=op.mark, sources=sources)
            return True
        if keep_layers and all(between) and any(_commutes(run, top(w, 3), w) for w in op.wires):
            return False
        sources, layer = run.sources, [_IDENTITY, _IDENTITY]
        for side, gate in enumerate(between):
            if isinstance(gate, Unitary):
                layer[side] = gate.matrix
                sources = (sources, pop(op.wires[side]).sources)
        matrix = op.matrix @ kron(*layer) if any(between) else op.matrix
        matrix = (matrix if run.wires == op.wires else exchanged(matrix)) @ run.matrix
        merged[position] = run.replace(matrix=matrix, sources=(sources, op.sources))
        return True

    for op in ticking(ops):
        last = top(op.wires[0])
        if isinstance(op, CutOp) and isinstance(last, CutOp):
            continue
        if isinstance(op, Unitary) and not op.condition:
            if len(op.wires) == 2:
                if extend_pair(op):
                    continue
            elif isinstance(last, Unitary) and last.is_local:
                merged[stacks[op.wires[0]][-1]] = op.replace(
                    matrix=op.matrix @ last.matrix, sources=(last.sources, op.sources)
                )
                continue
        for wire in op.wires:
            stacks[wire].append(len(merged))
        merged.append(op)
    return [op for op in merged if op is not None]


def _commutes(gate: Gate, other: Op | None, wire: int) -> bool:
    """Whether the other is a two-qubit gate with the same axis on a wire that they share."""
    if not isinstance(other, Gate) or len(other.wires) == 1:
        return False
    first, second = (symmetries(op)[0][op.wires.index(wire)] for op in (gate, other))
    return first == second != ANY


def _conjugates_rz(before: Unitary, middle: Op | None, after: Unitary) -> bool:
    """Whether three gates are ``cx rz cx``, which is one ZZ rotation whatever its angle."""
    return (
        isinstance(middle, Rotation)
        and middle.axis == Z
        and before.wires == after.wires
        and all(np.array_equal(op.matrix, _CX) for op in (before, after))
    )


def price_runs(
    ops: list[Op], num_wires: int, *, keep_swaps: bool = False
) -> tuple[list[Op], list[int]]:
    """Find the ZZ rotations in each two-qubit gate, and take out those that only swap wires.

    Returns:
        The operations, and the wire on which each of the given wires' states now ends.
    """
    known: dict[bytes, tuple[float, ...]] = {}

    def angles_of(matrix: ComplexArray) -> tuple[float, ...]:
        key = matrix.tobytes()
        if key not in known:
            known[key] = zz_angles(matrix)
        return known[key]

    priced = []
    wire_of = list(range(num_wires))
    moved = False
    for op in ticking(ops):
        given = op.wires
        if moved:
            op = op.replace(wires=tuple([wire_of[wire] for wire in given]))
        if not isinstance(op, Unitary) or len(given) == 1 or op.condition:
            priced.append(op)
            continue
        matrix, swapped = op.matrix, False
        try:
            if len(angles_of(matrix)) == 3 and not op.mark:
                angles_of(matrix[_SWAP_ROWS])
        except QiskitError:
            # Weyl's decomposition needs about 13 decimals, where a UnitaryGate may have 8.
            matrix = unrounded(matrix)
        angles = angles_of(matrix)
        may_relabel = len(angles) == 3 and not (op.mark or keep_swaps)
        if may_relabel and len(angles_of(matrix[_SWAP_ROWS])) <= 1:
            matrix = matrix[_SWAP_ROWS]
            angles, swapped, moved = angles_of(matrix), True, True
            wire_of[given[0]], wire_of[given[1]] = op.wires[::-1]
        if angles:
            priced.append(op.replace(matrix=matrix, angles=angles, swapped=swapped))
        else:
            (layer,), _ = zz_form(matrix)
            priced += [Unitary((w,), gate) for w, gate in zip(op.wires, layer, strict=True)]
    return priced, wire_of
