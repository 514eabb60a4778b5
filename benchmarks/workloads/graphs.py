"""The graphs that workloads live on, as lists of edges."""

import itertools

import numpy as np
import rustworkx as rx

Edges = list[tuple[int, int]]


def line(num_qubits: int) -> Edges:
    """The even bonds, then the odd ones."""
    return sorted(itertools.pairwise(range(num_qubits)), key=lambda edge: edge[0] % 2)


def grid(rows: int, columns: int) -> Edges:
    """In four layers of disjoint edges, with the qubits numbered column by column."""
    down = [(c * rows + a, c * rows + b) for a, b in line(rows) for c in range(columns)]
    across = [(a * rows + r, b * rows + r) for a, b in line(columns) for r in range(rows)]
    return down + across


def heavy_hex() -> Edges:
    """The 127 qubits of IBM's Eagle in its numbering, in three layers of disjoint edges."""
    number: dict[tuple[int, int], int] = {}
    for row in range(13):
        columns = range(row % 4 - 1, 15, 4) if row % 2 else range(row == 12, 15 - (row == 0))
        for column in columns:
            number[row, column] = len(number)
    graph = rx.PyGraph()
    graph.extend_from_edge_list(
        [
            (qubit, number[neighbour])
            for (row, column), qubit in number.items()
            for neighbour in ((row, column + 1), (row + 1, column))
            if neighbour in number
        ]
    )
    layer, edges = rx.graph_bipartite_edge_color(graph), graph.edge_list()
    return [edges[index] for index in sorted(layer, key=lambda index: (layer[index], index))]


def three_regular(num_nodes: int) -> Edges:
    """Pairs up three stubs for each node at random, until no edge is a loop or a repeat."""
    rng = np.random.default_rng(0)
    while True:
        pairs = np.sort(rng.permutation(3 * num_nodes).reshape(-1, 2) // 3).tolist()
        edges = {(a, b) for a, b in pairs if a != b}
        if len(edges) == len(pairs):
            return sorted(edges)
