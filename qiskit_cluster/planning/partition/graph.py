"""The weighted graph that the partitioners work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.graphs import components

Link = tuple[float, int, int]
"""The log of gamma if the link is cut; the qubits that cutting it adds to its two sides together;
and the share of those that falls on this side."""


def price(weight: float) -> float:
    """A part's G from the weight of its boundary. It keeps rising where ``exp`` would overflow."""
    return math.exp(weight) if weight < 500 else 1.5e217 * (weight - 499)


@dataclass
class Graph:
    """Atoms, which stay whole, and the links between them, which can be cut.

    A set of atoms costs the ``price`` of its boundary's weight. Its width is the sum of its atoms'
    widths less the qubits that the links inside it no longer need.

    Attributes:
        widths: The qubits of each atom when it stands alone.
        weights: The weight of each atom's boundary, cuts marked by hand included.
        links: Each atom's neighbours.
        orders: Those grown so far, which serve every width.
    """

    widths: list[int]
    weights: list[float]
    links: list[dict[int, Link]]
    orders: dict[tuple[int, bool], list[int]] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.widths)

    def contract(self, labels: Sequence[int]) -> Graph:
        """Join the atoms that share a label. Labels count up from 0."""
        size = max(labels, default=-1) + 1
        widths, weights = [0] * size, [0.0] * size
        links: list[dict[int, Link]] = [{} for _ in range(size)]
        for atom, label in enumerate(labels):
            width, weight, joined = self.widths[atom], self.weights[atom], links[label]
            for other, link in self.links[atom].items():
                target = labels[other]
                if target == label:
                    weight -= link[0]
                    width -= link[2]
                elif (old := joined.get(target)) is None:
                    joined[target] = link
                else:
                    joined[target] = (old[0] + link[0], old[1] + link[1], old[2] + link[2])
            widths[label] += width
            weights[label] += weight
        return Graph(widths, weights, links)

    def pieces(self, labels: Sequence[int]) -> list[int]:
        """Split each part into its connected pieces."""
        pairs = [
            (atom, other)
            for atom, links in enumerate(self.links)
            for other in links
            if atom < other and labels[atom] == labels[other]
        ]
        return components(len(self), pairs)

    def cost(self, max_qubits: int) -> float:
        """The sum of G, with each atom as a part; infinite if one is too wide."""
        return sum(map(price, self.weights)) if max(self.widths) <= max_qubits else math.inf

    def farthest(self, start: int) -> int:
        """The atom with the lightest boundary among those the most links away."""
        seen, layer = {start}, [start]
        while following := {other for atom in layer for other in self.links[atom]} - seen:
            seen |= following
            layer = sorted(following)
        return min(layer, key=lambda atom: round(self.weights[atom], 9))
