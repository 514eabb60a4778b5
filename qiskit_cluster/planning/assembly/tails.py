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
    """Move what can be moved of some diagonal ports to the ends of their wires.

    Returns:
        The operations without the tails, and each moved port's tail, which ends in the wire's
        ``Read`` if it has one.
    """
    along: defaultdict[int, list[int]] = defaultdict(list)
    for position, op in enumerate(ops):
        for wire in op.wires:
            along[wire].append(position)
    removed: set[int] = set()
    moved: list[Op] = []
    tails: dict[End, list[Op]] = {}
    for wire, positions in along.items():
        found = [(i, at) for i, p in enumerate(positions) if isinstance(at := ops[p], CutEnd)]
        if not found or found[-1][1].end not in ends:
            continue
        last, port = found[-1]
        after = positions[last + 1 :]
        end = len(after)
        while end and (ops[after[end - 1]].is_local or isinstance(ops[after[end - 1]], Read)):
            end -= 1
        frame = _frame([ops[position] for position in after[:end]], wire)
        if frame is not None:
            removed.update([positions[last], *after[end:]])
            moved += [Unitary((wire,), frame.conj().T)] * bool(end) + [port]
            tails[port.end] = [Unitary((wire,), frame), *(ops[p] for p in after[end:])]
    return [op for position, op in enumerate(ops) if position not in removed] + moved, tails


def _frame(ops: list[Op], wire: int) -> ComplexArray | None:
    """The gate that takes Z to the port's axis after some gates, if it commutes past them all."""
    frame = np.eye(2, dtype=complex)
    for op in ops:
        if not isinstance(op, Gate) or op.condition:
            return None
        if op.is_local and isinstance(op, Unitary):
            frame = op.matrix @ frame
            continue
        factors = [frame @ PAULIS[Z] @ frame.conj().T if w == wire else PAULIS[0] for w in op.wires]
        axis = kron(*factors) if len(factors) == 2 else factors[0]
        if abs(axis @ op.generator - op.generator @ axis).max() > 1e-10:
            return None
    return frame
