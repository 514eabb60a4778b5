"""Decide where the nodes of a graph go on the page."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import rustworkx as rx

from ..common.arrays import FloatArray

_MAX_RING = 24
"""A cycle of up to this many nodes is a circle. A longer one winds, to fill the space inside."""
_MAX_RELAXED = 150
"""Above this many nodes, a layout by distances takes longer than it is worth."""

Placer = Callable[[rx.PyGraph, list[int], float], FloatArray]
"""A function that places some connected nodes of a graph, given the width over the height of the
space. It returns points with axes (node, coordinate), in the order of the given nodes."""


def walks(graph: rx.PyGraph) -> list[list[int]]:
    """Return a graph's connected sets of nodes, each in the order of a walk from one end."""
    return [_walk(graph, nodes) for nodes in sorted(rx.connected_components(graph), key=min)]


def _walk(graph: rx.PyGraph, nodes: set[int]) -> list[int]:
    """Return connected nodes in depth-first order, from the one with the fewest neighbours."""
    stack = [min(nodes, key=lambda node: (graph.degree(node), node))]
    seen: dict[int, None] = {}
    while stack:
        node = stack.pop()
        if node not in seen:
            seen[node] = None
            stack += sorted(graph.neighbors(node), reverse=True)
    return list(seen)


def positions(graph: rx.PyGraph, aspect: float, place: Placer) -> FloatArray:
    """Place all the nodes of a graph, with its components side by side in rows, the tallest first.

    Args:
        graph: The graph, whose nodes are numbered from 0 without gaps.
        aspect: The width over the height of the space to fill.
        place: The function that places the components that are neither paths nor cycles.

    Returns:
        The points, with axes (node, coordinate). The y coordinate runs downwards, and neighbours
        are about 1 apart.
    """
    components = walks(graph)
    shapes = [_place_component(graph, nodes, aspect, place) for nodes in components]
    shapes = [shape - shape.min(axis=0) for shape in shapes]
    sizes = [shape.max(axis=0) + 1 for shape in shapes]
    max_width = (
        math.sqrt(aspect * sum(shape_width * shape_height for shape_width, shape_height in sizes))
        + 0.5
    )
    points = np.zeros((len(graph), 2))
    x = y = bottom = 0.0
    for number in sorted(range(len(shapes)), key=lambda number: -sizes[number][1]):
        if x and x + sizes[number][0] > max_width:
            x, y = 0.0, bottom
        points[components[number]] = shapes[number] + (x, y)
        x += sizes[number][0]
        bottom = max(bottom, y + sizes[number][1])
    return points


def _place_component(
    graph: rx.PyGraph, nodes: list[int], aspect: float, place: Placer
) -> FloatArray:
    """Place connected nodes, given in the order of a walk, as a path, a cycle or by ``place``."""
    count = len(nodes)
    degrees = [graph.degree(node) for node in nodes]
    if max(degrees) <= 2 and min(degrees) < 2:
        return _snake(count, max(1, round(math.sqrt(count * aspect))))
    if max(degrees) == 2:
        return _ring(count) if count <= _MAX_RING else _long_cycle(count, aspect)
    return place(graph, nodes, aspect)


def relaxed_ring(graph: rx.PyGraph, nodes: list[int], aspect: float) -> FloatArray:
    """Place connected nodes by relaxing a ring of them, with room for large nodes.

    This is a :data:`Placer`. The payload of each node of the graph must be that node's index.
    """
    count = len(nodes)
    subgraph = graph.subgraph(sorted(nodes))
    index = {subgraph[node]: node for node in subgraph.node_indices()}
    start = {index[node]: (x, y) for node, (x, y) in zip(nodes, _ring(count), strict=True)}
    if count <= _MAX_RELAXED:
        layout = rx.kamada_kawai_layout(subgraph, pos=start)
    else:
        layout = rx.spring_layout(subgraph, pos=start, seed=0)
    points = np.array([layout[index[node]] for node in nodes])
    points -= points.mean(axis=0)
    # The direction of the widest spread goes along the longer side of the space.
    _, principal_axes = np.linalg.eigh(points.T @ points)
    points = points @ (principal_axes if aspect < 1 else principal_axes[:, ::-1])
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag([np.inf] * count)
    return points / max(np.quantile(distances.min(axis=1), 0.2), 1e-3)


def _snake(count: int, columns: int) -> FloatArray:
    """Return the points of a path that runs to and fro, row by row."""
    row, column = np.divmod(np.arange(count), columns)
    return np.column_stack([np.where(row % 2, columns - 1 - column, column), row]).astype(float)


def _ring(count: int) -> FloatArray:
    """Return points on a circle, with neighbours 1 apart."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), -np.cos(angles)]) / (2 * math.sin(math.pi / count))


def _long_cycle(count: int, aspect: float) -> FloatArray:
    """Return a cycle as a snake with an even number of rows, closed by an edge on the left."""
    rows = 2 * max(1, round(math.sqrt(count / aspect) / 2))
    points = [(-1.0, 0.0)]
    for row, nodes in enumerate(np.array_split(np.arange(count - 2), rows)):
        across = np.linspace(0, math.ceil((count - 2) / rows) - 1, len(nodes))
        points += [(x, row) for x in across[:: -1 if row % 2 else 1]]
    return np.array([*points, (-1.0, rows - 1)])
