"""Merge runs of bound gates on one wire or on one pair, so that each is priced as a whole."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError

from ..common.arrays import ComplexArray
from ..common.gates import kron, reverse_qubits, undo_rounding, zz_angles, zz_form
from ..common.letters import Z
from ..common.progress import ticking
from .ops import CutOp, Gate, Op, Rotation, Unitary
from .symmetries import ANY, symmetries

_IDENTITY = np.eye(2, dtype=complex)
_CX = np.eye(4)[[0, 3, 2, 1]]
_SWAP_ROWS = [0, 2, 1, 3]
"""The order of rows that turns the matrix of a two-qubit gate into that gate and then a swap."""


def merge_runs(ops: list[Op], num_wires: int, *, keep_layers: bool = False) -> list[Op]:
    """Multiply out runs of gates. Gates before and after a pair's run stay outside it.

    Args:
        ops: The operations, in the order in which they run.
        num_wires: The number of wires that they act on.
        keep_layers: Whether to keep a gate of one layer of commuting gates apart from a gate of the
            next. Which two could be joined is an accident of the order, and their product would
            commute with neither layer.
    """
    merged: list[Op | None] = []
    # The positions in `merged` of the operations on each wire.
    stacks: list[list[int]] = [[] for _ in range(num_wires)]

    def top(wire: int, depth: int = 1) -> Op | None:
        """Return the operation that is ``depth`` from the end of a wire, if there is one."""
        stack = stacks[wire]
        return merged[stack[-depth]] if len(stack) >= depth else None

    def pop(wire: int) -> Op:
        """Remove and return the last operation on a wire, which must act on no other wire."""
        position = stacks[wire].pop()
        op, merged[position] = merged[position], None
        assert op is not None
        return op

    def extend_pair(op: Unitary) -> bool:
        """Merge a two-qubit gate into the last run on its pair, and return whether that worked."""
        first_wire, second_wire = op.wires
        # On each wire, a one-qubit gate may lie between the run and this gate.
        depths = [2 if last and last.is_local else 1 for last in map(top, op.wires)]
        run = top(first_wire, depths[0])
        if not isinstance(run, Unitary) or run is not top(second_wire, depths[1]):
            return False
        if run.mark != op.mark or run.condition:
            return False
        position = stacks[first_wire][-depths[0]]
        between = [
            top(wire) if depth == 2 else None for wire, depth in zip(op.wires, depths, strict=True)
        ]
        if any(isinstance(gate, Rotation) for gate in between):
            if between[0] or not _conjugates_rz(run, between[1], op):
                return False
            rotation = pop(second_wire)
            sources: Any = (run.sources, rotation.sources, op.sources)
            merged[position] = rotation.replace(wires=op.wires, mark=op.mark, sources=sources)
            return True
        if (
            keep_layers
            and all(between)
            and any(_share_axis(run, top(wire, 3), wire) for wire in op.wires)
        ):
            return False
        sources = run.sources
        local_gates = [_IDENTITY, _IDENTITY]
        for side, gate in enumerate(between):
            if isinstance(gate, Unitary):
                local_gates[side] = gate.matrix
                sources = (sources, pop(op.wires[side]).sources)
        matrix = op.matrix @ kron(*local_gates) if any(between) else op.matrix
        matrix = (matrix if run.wires == op.wires else reverse_qubits(matrix)) @ run.matrix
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


def _share_axis(gate: Gate, other: Op | None, wire: int) -> bool:
    """Return whether ``other`` is a two-qubit gate with the same axis as ``gate`` on a wire."""
    if not isinstance(other, Gate) or len(other.wires) == 1:
        return False
    first, second = (symmetries(op)[0][op.wires.index(wire)] for op in (gate, other))
    return first == second != ANY


def _conjugates_rz(before: Unitary, middle: Op | None, after: Unitary) -> bool:
    """Return whether three gates are ``cx rz cx``, which is one ZZ rotation whatever its angle."""
    return (
        isinstance(middle, Rotation)
        and middle.axis == Z
        and before.wires == after.wires
        and all(np.array_equal(op.matrix, _CX) for op in (before, after))
    )


def price_runs(
    ops: list[Op], num_wires: int, *, keep_swaps: bool = False
) -> tuple[list[Op], list[int]]:
    """Find the ZZ rotations in each two-qubit gate, and turn swaps into relabellings of the wires.

    An unmarked gate of three rotations gives up a swap if at most one rotation then remains. A gate
    without rotations becomes two one-qubit gates.

    Args:
        ops: The operations, with their runs merged.
        num_wires: The number of wires that they act on.
        keep_swaps: Whether swaps must stay gates.

    Returns:
        The new operations; and for each wire, the wire that now holds its final state.
    """
    angles_by_matrix: dict[bytes, tuple[float, ...]] = {}

    def angles_of(matrix: ComplexArray) -> tuple[float, ...]:
        """Return the ZZ angles of a matrix, decomposing each distinct matrix once."""
        key = matrix.tobytes()
        if key not in angles_by_matrix:
            angles_by_matrix[key] = zz_angles(matrix)
        return angles_by_matrix[key]

    priced = []
    wire_of = list(range(num_wires))
    any_swapped = False
    for op in ticking(ops):
        old_wires = op.wires
        if any_swapped:
            op = op.replace(wires=tuple([wire_of[wire] for wire in old_wires]))
        if not isinstance(op, Unitary) or len(old_wires) == 1 or op.condition:
            priced.append(op)
            continue
        matrix = op.matrix
        swapped = False
        try:
            # Try each decomposition that may be needed below.
            if len(angles_of(matrix)) == 3 and not op.mark:
                angles_of(matrix[_SWAP_ROWS])
        except QiskitError:
            # Weyl's decomposition needs about 13 decimals, where a UnitaryGate may have 8.
            matrix = undo_rounding(matrix)
        angles = angles_of(matrix)
        may_relabel = len(angles) == 3 and not (op.mark or keep_swaps)
        if may_relabel and len(angles_of(matrix[_SWAP_ROWS])) <= 1:
            matrix = matrix[_SWAP_ROWS]
            angles = angles_of(matrix)
            swapped = any_swapped = True
            wire_of[old_wires[0]], wire_of[old_wires[1]] = op.wires[::-1]
        if angles:
            priced.append(op.replace(matrix=matrix, angles=angles, swapped=swapped))
        else:
            (layer,), _ = zz_form(matrix)
            priced += [Unitary((wire,), gate) for wire, gate in zip(op.wires, layer, strict=True)]
    return priced, wire_of
