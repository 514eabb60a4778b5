"""The cluster graph of a plan, and where its nodes go."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable
from enum import Enum

import numpy as np
import rustworkx as rx

from ..common.arrays import FloatArray
from ..plan.plan import Plan

_MAX_RING = 24
_MAX_RELAXED = 150
"""Above this many fragments, a layout by distances takes longer than it is worth."""


class CutSymbol(Enum):
    WIRE = "wire cut"
    CONTRACTED = "gate cut, contracted"
    SAMPLED = "gate cut, sampled"


def cut_symbols(plan: Plan) -> dict[Hashable, CutSymbol]:
    """How each cut is drawn, by its origin. One sampled rotation makes a gate sampled."""
    symbols = {cut.origin: CutSymbol.CONTRACTED for cut in plan.cuts}
    symbols |= {cut.origin: CutSymbol.SAMPLED for cut in plan.cuts if cut.sampled}
    return symbols | {cut.origin: CutSymbol.WIRE for cut in plan.cuts if cut.kind.splits_wire}


class ClusterGraph:
    """Fragments as nodes and cuts as edges.

    Attributes:
        edges: The number of cuts of each kind between two fragments, or within one. Wire cuts
            go from the upstream fragment to the downstream one.
        components: The connected sets of fragments, each in the order of a walk from one end.
    """

    def __init__(self, plan: Plan) -> None:
        self.edges: Counter[tuple[int, int, CutSymbol]] = Counter()
        uncounted = cut_symbols(plan)
        for cut in plan.cuts:
            if symbol := uncounted.pop(cut.origin, None):
                ends = [fragment for fragment, _ in cut.ends]
                first, second = ends if symbol is CutSymbol.WIRE else sorted(ends)
                self.edges[first, second, symbol] += 1
        self.graph: rx.PyGraph[int, None] = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(len(plan.fragments)))
        self.graph.add_edges_from_no_data([(a, b) for a, b, _ in self.edges if a != b])
        self.components = [
            self._walk(nodes) for nodes in sorted(rx.connected_components(self.graph), key=min)
        ]

    def _walk(self, nodes: set[int]) -> list[int]:
        stack = [min(nodes, key=lambda node: (self.graph.degree(node), node))]
        seen: dict[int, None] = {}
        while stack:
            if (node := stack.pop()) not in seen:
                seen[node] = None
                stack += sorted(self.graph.neighbors(node), reverse=True)
        return list(seen)

    def positions(self, aspect: float) -> FloatArray:
        """Axes (fragment, coordinate), with y downwards and neighbours about 1 apart.

        Args:
            aspect: The width over the height of the space to fill.
        """
        shapes = [self._shape(nodes, aspect) for nodes in self.components]
        shapes = [shape - shape.min(axis=0) for shape in shapes]
        sizes = [shape.max(axis=0) + 1 for shape in shapes]
        width = math.sqrt(aspect * sum(w * h for w, h in sizes)) + 0.5
        points = np.zeros((len(self.graph), 2))
        x = y = bottom = 0.0
        for number in sorted(range(len(shapes)), key=lambda number: -sizes[number][1]):
            if x and x + sizes[number][0] > width:
                x, y = 0.0, bottom
            points[self.components[number]] = shapes[number] + (x, y)
            x, bottom = x + sizes[number][0], max(bottom, y + sizes[number][1])
        return points

    def _shape(self, nodes: list[int], aspect: float) -> FloatArray:
        count, degrees = len(nodes), [self.graph.degree(node) for node in nodes]
        if max(degrees) <= 2 and min(degrees) < 2:
            return _snake(count, max(1, round(math.sqrt(count * aspect))))
        if max(degrees) == 2:
            return _ring(count) if count <= _MAX_RING else _circuit(count, aspect)
        part = self.graph.subgraph(sorted(nodes))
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
