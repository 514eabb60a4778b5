"""Split a connected circuit into parts that fit, with the least sum of G over the parts.

No one method finds every kind of cluster, so several run and the cheapest result wins. The effort
follows what is at stake: a partition whose parts are all cheap is hardly worth improving.
Nothing here sees the numbers of the qubits, only the order of the gates.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

from .construct import agglomerate, grow, narrowest_middle, peel, split_order
from .graph import Graph
from .levels import WIRE_WEIGHT, Level, Pairs, Wiring, episodes, loose_ends, stretches, whole_wires
from .refine import refine
from .search import search

_CHEAP = math.log(16.5)
"""A part with no more than this weight, that of two wire cuts, is hardly worth improving."""
_UNWORKABLE = 11.5 * math.log(4)
"""No fragment can have cuts of this weight."""
_TANGLED = 18 * math.log(4)
"""No contraction can pass through cuts of this weight."""
_SMALL = 300
"""A graph of up to this many atoms is small enough to refine from several starts."""
_SEARCHABLE = 40
"""A graph of up to this many atoms is small enough for branch and bound."""
_SEARCH_STEPS = 40_000
"""Branch and bound gives up after this many steps, since its time can grow exponentially."""
_DEPTH = 4
"""The most fruitless moves in a chain. Four exchange two pairs of atoms between full parts."""


class _Contest:
    """Keeps the cheapest of the partitions that are entered.

    The methods that take ``atoms`` and ``graph`` work on that :data:`~.levels.Level`.

    Attributes:
        labels: The part of each vertex in the best partition, or ``None`` until one fits.
        cost: The best partition's sum of G.
        heaviest: The largest weight of a part's boundary in the best partition.
        num_parts: The number of parts in the best partition.
    """

    def __init__(self, wiring: Wiring, max_qubits: int) -> None:
        self.wiring = wiring
        self.max_qubits = max_qubits
        self.labels: list[int] | None = None
        self.cost = self.heaviest = math.inf
        self.num_parts = 0
        self._tried: set[Hashable] = set()

    def _is_new(self, atoms: list[int], labels: list[int], depth: int) -> bool:
        """Record a partition, and return whether it is yet to be tried at this depth of refining.

        Several methods often find the same partition, and a second try at it cannot win.
        """
        num_tried = len(self._tried)
        self._tried.add((tuple(atoms), tuple(labels), depth))
        return len(self._tried) > num_tried

    def enter(self, atoms: list[int], graph: Graph, labels: list[int] | None) -> None:
        """Keep a partition of a level's atoms if it fits and is the cheapest so far."""
        if labels is None or not self._is_new(atoms, labels, depth=0):
            return
        labels = graph.pieces(labels)
        parts = graph.contract(labels)
        cost = parts.cost(self.max_qubits)
        if cost < self.cost * (1 - 1e-9):
            self.labels = [labels[atom] for atom in atoms]
            self.cost = cost
            self.heaviest = max(parts.weights)
            self.num_parts = len(parts)

    def sweep(self, atoms: list[int], graph: Graph, seed: int, by_ratio: bool) -> None:
        """Enter the best split of the order that :func:`~.construct.grow` finds from a seed."""
        order = grow(graph, seed, by_ratio=by_ratio)
        self.enter(atoms, graph, split_order(graph, order, self.max_qubits, self.cost))

    def polish(self, pairs: Pairs, depth: int) -> None:
        """Refine the best partition, keeping together those of some pairs that it does not cut."""
        labels = self.labels
        if labels is None:
            return
        atoms, graph = self.wiring.level([(a, b) for a, b in pairs if labels[a] == labels[b]])
        atom_labels = list(dict(zip(atoms, labels, strict=True)).values())
        if self._is_new(atoms, atom_labels, depth):
            self.enter(atoms, graph, refine(graph, atom_labels, self.max_qubits, depth))

    def challenge(self, atoms: list[int], graph: Graph, labels: list[int] | None) -> None:
        """Enter a partition after refining it, since a poor start can end up best."""
        if labels is None:
            return
        labels = graph.pieces(labels)
        if not self._is_new(atoms, labels, _DEPTH):
            return
        if graph.contract(labels).cost(self.max_qubits) < math.inf:
            self.enter(atoms, graph, refine(graph, labels, self.max_qubits, _DEPTH))


def partition(wiring: Wiring, max_qubits: int, *, spare_qubits: bool = False) -> list[int] | None:
    """Split a circuit's vertices into parts that fit, with as small a sum of G as can be found.

    Args:
        wiring: The graph of a connected circuit.
        max_qubits: The most qubits that a part may have.
        spare_qubits: Whether cutting a gate can add qubits, so that no wire cut is ruled out.

    Returns:
        The part of each vertex, or ``None`` if no partition was found to fit.
    """
    contest = _Contest(wiring, max_qubits)
    fine = [] if spare_qubits else loose_ends(wiring)
    coarse = stretches(wiring) + fine
    levels = [wiring.level(coarse)]
    if len(levels[0][1]) > len(wiring.wires):
        levels.append(wiring.level(whole_wires(wiring)))
    # The quick methods go first, on the coarse levels.
    for atoms, graph in levels:
        far_atom = graph.farthest(0)
        for seed in (graph.farthest(far_atom), far_atom):
            contest.sweep(atoms, graph, seed, by_ratio=True)
        order = peel(graph, far_atom, max_qubits)
        contest.enter(atoms, graph, split_order(graph, order, max_qubits, contest.cost))

    is_tiny = len(wiring.graph) <= _SEARCHABLE
    if contest.heaviest <= _CHEAP and not is_tiny:
        return contest.labels

    # If the circuit cannot even be halved, in space or in time, no search will help.
    if contest.labels is not None and (
        is_far_too_tangled(wiring)
        or (contest.heaviest > _UNWORKABLE and _halving_weight(wiring, levels) > _TANGLED)
    ):
        return contest.labels

    # Add the finer levels that are not too large, and try more methods on every level.
    medium = episodes(wiring) + fine
    for pairs in (medium, fine):
        atoms, graph = wiring.level(pairs)
        if len(levels[0][1]) < len(graph) <= 40 * len(wiring.wires) + _SMALL:
            levels.insert(0, (atoms, graph))
    agglomerated = [agglomerate(graph, max_qubits) for _, graph in levels]
    for (atoms, graph), labels in zip(levels, agglomerated, strict=True):
        far_atom = graph.farthest(0)
        contest.sweep(atoms, graph, graph.farthest(far_atom), by_ratio=False)
        contest.sweep(atoms, graph, far_atom, by_ratio=True)
        contest.enter(atoms, graph, labels)
    is_shredded = contest.num_parts * max_qubits > 3 * len(wiring.wires) + _SMALL
    if contest.labels is not None and (is_shredded or contest.heaviest > 2 * _UNWORKABLE):
        contest.polish(whole_wires(wiring), 2)
        return contest.labels

    # The slow methods go last: refinement, and then branch and bound.
    for (atoms, graph), labels in zip(levels, agglomerated, strict=True):
        if len(graph) <= _SMALL and not is_tiny:
            contest.challenge(atoms, graph, labels)
            seed_spacing = math.ceil(len(graph) / 4)
            for seed in range(0, len(graph), seed_spacing):
                order = grow(graph, seed, by_ratio=True)
                split = split_order(graph, order, max_qubits, 30 * contest.cost)
                contest.challenge(atoms, graph, split)
    for pairs in (whole_wires(wiring), medium, fine):
        contest.polish(pairs, _DEPTH)
    for atoms, graph in reversed(levels):
        if len(graph) <= _SEARCHABLE:
            order = grow(graph, graph.farthest(0), by_ratio=False)
            contest.enter(
                atoms, graph, search(graph, order, max_qubits, contest.cost, _SEARCH_STEPS)
            )
    return contest.labels


def is_far_too_tangled(wiring: Wiring) -> bool:
    """Return whether halving a circuit takes thrice the weight that a contraction can pass.

    No search for cuts will mend such a circuit.
    """
    if len(wiring.wires) * WIRE_WEIGHT <= 3 * _TANGLED:
        return False
    levels = [wiring.level(pairs) for pairs in (stretches(wiring), whole_wires(wiring))]
    return _halving_weight(wiring, levels) > 3 * _TANGLED


def _halving_weight(wiring: Wiring, levels: list[Level]) -> float:
    """Return the least weight that roughly halves a circuit, along a grown order or in time."""
    orders = [(graph, grow(graph, graph.farthest(0), by_ratio=False)) for _, graph in levels]
    orders.append((wiring.graph, list(range(len(wiring.graph)))))
    return min(narrowest_middle(graph, order) for graph, order in orders)
