"""Find the diagonal ports that need no mid-circuit measurement.

Such a port acts along Z, so it can be moved past every gate that does too. If only
one-qubit gates are then left on its wire, they are its *tail*: the port is measured at the end,
and the tail is applied to the outcome classically.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from ...common.arrays import ComplexArray
from ...common.gates import kron
from ...common.letters import PAULIS, Z
from ...program.ops import CutEnd, End, Gate, Op, Read, Unitary


def split_tails(ops: list[Op], ends: Collection[End]) -> tuple[list[Op], dict[End, list[Op]]]:
    """Move diagonal ports to the ends of their wires, where they commute with the gates between.

    Args:
        ops: The operations of a part.
        ends: The diagonal ports that may move. Only the last port on a wire can.

    Returns:
        The operations without the tails, and each moved port's tail, which ends in the wire's
        ``Read`` if it has one.
    """
    wire_positions: defaultdict[int, list[int]] = defaultdict(list)
    for position, op in enumerate(ops):
        for wire in op.wires:
            wire_positions[wire].append(position)
    removed: set[int] = set()
    moved: list[Op] = []
    tails: dict[End, list[Op]] = {}
    for wire, positions in wire_positions.items():
        steps = [(step, ops[position]) for step, position in enumerate(positions)]
        ports = [(step, op) for step, op in steps if isinstance(op, CutEnd)]
        if not ports:
            continue
        port_step, port = ports[-1]
        if port.end not in ends:
            continue
        later = positions[port_step + 1 :]
        later_ops = [ops[position] for position in later]
        tail_start = len(later)
        while tail_start and _belongs_in_tail(later_ops[tail_start - 1]):
            tail_start -= 1
        frame = _frame(later_ops[:tail_start], wire)
        if frame is not None:
            removed.update([positions[port_step], *later[tail_start:]])
            if tail_start:
                moved.append(Unitary((wire,), frame.conj().T))
            moved.append(port)
            tails[port.end] = [Unitary((wire,), frame), *later_ops[tail_start:]]
    return [op for position, op in enumerate(ops) if position not in removed] + moved, tails


def _belongs_in_tail(op: Op) -> bool:
    return op.is_local or isinstance(op, Read)


def _frame(ops: list[Op], wire: int) -> ComplexArray | None:
    """Return the one-qubit gate that takes Z to a port's axis after some operations on its wire.

    The result is ``None`` if the port cannot be moved past all the operations.
    """
    frame = np.eye(2, dtype=complex)
    for op in ops:
        if not isinstance(op, Gate) or op.condition:
            return None
        if op.is_local and isinstance(op, Unitary):
            frame = op.matrix @ frame
            continue
        factors = [
            frame @ PAULIS[Z] @ frame.conj().T if op_wire == wire else PAULIS[0]
            for op_wire in op.wires
        ]
        axis = kron(*factors) if len(factors) == 2 else factors[0]
        if abs(axis @ op.generator - op.generator @ axis).max() > 1e-10:
            return None
    return frame
