"""Split a connected circuit into parts that fit, with the least sum of G over the parts.

No one method finds every kind of cluster, so several run and the cheapest result wins. The effort
follows what is at stake: a partition whose parts are all cheap is hardly worth improving.
Nothing here sees the numbers of the qubits, only the order of the gates.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

from ...common.graphs import components
from .construct import agglomerate, grow, narrowest_middle, peel, split_order
from .graph import Graph
from .levels import WIRE_WEIGHT, Pairs, Wiring, episodes, loose_ends, stretches, whole_wires
from .refine import refine
from .search import search

_CHEAP = math.log(16.5)
"""The weight of two wire cuts."""
_UNWORKABLE = 11.5 * math.log(4)
"""No fragment can have cuts of this weight."""
_TANGLED = 18 * math.log(4)
"""Nor can a contraction pass through cuts of this weight."""
_SMALL = 300
_SEARCHABLE = 40
_DEPTH = 4
"""Of a chain of fruitless moves: enough to exchange two pairs of atoms between full parts."""


class _Contest:
    """The cheapest partition so far, as a label for each vertex."""

    def __init__(self, wiring: Wiring, max_qubits: int) -> None:
        self.wiring, self.max_qubits = wiring, max_qubits
        self.labels: list[int] | None = None
        self.cost = self.heaviest = math.inf
        self.num_parts = 0
        self._tried: set[Hashable] = set()

    def level(self, pairs: Pairs) -> tuple[list[int], Graph]:
        wiring, key = self.wiring, tuple(pairs)
        if key not in wiring.levels:
            atoms = components(len(wiring.graph), pairs + wiring.ties)
            wiring.levels[key] = atoms, wiring.graph.contract(atoms)
        return wiring.levels[key]

    def _is_new(self, atoms: list[int], labels: list[int], depth: int) -> bool:
        """Several methods often find the same partition, and a second try at it cannot win."""
        count = len(self._tried)
        self._tried.add((tuple(atoms), tuple(labels), depth))
        return len(self._tried) > count

    def enter(self, atoms: list[int], graph: Graph, labels: list[int] | None) -> None:
        if labels is not None and self._is_new(atoms, labels, depth=0):
            labels = graph.pieces(labels)
            parts = graph.contract(labels)
            if (cost := parts.cost(self.max_qubits)) < self.cost * (1 - 1e-9):
                self.labels = [labels[atom] for atom in atoms]
                self.cost, self.heaviest, self.num_parts = cost, max(parts.weights), len(parts)

    def sweep(self, atoms: list[int], graph: Graph, seed: int, by_ratio: bool) -> None:
        order = grow(graph, seed, by_ratio=by_ratio)
        self.enter(atoms, graph, split_order(graph, order, self.max_qubits, self.cost))

    def polish(self, pairs: Pairs, depth: int) -> None:
        if (labels := self.labels) is not None:
            atoms, graph = self.level([(a, b) for a, b in pairs if labels[a] == labels[b]])
            start = list(dict(zip(atoms, labels, strict=True)).values())
            if self._is_new(atoms, start, depth):
                self.enter(atoms, graph, refine(graph, start, self.max_qubits, depth))

    def challenge(self, atoms: list[int], graph: Graph, labels: list[int] | None) -> None:
        """Enter a partition after refining it, since a poor start can end up best."""
        if labels is None or not self._is_new(atoms, labels := graph.pieces(labels), _DEPTH):
            return
        if graph.contract(labels).cost(self.max_qubits) < math.inf:
            self.enter(atoms, graph, refine(graph, labels, self.max_qubits, _DEPTH))


def partition(wiring: Wiring, max_qubits: int, *, spare_qubits: bool = False) -> list[int] | None:
    """Label each vertex by its part, or return ``None`` if no partition was found to fit.

    Args:
        spare_qubits: Whether cutting a gate can add qubits, so that no wire cut is ruled out.
    """
    contest = _Contest(wiring, max_qubits)
    fine = [] if spare_qubits else loose_ends(wiring)
    coarse = stretches(wiring) + fine
    levels = [contest.level(coarse)]
    if len(levels[0][1]) > len(wiring.wires):
        levels.append(contest.level(whole_wires(wiring)))
    for atoms, graph in levels:
        end = graph.farthest(0)
        for seed in (graph.farthest(end), end):
            contest.sweep(atoms, graph, seed, by_ratio=True)
        order = peel(graph, end, max_qubits)
        contest.enter(atoms, graph, split_order(graph, order, max_qubits, contest.cost))

    tiny = len(wiring.graph) <= _SEARCHABLE
    if contest.heaviest <= _CHEAP and not tiny:
        return contest.labels

    # If the circuit cannot even be halved, in space or in time, no search will help.
    if contest.labels is not None and (
        is_far_too_tangled(wiring)
        or (contest.heaviest > _UNWORKABLE and _halving_weight(wiring, levels) > _TANGLED)
    ):
        return contest.labels

    medium = episodes(wiring) + fine
    for pairs in (medium, fine):
        atoms, graph = contest.level(pairs)
        if len(levels[0][1]) < len(graph) <= 40 * len(wiring.wires) + _SMALL:
            levels.insert(0, (atoms, graph))
    joined = [agglomerate(graph, max_qubits) for _, graph in levels]
    for (atoms, graph), labels in zip(levels, joined, strict=True):
        end = graph.farthest(0)
        contest.sweep(atoms, graph, graph.farthest(end), by_ratio=False)
        contest.sweep(atoms, graph, end, by_ratio=True)
        contest.enter(atoms, graph, labels)
    shredded = contest.num_parts * max_qubits > 3 * len(wiring.wires) + _SMALL
    if contest.labels is not None and (shredded or contest.heaviest > 2 * _UNWORKABLE):
        contest.polish(whole_wires(wiring), 2)
        return contest.labels

    for (atoms, graph), labels in zip(levels, joined, strict=True):
        if len(graph) <= _SMALL and not tiny:
            contest.challenge(atoms, graph, labels)
            for seed in range(0, len(graph), -(-len(graph) // 4)):
                order = grow(graph, seed, by_ratio=True)
                contest.challenge(
                    atoms, graph, split_order(graph, order, max_qubits, 30 * contest.cost)
                )
    for pairs in (whole_wires(wiring), medium, fine):
        contest.polish(pairs, _DEPTH)
    for atoms, graph in reversed(levels):
        if len(graph) <= _SEARCHABLE:
            order = grow(graph, graph.farthest(0), by_ratio=False)
            contest.enter(atoms, graph, search(graph, order, max_qubits, contest.cost, 40_000))
    return contest.labels


def is_far_too_tangled(wiring: Wiring) -> bool:
    """Whether halving it takes thrice what a contraction can pass, which no search will mend."""
    if len(wiring.wires) * WIRE_WEIGHT <= 3 * _TANGLED:
        return False
    contest = _Contest(wiring, 0)
    levels = [contest.level(pairs) for pairs in (stretches(wiring), whole_wires(wiring))]
    return _halving_weight(wiring, levels) > 3 * _TANGLED


def _halving_weight(wiring: Wiring, levels: list[tuple[list[int], Graph]]) -> float:
    orders = [(graph, grow(graph, graph.farthest(0), by_ratio=False)) for _, graph in levels]
    orders.append((wiring.graph, list(range(len(wiring.graph)))))
    return min(narrowest_middle(*pair) for pair in orders)
