"""A layout in which grids and heavy hexagons look like themselves."""

from __future__ import annotations

import numpy as np
import rustworkx as rx
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from ..common.arrays import ComplexArray, FloatArray

_PIVOTS = 100
"""The first guess takes distances from at most this many nodes. A few dozen fix a lattice."""
_MAX_RELAXED = 1200
"""Above this many nodes the first guess stands, since each step takes all pairs."""
_STEPS = 60
"""Lattices settle within this many steps of relaxing, which take under a second for 1,000 nodes."""
_GRID = 0.5
"""A layout counts as a square grid if the mean of ``exp(4i angle)`` over its edges is larger than
this. That mean has size 1 in a square grid and 0 among hexagons."""


def as_lattice(graph: rx.PyGraph, nodes: list[int], aspect: float) -> FloatArray:
    """Place connected nodes so that distances on the page follow those in the graph.

    This is a :data:`~.layout.Placer`. The lowest node is towards the top left.
    """
    num_nodes = len(nodes)
    index = {node: number for number, node in enumerate(nodes)}
    edges = [
        (index[node], index[neighbour])
        for node in nodes
        for neighbour in sorted(graph.neighbors(node))
    ]
    starts, ends = np.array(edges).T
    adjacency = sparse.csr_matrix(
        (np.ones(len(starts)), (starts, ends)), shape=(num_nodes, num_nodes)
    )
    pivots = np.linspace(0, num_nodes - 1, min(num_nodes, _PIVOTS)).astype(int)
    points = _first_guess(shortest_path(adjacency, unweighted=True, indices=pivots))
    if num_nodes <= _MAX_RELAXED:
        points = _relax(points, shortest_path(adjacency, unweighted=True))
    edge_length = float(np.median(np.linalg.norm(points[starts] - points[ends], axis=1)))
    # A dense graph has short edges and no room, so each node also gets a unit of area.
    points /= min(edge_length, float(np.ptp(points, axis=0).max()) / (np.sqrt(num_nodes) - 1))
    plane = points[:, 0] + 1j * points[:, 1]
    points = _upright(plane, plane[starts] - plane[ends], aspect)
    return points * np.where(points[index[min(nodes)]] > points.mean(axis=0), -1, 1)


def _first_guess(distances: FloatArray) -> FloatArray:
    """Place nodes by classical scaling of their distances, which does not fold a lattice.

    Args:
        distances: The distances in the graph, with axes (pivot, node).

    Returns:
        The points, with axes (node, coordinate).
    """
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:2].T * np.sqrt(values[:2])
    points *= distances.max() / np.ptp(points, axis=0).max()
    # Nodes with the same neighbours would coincide for ever.
    return points + np.random.default_rng(0).normal(0, 0.01, points.shape)


def _relax(points: FloatArray, distances: FloatArray) -> FloatArray:
    """Move points to lower the sum over pairs of ``(apart / distance - 1)**2``.

    The method is stress majorisation, and ``apart`` is a pair's distance on the page.

    Args:
        points: The points to start from, with axes (node, coordinate).
        distances: The distances in the graph, with axes (node, node). The diagonal is overwritten.
    """
    np.fill_diagonal(distances, np.inf)
    weights = distances**-2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(_STEPS):
        pushes = 1 / (distances * (cdist(points, points) + 1e-9))
        points = inverse @ (pushes.sum(axis=1, keepdims=True) * points - pushes @ points)
    return points


def _upright(points: ComplexArray, edges: ComplexArray, aspect: float) -> FloatArray:
    """Turn a square grid's edges to the axes, and any other layout into its smallest box.

    Args:
        points: The nodes' positions as complex numbers.
        edges: The difference between the ends of each edge.
        aspect: The width over the height of the space, whose long side the layout's follows.

    Returns:
        The turned points, with axes (node, coordinate).
    """
    squareness = np.exp(4j * np.angle(edges)).mean()
    angles = [-np.angle(squareness) / 4] if abs(squareness) > _GRID else np.radians(np.arange(90))
    turned = points[:, None] * np.exp(1j * np.array(angles))
    best = turned[:, np.argmin(np.ptp(turned.real, axis=0) * np.ptp(turned.imag, axis=0))]
    matches_aspect = (np.ptp(best.real) > np.ptp(best.imag)) == (aspect > 1)
    return np.column_stack([best.real, best.imag] if matches_aspect else [best.imag, best.real])
