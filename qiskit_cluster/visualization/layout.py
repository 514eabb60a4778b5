"""Where the nodes of a graph go."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import rustworkx as rx

from ..common.arrays import FloatArray

_MAX_RING = 24
_MAX_RELAXED = 150
"""Above this many nodes, a layout by distances takes longer than it is worth."""

Placer = Callable[[rx.PyGraph, list[int], float], FloatArray]
"""Places some connected nodes of a graph, given the aspect of the space."""


def walks(graph: rx.PyGraph) -> list[list[int]]:
    """The connected sets of nodes, each in the order of a walk from one end."""
    return [_walk(graph, nodes) for nodes in sorted(rx.connected_components(graph), key=min)]


def _walk(graph: rx.PyGraph, nodes: set[int]) -> list[int]:
    stack = [min(nodes, key=lambda node: (graph.degree(node), node))]
    seen: dict[int, None] = {}
    while stack:
        if (node := stack.pop()) not in seen:
            seen[node] = None
            stack += sorted(graph.neighbors(node), reverse=True)
    return list(seen)


def positions(graph: rx.PyGraph, aspect: float, place: Placer) -> FloatArray:
    """Axes (node, coordinate), with y downwards and neighbours about 1 apart.

    Args:
        aspect: The width over the height of the space to fill.
        place: For the components that are neither paths nor cycles.
    """
    components = walks(graph)
    shapes = [_shape(graph, nodes, aspect, place) for nodes in components]
    shapes = [shape - shape.min(axis=0) for shape in shapes]
    sizes = [shape.max(axis=0) + 1 for shape in shapes]
    width = math.sqrt(aspect * sum(w * h for w, h in sizes)) + 0.5
    points = np.zeros((len(graph), 2))
    x = y = bottom = 0.0
    for number in sorted(range(len(shapes)), key=lambda number: -sizes[number][1]):
        if x and x + sizes[number][0] > width:
            x, y = 0.0, bottom
        points[components[number]] = shapes[number] + (x, y)
        x, bottom = x + sizes[number][0], max(bottom, y + sizes[number][1])
    return points


def _shape(graph: rx.PyGraph, nodes: list[int], aspect: float, place: Placer) -> FloatArray:
    count, degrees = len(nodes), [graph.degree(node) for node in nodes]
    if max(degrees) <= 2 and min(degrees) < 2:
        return _snake(count, max(1, round(math.sqrt(count * aspect))))
    if max(degrees) == 2:
        return _ring(count) if count <= _MAX_RING else _circuit(count, aspect)
    return place(graph, nodes, aspect)


def relaxed_ring(graph: rx.PyGraph, nodes: list[int], aspect: float) -> FloatArray:
    """A placer that leaves room for large nodes. Each node must hold its own index."""
    count, part = len(nodes), graph.subgraph(sorted(nodes))
    index = {part[node]: node for node in part.node_indices()}
    start = {index[node]: (x, y) for node, (x, y) in zip(nodes, _ring(count), strict=True)}
    if count <= _MAX_RELAXED:
        layout = rx.kamada_kawai_layout(part, pos=start)
    else:
        layout = rx.spring_layout(part, pos=start, seed=0)
    points = np.array([layout[index[node]] for node in nodes])
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, :: 1 if aspect < 1 else -1]
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * count)
    return points / max(np.quantile(distances.min(axis=1), 0.2), 1e-3)


def _snake(count: int, columns: int) -> FloatArray:
    """A path that runs to and fro, row by row."""
    row, column = np.divmod(np.arange(count), columns)
    return np.column_stack([np.where(row % 2, columns - 1 - column, column), row]).astype(float)


def _ring(count: int) -> FloatArray:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), -np.cos(angles)]) / (2 * math.sin(math.pi / count))


def _circuit(count: int, aspect: float) -> FloatArray:
    """A long cycle: a snake with an even number of rows, whose closing edge passes on the left."""
    rows = 2 * max(1, round(math.sqrt(count / aspect) / 2))
    points = [(-1.0, 0.0)]
    for row, nodes in enumerate(np.array_split(np.arange(count - 2), rows)):
        across = np.linspace(0, math.ceil((count - 2) / rows) - 1, len(nodes))
        points += [(x, row) for x in across[:: -1 if row % 2 else 1]]
    return np.array([*points, (-1.0, rows - 1)])
