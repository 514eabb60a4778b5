"""The best path of a given length through a sparse coupling map.

Qiskit's search for a layout gives up on a chain that takes most of a heavy-hex device, and routes
it. This one is exact: dynamic programming over the edges in turn. Its state says, for each vertex
that has edges both behind and ahead, how the path so far meets it (Knuth's "simpath").
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..common.arrays import FloatArray
from ..common.progress import ticking

_FREE, _FULL, _END = -1, -2, -3
"""A vertex has no edge of the path; two; or one, on a piece that ends at a finished vertex. With
one on any other piece, its state is the vertex at the piece's other end."""
_WIDEST = 9
"""The most such vertices. Heavy hex has 6 or 7, and the states triple with each."""
_DONE = None

_State = tuple[int, ...] | None
Edge = tuple[int, int]


def best_path(costs: Mapping[Edge, float], size: int) -> list[int] | None:
    """The path on some number of vertices whose edges cost least, if one is found."""
    edges = sorted(costs, key=lambda edge: (max(edge), min(edge)))
    last = {vertex: step for step, edge in enumerate(edges) for vertex in edge}
    # For each state, the least cost of each number of edges, and those edges as bits.
    table: dict[_State, tuple[FloatArray, np.ndarray]] = {
        (): (np.append(0, np.full(size - 1, np.inf)), np.zeros(size, dtype=object))
    }
    frontier: list[int] = []
    for step, edge in enumerate(ticking(edges)):
        widened = [*frontier, *(vertex for vertex in edge if vertex not in frontier)]
        if len(widened) > _WIDEST:
            return None
        following: dict[_State, tuple[FloatArray, np.ndarray]] = {}
        kept = [vertex for vertex in widened if last[vertex] > step]
        for state, (cost, used) in table.items():
            if state is _DONE:
                _keep(following, _DONE, cost, used)
                continue
            mates = dict.fromkeys(widened, _FREE) | dict(zip(frontier, state, strict=True))
            for after in _closed(dict(mates), kept, False):
                _keep(following, after, cost, used)
            if (joined := _joined(mates, *edge)) is not None:
                for after in _closed(mates, kept, joined):
                    longer = np.append(np.inf, cost[:-1] + costs[edge])
                    _keep(following, after, longer, np.roll(used, 1) + (1 << step))
        table, frontier = following, kept
    if _DONE not in table or not np.isfinite(table[_DONE][0][-1]):
        return None
    return _walk([edge for step, edge in enumerate(edges) if table[_DONE][1][-1] >> step & 1])


def _keep(
    table: dict[_State, tuple[FloatArray, np.ndarray]],
    state: _State,
    cost: FloatArray,
    used: np.ndarray,
) -> None:
    if state in table:
        better = cost < table[state][0]
        cost, used = np.minimum(cost, table[state][0]), np.where(better, used, table[state][1])
    table[state] = cost, used


def _joined(mates: dict[int, int], a: int, b: int) -> bool | None:
    """Add an edge. Says whether that completes the path, or ``None`` if it cannot be added."""
    if _FULL in (mates[a], mates[b]) or mates[a] == b:
        return None
    first, second = (own if mates[own] == _FREE else mates[own] for own in (a, b))
    mates[a] = mates[b] = _FULL
    mates |= {end: other for end, other in ((first, second), (second, first)) if end != _END}
    return first == second == _END


def _closed(mates: dict[int, int], kept: list[int], is_complete: bool) -> list[_State]:
    """The state once only some vertices are kept, in a list that is empty if no path can follow."""
    for vertex in [own for own in mates if own not in kept]:
        if (mate := mates.pop(vertex)) >= 0:
            mates[mate] = _END
        elif mate == _END:
            if is_complete:
                return []
            is_complete = True
    state = tuple([mates[vertex] for vertex in kept])
    if is_complete:
        return [_DONE] if all(mate in (_FREE, _FULL) for mate in state) else []
    return [state] if state.count(_END) <= 2 else []


def _walk(edges: list[Edge]) -> list[int]:
    neighbours: dict[int, list[int]] = {}
    for a, b in (*edges, *(edge[::-1] for edge in edges)):
        neighbours.setdefault(a, []).append(b)
    path = [min(vertex for vertex, own in neighbours.items() if len(own) == 1)]
    while len(path) < len(neighbours):
        path += [other for other in neighbours[path[-1]] if other not in path[-2:]]
    return path
