"""The weighted graph that the partitioners work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.graphs import components

Link = tuple[float, int, int]
"""A link as one of its two atoms sees it. It holds the weight of cutting it, the qubits that
cutting it adds to both sides together, and the number of those that fall on this side."""


def price(weight: float) -> float:
    """Return a part's G from its boundary's weight. It keeps rising where ``exp`` overflows."""
    return math.exp(weight) if weight < 500 else 1.5e217 * (weight - 499)


@dataclass
class Graph:
    """A graph of atoms, which stay whole, and the links between them, which can be cut.

    A set of atoms costs the ``price`` of its boundary's weight. Its width is the sum of its atoms'
    widths less the qubits that the links inside it no longer need.

    Attributes:
        widths: The qubits of each atom when it stands alone.
        weights: The weight of each atom's boundary, cuts marked by hand included.
        links: For each atom, the link to each of its neighbours.
        orders: A cache for :func:`~.construct.grow`, whose orders serve every limit on width.
    """

    widths: list[int]
    weights: list[float]
    links: list[dict[int, Link]]
    orders: dict[tuple[int, bool], list[int]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.widths)

    def contract(self, labels: Sequence[int]) -> Graph:
        """Return the graph in which atoms that share a label are one atom. Labels count from 0."""
        size = max(labels, default=-1) + 1
        widths, weights = [0] * size, [0.0] * size
        links: list[dict[int, Link]] = [{} for _ in range(size)]
        for atom, label in enumerate(labels):
            width, weight = self.widths[atom], self.weights[atom]
            joined_links = links[label]
            for neighbour, link in self.links[atom].items():
                neighbour_label = labels[neighbour]
                if neighbour_label == label:
                    weight -= link[0]
                    width -= link[2]
                elif neighbour_label not in joined_links:
                    joined_links[neighbour_label] = link
                else:
                    parallel = joined_links[neighbour_label]
                    joined_links[neighbour_label] = (
                        parallel[0] + link[0],
                        parallel[1] + link[1],
                        parallel[2] + link[2],
                    )
            widths[label] += width
            weights[label] += weight
        return Graph(widths, weights, links)

    def pieces(self, labels: Sequence[int]) -> list[int]:
        """Return labels, counted from 0, that split each part into its connected pieces."""
        pairs = [
            (atom, neighbour)
            for atom, links in enumerate(self.links)
            for neighbour in links
            if atom < neighbour and labels[atom] == labels[neighbour]
        ]
        return components(len(self), pairs)

    def cost(self, max_qubits: int) -> float:
        """Return the sum of G with each atom as a part, or infinity if an atom is too wide."""
        return sum(map(price, self.weights)) if max(self.widths) <= max_qubits else math.inf

    def farthest(self, start: int) -> int:
        """Return the atom with the lightest boundary among those most links away from ``start``."""
        seen = {start}
        layer = [start]
        while True:
            next_layer = {neighbour for atom in layer for neighbour in self.links[atom]} - seen
            if not next_layer:
                break
            seen |= next_layer
            layer = sorted(next_layer)
        return min(layer, key=lambda atom: round(self.weights[atom], 9))
