"""A layout in which grids and heavy hexagons look like themselves."""

from __future__ import annotations

import numpy as np
import rustworkx as rx
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from ..common.arrays import ComplexArray, FloatArray

_PIVOTS = 100
"""The nodes from which distances are taken for the first guess. A few dozen fix a lattice."""
_MAX_RELAXED = 1200
"""Above this many nodes the first guess stands, since each step takes all pairs."""
_STEPS = 60
"""Lattices have settled by then, and a thousand nodes take under a second."""
_GRID = 0.5
"""The mean of ``exp(4i angle)`` over edges has size 1 in a square grid and 0 among hexagons."""


def as_lattice(graph: rx.PyGraph, nodes: list[int], aspect: float) -> FloatArray:
    """Place connected nodes so that distances on the page follow those in the graph.

    The lowest node is towards the top left.
    """
    count, index = len(nodes), {node: number for number, node in enumerate(nodes)}
    a, b = np.array([(index[u], index[v]) for u in nodes for v in sorted(graph.neighbors(u))]).T
    links = sparse.csr_matrix((np.ones(len(a)), (a, b)), shape=(count, count))
    pivots = np.linspace(0, count - 1, min(count, _PIVOTS)).astype(int)
    points = _first_guess(shortest_path(links, unweighted=True, indices=pivots))
    if count <= _MAX_RELAXED:
        points = _relax(points, shortest_path(links, unweighted=True))
    length = float(np.median(np.linalg.norm(points[a] - points[b], axis=1)))
    # A dense graph has short edges and no room, so each node also gets a unit of area.
    points /= min(length, float(np.ptp(points, axis=0).max()) / (np.sqrt(count) - 1))
    plane = points[:, 0] + 1j * points[:, 1]
    points = _upright(plane, plane[a] - plane[b], aspect)
    return points * np.where(points[index[min(nodes)]] > points.mean(axis=0), -1, 1)


def _first_guess(distances: FloatArray) -> FloatArray:
    """Classical scaling of distances with axes (pivot, node), which does not fold a lattice."""
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    _, values, vectors = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:2].T * np.sqrt(values[:2])
    points *= distances.max() / np.ptp(points, axis=0).max()
    # Nodes with the same neighbours would coincide for ever.
    return points + np.random.default_rng(0).normal(0, 0.01, points.shape)


def _relax(points: FloatArray, distances: FloatArray) -> FloatArray:
    """Lower the sum over pairs of ``(apart / distance - 1)**2`` by stress majorisation."""
    np.fill_diagonal(distances, np.inf)
    weights = distances**-2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(points))
    for _ in range(_STEPS):
        pushes = 1 / (distances * (cdist(points, points) + 1e-9))
        points = inverse @ (pushes.sum(axis=1, keepdims=True) * points - pushes @ points)
    return points


def _upright(points: ComplexArray, edges: ComplexArray, aspect: float) -> FloatArray:
    """Turn a grid's edges to the axes, and all else to its least box, lying as the space does."""
    squareness = np.exp(4j * np.angle(edges)).mean()
    angles = [-np.angle(squareness) / 4] if abs(squareness) > _GRID else np.radians(np.arange(90))
    turned = points[:, None] * np.exp(1j * np.array(angles))
    best = turned[:, np.argmin(np.ptp(turned.real, axis=0) * np.ptp(turned.imag, axis=0))]
    lies_well = (np.ptp(best.real) > np.ptp(best.imag)) == (aspect > 1)
    return np.column_stack([best.real, best.imag] if lies_well else [best.imag, best.real])
