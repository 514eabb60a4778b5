"""Improve a partition by short chains of moves, which may get worse before they get better."""

from __future__ import annotations

import math

from ...common.progress import tick
from .graph import Graph, price

_OVERFLOW_WEIGHT = 0.7
"""What a qubit too many weighs inside a chain of moves. A chain is kept only where all fits."""
_UNATTACHED = (0.0, 0)


class _Parts:
    def __init__(self, graph: Graph, labels: list[int], max_qubits: int) -> None:
        self.graph, self.labels, self.max_qubits = graph, labels, max_qubits
        parts = graph.contract(labels)
        self.widths, self.weights = parts.widths, parts.weights
        self.sizes = [0] * len(parts)
        for label in labels:
            self.sizes[label] += 1
        self._attached: list[dict[int, tuple[float, int]] | None] = [None] * len(graph)
        self.costs = list(map(self._cost, self.sizes, self.widths, self.weights))

    def _cost(self, size: int, width: int, weight: float) -> float:
        if width > self.max_qubits:
            weight += _OVERFLOW_WEIGHT * (width - self.max_qubits)
        return price(weight) if size else 0.0

    def _attachments(self, atom: int) -> dict[int, tuple[float, int]]:
        """The weight and the qubits of its links into each part, kept until a neighbour moves."""
        if (found := self._attached[atom]) is None:
            found = self._attached[atom] = {}
            for other, link in self.graph.links[atom].items():
                weight, qubits = found.get(self.labels[other], _UNATTACHED)
                found[self.labels[other]] = (weight + link[0], qubits + link[1])
        return found

    def _after(
        self, part: int, atom: int, attachment: tuple[float, int], sign: int
    ) -> tuple[int, int, float]:
        return (
            self.sizes[part] + sign,
            self.widths[part] + sign * (self.graph.widths[atom] - attachment[1]),
            self.weights[part] + sign * (self.graph.weights[atom] - 2 * attachment[0]),
        )

    def moves(self, atom: int) -> list[tuple[float, int, int]]:
        """The change in cost, the atom and its new part, for each neighbouring part."""
        attachments, home = self._attachments(atom), self.labels[atom]
        if attachments.keys() <= {home}:
            return []
        left = self._after(home, atom, attachments.get(home, _UNATTACHED), -1)
        leave = self._cost(*left) - self.costs[home]
        return [
            (leave + self._cost(*self._after(part, atom, link, 1)) - self.costs[part], atom, part)
            for part, link in attachments.items()
            if part != home
        ]

    def move(self, atom: int, target: int) -> None:
        attachments = self._attachments(atom)
        for part, sign in ((self.labels[atom], -1), (target, 1)):
            after = self._after(part, atom, attachments.get(part, _UNATTACHED), sign)
            self.sizes[part], self.widths[part], self.weights[part] = after
            self.costs[part] = self._cost(*after)
        self.labels[atom] = target
        for other in self.graph.links[atom]:
            self._attached[other] = None

    def chain(self, start: int, depth: int) -> list[int]:
        """Make the best chain of moves that spreads from an atom; return the atoms moved."""
        undo: dict[int, int] = {}
        frontier = {start}
        before: dict[int, float] = {}
        best_gain, kept = 0.0, 0
        while len(undo) < kept + depth:
            tick()
            options = [move for atom in frontier for move in self.moves(atom)]
            if not options:
                break
            _, atom, target = min(options)
            undo[atom] = self.labels[atom]
            for part in (undo[atom], target):
                before.setdefault(part, self.costs[part])
            self.move(atom, target)
            frontier = frontier.union(self.graph.links[atom]).difference(undo)
            if all(self.widths[part] <= self.max_qubits for part in before):
                old = math.fsum(before.values())
                gain = old - math.fsum([self.costs[part] for part in before])
                if gain > best_gain + 1e-7 * old:
                    best_gain, kept = gain, len(undo)
        moved = list(undo)
        for atom in reversed(moved[kept:]):
            self.move(atom, undo[atom])
        return moved[:kept]


def refine(graph: Graph, labels: list[int], max_qubits: int, depth: int) -> list[int]:
    """Move atoms between parts until no chain of up to ``depth`` fruitless moves finds a gain."""
    parts = _Parts(graph, list(labels), max_qubits)
    pending = list(range(len(graph)))
    for _ in range(8):
        moved = [atom for start in pending for atom in parts.chain(start, depth)]
        changed = {parts.labels[other] for atom in moved for other in graph.links[atom]}
        pending = [atom for atom, label in enumerate(parts.labels) if label in changed]
    return parts.labels
