"""Draw the panel of the cluster graph: fragments with their widths, and cuts with their counts.

Positions and radii are in units of the distance between neighbours, which is ``unit`` points.
Curves have axes (point, coordinate).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from ..common.arrays import FloatArray
from .clusters import ClusterGraph, CutSymbol
from .layout import positions, relaxed_ring
from .style import CUT_STYLES, INK, MIN_FONT, pale, size_in_points

_MAX_UNIT = 105
"""The largest distance between neighbouring nodes, in points."""
_ALONG = np.linspace(0, 1, 61)[:, None]
"""The fractions of the way along a curve at which it has points, as a column."""


def draw_graph(
    axes: Axes, clusters: ClusterGraph, widths: Sequence[int], colours: FloatArray
) -> None:
    """Draw a circle for each fragment, and a curve for each kind of cut between two of them.

    Args:
        axes: The panel to draw on.
        clusters: The cluster graph.
        widths: The number of qubits of each fragment.
        colours: The result of :func:`~.style.fragment_colours`.
    """
    axes.set_axis_off()
    if not widths:
        return
    size = size_in_points(axes)
    points = positions(clusters.graph, size[0] / size[1], relaxed_ring)
    has_loops = any(first == second for first, second, _ in clusters.edges)
    unit = min(_MAX_UNIT, *(size / (np.ptp(points, axis=0) + (1.4 if has_loops else 0.8))))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half_extent = size / unit / 2
    axes.set_xlim(centre[0] - half_extent[0], centre[0] + half_extent[0])
    axes.set_ylim(centre[1] + half_extent[1], centre[1] - half_extent[1])
    radius = 0.24 if unit > 70 else 0.3 if clusters.edges else 0.38
    font_size = min(10, 0.58 * radius * unit)
    _draw_edges(axes, clusters, points, radius, unit, font_size)
    axes.scatter(
        points[:, 0],
        points[:, 1],
        (2 * radius * unit) ** 2,
        pale(colours[:-1], 0.3),
        edgecolors=colours[:-1].tolist(),
        linewidths=min(1.8, unit / 30),
        zorder=3,
        gid="fragments",
    )
    if font_size >= MIN_FONT:
        for number, ((x, y), width) in enumerate(zip(points, widths, strict=True)):
            axes.text(
                x, y, f"F{number}\n{width} q", size=font_size, color=INK, ha="center", va="center"
            )


def _draw_edges(
    axes: Axes,
    clusters: ClusterGraph,
    points: FloatArray,
    radius: float,
    unit: float,
    font_size: float,
) -> None:
    """Draw the edges, with the number of cuts where it is above 1 and arrows on wire cuts."""
    parallel_edges: defaultdict[tuple[int, ...], list[tuple[int, int, CutSymbol]]] = defaultdict(
        list
    )
    for edge in clusters.edges:
        parallel_edges[tuple(sorted(edge[:2]))].append(edge)
    curves: defaultdict[CutSymbol, list[FloatArray]] = defaultdict(list)
    for (low, high), edges in parallel_edges.items():
        for index, (first, second, kind) in enumerate(edges):
            if first == second:
                neighbours = points[list(clusters.graph.neighbors(first))]
                curve = _loop(points[first], neighbours, radius, index)
            else:
                curve = _arc(points[low], points[high], index - (len(edges) - 1) / 2)
                curve = curve if first == low else curve[::-1]
            curves[kind].append(curve)
            count = clusters.edges[first, second, kind]
            if count > 1 and font_size >= MIN_FONT:
                x, y = curve[len(curve) // 2]
                axes.text(
                    x,
                    y,
                    str(count),
                    size=font_size,
                    weight="bold",
                    color=CUT_STYLES[kind].colour,
                    ha="center",
                    va="center",
                    bbox={"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none"},
                    gid="multiplicity",
                )
    for kind, lines in curves.items():
        style = CUT_STYLES[kind]
        width = float(np.clip(unit / 35, 0.5, 2.2))
        axes.add_collection(
            LineCollection(
                lines, colors=style.colour, linestyles=style.line, linewidths=width, gid=kind.value
            )
        )
    arrowheads = [_arrowhead(curve, radius) for curve in curves[CutSymbol.WIRE]]
    if arrowheads:
        colour = CUT_STYLES[CutSymbol.WIRE].colour
        axes.add_collection(PolyCollection(arrowheads, facecolors=colour, lw=0, zorder=4))


def _arrowhead(curve: FloatArray, radius: float) -> FloatArray:
    """Return the corners of a triangle whose tip is where a curve enters its last node."""
    outside = np.flatnonzero(np.linalg.norm(curve - curve[-1], axis=1) > radius)
    last = outside[-1] if len(outside) else 0
    along = curve[last + 1] - curve[last]
    along *= 0.45 * radius / max(float(np.linalg.norm(along)), 1e-9)
    across = 0.45 * along[::-1] * (1, -1)
    tip = curve[last + 1]
    return np.array([tip, tip - along + across, tip - along - across])


def _arc(start: FloatArray, end: FloatArray, bend: float) -> FloatArray:
    """Return a curve between two nodes that bows sideways by ``bend``, to part parallel edges."""
    normal = (end - start)[::-1] * (1, -1) / max(float(np.linalg.norm(end - start)), 1e-9)
    return start + _ALONG * (end - start) + 0.9 * bend * _ALONG * (1 - _ALONG) * normal


def _loop(centre: FloatArray, neighbours: FloatArray, radius: float, index: int) -> FloatArray:
    """Return a curve from a node to itself, on a diagonal that points away from its neighbours.

    The node's loops are counted by ``index``, and each takes the next best diagonal.
    """
    angles = np.pi * (np.arange(4) / 2 - 0.25)
    towards = (neighbours - centre).sum(axis=0) @ np.array([np.cos(angles), np.sin(angles)])
    angle = angles[np.argsort(towards.round(6), kind="stable")[index]]
    around = angle + np.pi + 2 * np.pi * _ALONG
    middle = centre + 1.25 * radius * np.array([np.cos(angle), np.sin(angle)])
    circle = middle + 0.7 * radius * np.hstack([np.cos(around), np.sin(around)])
    return np.vstack([centre, circle, centre])
