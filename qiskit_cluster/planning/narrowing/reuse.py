"""Qubit reuse: order operations so that few wires are alive at once, then share qubits."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence

from ...common.progress import tick
from ...program.ops import Op, Reset

Scheduler = Callable[[Sequence[Op], int], list[Op] | None]
"""A function that orders operations to keep at most some wires alive, or returns ``None``."""


def schedule(ops: Sequence[Op], max_qubits: int) -> list[Op] | None:
    """Order operations to keep at most ``max_qubits`` wires alive, or return ``None``.

    Whatever can run on the living wires runs. Then one more wire is started, on behalf of the
    living wire that needs the fewest new ones to reach its end.
    """
    # A resource is a wire, or a classical bit under a negative number. Each has a queue of the
    # positions of its operations, and needs the wires in the past of the last of them, as bits.
    queues: defaultdict[int, deque[int]] = defaultdict(deque)
    flag: dict[int, int] = {}
    needs: defaultdict[int, int] = defaultdict(int)
    for position, op in enumerate(ops):
        past = 0
        for wire in op.wires:
            past |= flag.setdefault(wire, 1 << len(flag))
        for resource in op.resources:
            past |= needs[resource]
        for resource in op.resources:
            needs[resource] = past
            queues[resource].append(position)

    def blocker(position: int) -> int | None:
        """Return a resource that an operation must wait for, or ``None`` if it can run."""
        for resource in ops[position].resources:
            if queues[resource][0] != position or (resource >= 0 and resource not in alive):
                return resource
        return None

    ordered: list[Op] = []
    alive: dict[int, None] = {}
    started = 0
    openers = iter(sorted(flag, key=lambda wire: needs[wire].bit_count()))
    while len(ordered) < len(ops):
        tick()
        if len(alive) == max_qubits:
            return None
        wire = min(alive, key=lambda wire: (needs[wire] & ~started).bit_count(), default=-1)
        if not alive:
            wire = next(opener for opener in openers if queues[opener])
        while wire in alive or wire < 0:
            waited_for = blocker(queues[wire][0])
            assert waited_for is not None
            wire = waited_for
        alive[wire] = None
        started |= flag[wire]
        stack = [wire]
        while stack:
            queue = queues[stack.pop()]
            if queue and blocker(queue[0]) is None:
                op = ops[queue[0]]
                ordered.append(op)
                for resource in op.resources:
                    queues[resource].popleft()
                    stack.append(resource)
                    if not queues[resource]:
                        alive.pop(resource, None)
    return ordered


def assign_qubits(ops: Sequence[Op], *, reuse: bool) -> tuple[list[Op], int]:
    """Put wires on qubits that are counted from 0.

    Args:
        ops: The operations, in the order in which they will run.
        reuse: Whether a new wire takes the qubit of one that has ended, after a reset.

    Returns:
        The operations on qubits, with any such resets, and the number of qubits.
    """
    remaining = Counter(wire for op in ops for wire in op.wires)
    qubit_of: dict[int, int] = {}
    free: list[int] = []
    placed: list[Op] = []
    width = 0
    for op in ops:
        for wire in op.wires:
            if wire not in qubit_of:
                if free:
                    qubit_of[wire] = heapq.heappop(free)
                    placed.append(Reset((qubit_of[wire],)))
                else:
                    qubit_of[wire] = width
                    width += 1
        placed.append(op.replace(wires=tuple([qubit_of[wire] for wire in op.wires]), sources=()))
        for wire in op.wires if reuse else ():
            remaining[wire] -= 1
            if not remaining[wire]:
                heapq.heappush(free, qubit_of[wire])
    return placed, width
