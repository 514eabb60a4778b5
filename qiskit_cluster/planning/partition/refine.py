"""Improve a partition by short chains of moves, which may get worse before they get better."""

from __future__ import annotations

import math

from ...common.progress import tick
from .graph import Graph, price

_OVERFLOW_WEIGHT = 0.7
"""The weight of each qubit too many during a chain of moves. A chain is kept only if all fits."""
_UNATTACHED = (0.0, 0)
"""The weight and the qubits of an atom's links into a part that it does not touch."""


class _Parts:
    """A partition whose parts' sizes, widths, weights and costs are kept up to date as atoms move.

    A part's size is its number of atoms. The list of labels is changed in place.
    """

    def __init__(self, graph: Graph, labels: list[int], max_qubits: int) -> None:
        self.graph = graph
        self.labels = labels
        self.max_qubits = max_qubits
        parts = graph.contract(labels)
        self.widths, self.weights = parts.widths, parts.weights
        self.sizes = [0] * len(parts)
        for label in labels:
            self.sizes[label] += 1
        self._attached: list[dict[int, tuple[float, int]] | None] = [None] * len(graph)
        self.costs = list(map(self._cost, self.sizes, self.widths, self.weights))

    def _cost(self, size: int, width: int, weight: float) -> float:
        """Return a part's G, with a penalty for each qubit too many, or 0 if it is empty."""
        if width > self.max_qubits:
            weight += _OVERFLOW_WEIGHT * (width - self.max_qubits)
        return price(weight) if size else 0.0

    def _attachments(self, atom: int) -> dict[int, tuple[float, int]]:
        """Return the weight and the qubits of an atom's links into each part.

        The result is cached until a neighbour moves.
        """
        attachments = self._attached[atom]
        if attachments is None:
            attachments = self._attached[atom] = {}
            for neighbour, link in self.graph.links[atom].items():
                weight, qubits = attachments.get(self.labels[neighbour], _UNATTACHED)
                attachments[self.labels[neighbour]] = (weight + link[0], qubits + link[1])
        return attachments

    def _after(
        self, part: int, atom: int, attachment: tuple[float, int], sign: int
    ) -> tuple[int, int, float]:
        """Return a part's size, width and weight once an atom joins (sign 1) or leaves (-1)."""
        return (
            self.sizes[part] + sign,
            self.widths[part] + sign * (self.graph.widths[atom] - attachment[1]),
            self.weights[part] + sign * (self.graph.weights[atom] - 2 * attachment[0]),
        )

    def moves(self, atom: int) -> list[tuple[float, int, int]]:
        """Return an atom's moves into neighbouring parts, as (change in cost, atom, part)."""
        attachments = self._attachments(atom)
        source = self.labels[atom]
        if attachments.keys() <= {source}:
            return []
        without_atom = self._after(source, atom, attachments.get(source, _UNATTACHED), -1)
        leaving_cost = self._cost(*without_atom) - self.costs[source]
        return [
            (
                leaving_cost
                + self._cost(*self._after(part, atom, attachment, 1))
                - self.costs[part],
                atom,
                part,
            )
            for part, attachment in attachments.items()
            if part != source
        ]

    def move(self, atom: int, target: int) -> None:
        """Move an atom into the part ``target``."""
        attachments = self._attachments(atom)
        for part, sign in ((self.labels[atom], -1), (target, 1)):
            after = self._after(part, atom, attachments.get(part, _UNATTACHED), sign)
            self.sizes[part], self.widths[part], self.weights[part] = after
            self.costs[part] = self._cost(*after)
        self.labels[atom] = target
        for neighbour in self.graph.links[atom]:
            self._attached[neighbour] = None

    def chain(self, start: int, depth: int) -> list[int]:
        """Make the best chain of moves that spreads from an atom, and return the atoms moved.

        Each step takes the cheapest move of an atom next to those moved so far. The chain ends
        after ``depth`` steps without a gain, and is undone back to its best state in which all
        parts fit.
        """
        old_labels: dict[int, int] = {}
        frontier = {start}
        old_costs: dict[int, float] = {}
        best_gain = 0.0
        num_kept = 0
        while len(old_labels) < num_kept + depth:
            tick()
            options = [move for atom in frontier for move in self.moves(atom)]
            if not options:
                break
            _, atom, target = min(options)
            old_labels[atom] = self.labels[atom]
            for part in (old_labels[atom], target):
                old_costs.setdefault(part, self.costs[part])
            self.move(atom, target)
            frontier = frontier.union(self.graph.links[atom]).difference(old_labels)
            if all(self.widths[part] <= self.max_qubits for part in old_costs):
                old_total = math.fsum(old_costs.values())
                gain = old_total - math.fsum([self.costs[part] for part in old_costs])
                if gain > best_gain + 1e-7 * old_total:
                    best_gain = gain
                    num_kept = len(old_labels)
        moved = list(old_labels)
        for atom in reversed(moved[num_kept:]):
            self.move(atom, old_labels[atom])
        return moved[:num_kept]


def refine(graph: Graph, labels: list[int], max_qubits: int, depth: int) -> list[int]:
    """Move atoms between parts until no chain of up to ``depth`` fruitless moves finds a gain.

    There are at most eight passes. Each after the first visits only the parts next to a moved atom.

    Args:
        graph: The graph that is partitioned.
        labels: The part of each atom at the start, counted from 0. The list is not changed.
        max_qubits: The most qubits that a part may have.
        depth: The most moves in a row that may bring no gain.

    Returns:
        The new part of each atom.
    """
    parts = _Parts(graph, list(labels), max_qubits)
    pending = list(range(len(graph)))
    for _ in range(8):
        moved = [atom for start in pending for atom in parts.chain(start, depth)]
        changed = {parts.labels[neighbour] for atom in moved for neighbour in graph.links[atom]}
        pending = [atom for atom, label in enumerate(parts.labels) if label in changed]
    return parts.labels
