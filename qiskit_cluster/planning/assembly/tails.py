"""Find the gate ports that need no mid-circuit measurement.

A port acts along Z, so it commutes with every gate that does, and can be moved past them. If only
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
from ...program.ops import Code, Op


def split_tails(ops: list[Op], ports: Collection[int]) -> tuple[list[Op], dict[int, list[Op]]]:
    """Move what can be moved of some gate ports to the ends of their wires.

    Returns:
        The operations without the tails, and each moved port's tail, which ends in the wire's
        ``READ`` if it has one.
    """
    along: defaultdict[int, list[int]] = defaultdict(list)
    for position, op in enumerate(ops):
        for wire in op.wires:
            along[wire].append(position)
    removed: set[int] = set()
    moved: list[Op] = []
    tails = {}
    for wire, positions in along.items():
        marks = [i for i, position in enumerate(positions) if ops[position].code is Code.PORT]
        if not marks or (port := ops[positions[marks[-1]]]).index not in ports:
            continue
        after = positions[marks[-1] + 1 :]
        end = len(after)
        while end and (ops[after[end - 1]].is_local or ops[after[end - 1]].code is Code.READ):
            end -= 1
        frame = _frame([ops[position] for position in after[:end]], wire)
        if frame is not None:
            removed.update([positions[marks[-1]], *after[end:]])
            moved += [Op(Code.UNITARY, (wire,), frame.conj().T)] * bool(end) + [port]
            tails[port.index] = [Op(Code.UNITARY, (wire,), frame), *(ops[p] for p in after[end:])]
    return [op for position, op in enumerate(ops) if position not in removed] + moved, tails


def _frame(ops: list[Op], wire: int) -> ComplexArray | None:
    """The gate that takes Z to the port's axis after some gates, if it commutes past them all."""
    frame = np.eye(2, dtype=complex)
    for op in ops:
        if op.code > Code.ROTATION or op.condition:
            return None
        if op.is_local and op.matrix is not None:
            frame = op.matrix @ frame
            continue
        factors = [frame @ PAULIS[Z] @ frame.conj().T if w == wire else PAULIS[0] for w in op.wires]
        axis = kron(*factors) if len(factors) == 2 else factors[0]
        if abs(axis @ op.generator - op.generator @ axis).max() > 1e-10:
            return None
    return frame
