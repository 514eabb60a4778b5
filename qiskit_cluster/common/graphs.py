"""Find the connected components of a graph."""

from __future__ import annotations

from collections.abc import Iterable

import rustworkx as rx


def components(size: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """Label each vertex by its connected component, in the order of their first vertices.

    Args:
        size: The number of vertices, which are numbered from 0.
        pairs: The edges.
    """
    graph: rx.PyGraph[None, None] = rx.PyGraph()
    graph.add_nodes_from([None] * size)
    graph.add_edges_from_no_data(list(pairs))
    labels = [0] * size
    for label, component in enumerate(sorted(rx.connected_components(graph), key=min)):
        for vertex in component:
            labels[vertex] = label
    return labels
