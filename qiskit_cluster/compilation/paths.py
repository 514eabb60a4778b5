"""Find the best path of a given length through a sparse coupling map.

Qiskit's search for a layout gives up on a chain that takes most of a heavy-hex device, and routes
it. This one is exact: dynamic programming over the edges in turn (Knuth's "simpath").

The *frontier* is the vertices that have edges both behind and ahead. The edges chosen so far form
pieces of a path, and a *state* says how they meet each vertex of the frontier, by its *mate*. The
mate of a piece's end is the vertex at its other end, unless it is one of the constants below.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..common.arrays import FloatArray
from ..common.progress import ticking

_FREE = -1
"""A vertex with this mate has no edge of the path."""
_FULL = -2
"""A vertex with this mate has two edges of the path."""
_END = -3
"""A vertex with this mate has one edge, on a piece whose other end has left the frontier."""
_WIDEST_FRONTIER = 9
"""The search gives up on a wider frontier than this. Heavy hex has 6 or 7 vertices in it, and the
states triple with each."""
_DONE = None
"""This is the state of a path that is complete."""

Edge = tuple[int, int]
_State = tuple[int, ...] | None
_Table = dict[_State, tuple[FloatArray, np.ndarray]]
"""For each state, two arrays are indexed by the number of edges chosen: the least cost, and the
edges that have that cost, as the bits of a Python integer."""


def best_path(costs: Mapping[Edge, float], size: int) -> list[int] | None:
    """Find the path on some number of vertices whose edges cost least.

    Args:
        costs: The cost of each edge of an undirected graph.
        size: The number of vertices on the path.

    Returns:
        The path's vertices in order, or ``None`` if there is no such path or the frontier gets too
        wide to search.
    """
    edges = sorted(costs, key=lambda edge: (max(edge), min(edge)))
    last_step = {vertex: step for step, edge in enumerate(edges) for vertex in edge}
    table: _Table = {(): (np.append(0, np.full(size - 1, np.inf)), np.zeros(size, dtype=object))}
    frontier: list[int] = []
    for step, edge in enumerate(ticking(edges)):
        widened = [*frontier, *(vertex for vertex in edge if vertex not in frontier)]
        if len(widened) > _WIDEST_FRONTIER:
            return None
        next_table: _Table = {}
        next_frontier = [vertex for vertex in widened if last_step[vertex] > step]
        for state, (cost, chosen) in table.items():
            if state is _DONE:
                _keep_cheapest(next_table, _DONE, cost, chosen)
                continue
            mates = dict.fromkeys(widened, _FREE) | dict(zip(frontier, state, strict=True))
            # The path either leaves this edge out, or takes it.
            for next_state in _narrowed(dict(mates), next_frontier, is_complete=False):
                _keep_cheapest(next_table, next_state, cost, chosen)
            is_complete = _add_edge(mates, *edge)
            if is_complete is not None:
                for next_state in _narrowed(mates, next_frontier, is_complete):
                    new_cost = np.append(np.inf, cost[:-1] + costs[edge])
                    new_chosen = np.roll(chosen, 1) + (1 << step)
                    _keep_cheapest(next_table, next_state, new_cost, new_chosen)
        table, frontier = next_table, next_frontier
    if _DONE not in table:
        return None
    cost, chosen = table[_DONE]
    if not np.isfinite(cost[-1]):
        return None
    return _vertices_in_order([edge for step, edge in enumerate(edges) if chosen[-1] >> step & 1])


def _keep_cheapest(table: _Table, state: _State, cost: FloatArray, chosen: np.ndarray) -> None:
    """Enter a way to reach a state, for each number of edges at which it is the cheapest yet."""
    if state in table:
        old_cost, old_chosen = table[state]
        chosen = np.where(cost < old_cost, chosen, old_chosen)
        cost = np.minimum(cost, old_cost)
    table[state] = cost, chosen


def _add_edge(mates: dict[int, int], first: int, second: int) -> bool | None:
    """Update the mates in place for a new edge between two vertices.

    Returns:
        Whether the edge completes the path, or ``None`` if it would make a branch or a ring.
    """
    if _FULL in (mates[first], mates[second]) or mates[first] == second:
        return None
    left_end = first if mates[first] == _FREE else mates[first]
    right_end = second if mates[second] == _FREE else mates[second]
    mates[first] = mates[second] = _FULL
    if left_end != _END:
        mates[left_end] = right_end
    if right_end != _END:
        mates[right_end] = left_end
    return left_end == right_end == _END


def _narrowed(mates: dict[int, int], frontier: list[int], is_complete: bool) -> list[_State]:
    """Remove from the mates, in place, the vertices that are not in the next frontier.

    Returns:
        A list of the one state that results, or an empty list if no single path can follow.
    """
    leaving = [vertex for vertex in mates if vertex not in frontier]
    for vertex in leaving:
        mate = mates.pop(vertex)
        if mate >= 0:
            mates[mate] = _END
        elif mate == _END:
            if is_complete:
                return []
            is_complete = True
    state = tuple([mates[vertex] for vertex in frontier])
    if is_complete:
        return [_DONE] if all(mate in (_FREE, _FULL) for mate in state) else []
    return [state] if state.count(_END) <= 2 else []


def _vertices_in_order(edges: list[Edge]) -> list[int]:
    """List the vertices of the path that some edges form, from its end with the lower number."""
    neighbours: dict[int, list[int]] = {}
    for vertex, neighbour in (*edges, *(edge[::-1] for edge in edges)):
        neighbours.setdefault(vertex, []).append(neighbour)
    path = [min(vertex for vertex in neighbours if len(neighbours[vertex]) == 1)]
    while len(path) < len(neighbours):
        path += [neighbour for neighbour in neighbours[path[-1]] if neighbour not in path[-2:]]
    return path
