"""Qubit reuse: order operations so that few wires are alive at once, then share qubits."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence

from ...common.progress import tick
from ...program.ops import Op, Reset

Scheduler = Callable[[Sequence[Op], int], list[Op] | None]
"""Orders operations to keep at most some number of wires alive, if it can."""


def schedule(ops: Sequence[Op], max_qubits: int) -> list[Op] | None:
    """Order operations to keep at most ``max_qubits`` wires alive, or return ``None``.

    Whatever can run on the living wires runs. Then one more wire is started, on behalf of the
    living wire that needs the fewest new ones to reach its end.
    """
    queues: defaultdict[int, deque[int]] = defaultdict(deque)
    flag: dict[int, int] = {}
    needs: defaultdict[int, int] = defaultdict(int)
    for position, op in enumerate(ops):
        past = 0
        for wire in op.wires:
            past |= flag.setdefault(wire, 1 << len(flag))
        for used in op.resources:
            past |= needs[used]
        for used in op.resources:
            needs[used] = past
            queues[used].append(position)

    def blocker(position: int) -> int | None:
        for used in ops[position].resources:
            if queues[used][0] != position or (used >= 0 and used not in alive):
                return used
        return None

    ordered: list[Op] = []
    alive: dict[int, None] = {}
    started = 0
    openers = iter(sorted(flag, key=lambda wire: needs[wire].bit_count()))
    while len(ordered) < len(ops):
        tick()
        if len(alive) == max_qubits:
            return None
        wire = min(alive, key=lambda w: (needs[w] & ~started).bit_count(), default=-1)
        if not alive:
            wire = next(w for w in openers if queues[w])
        while wire in alive or wire < 0:
            waited_for = blocker(queues[wire][0])
            assert waited_for is not None
            wire = waited_for
        alive[wire] = None
        started |= flag[wire]
        stack = [wire]
        while stack:
            if (queue := queues[stack.pop()]) and blocker(queue[0]) is None:
                ordered.append(op := ops[queue[0]])
                for used in op.resources:
                    queues[used].popleft()
                    stack.append(used)
                    if not queues[used]:
                        alive.pop(used, None)
    return ordered


def assign_qubits(ops: Sequence[Op], *, reuse: bool) -> tuple[list[Op], int]:
    """Put wires on qubits counted from 0; with ``reuse``, on freed ones after a reset."""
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
                    qubit_of[wire], width = width, width + 1
        placed.append(op.replace(wires=tuple([qubit_of[wire] for wire in op.wires]), sources=()))
        for wire in op.wires if reuse else ():
            remaining[wire] -= 1
            if not remaining[wire]:
                heapq.heappush(free, qubit_of[wire])
    return placed, width
