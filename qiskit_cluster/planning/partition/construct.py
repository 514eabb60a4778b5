"""First partitions: by the best split of an ordering, or by joining neighbours."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict

from .graph import Graph, price


def grow(graph: Graph, seed: int, *, by_ratio: bool) -> list[int]:
    """Order the atoms so that clusters come out whole, by always adding the best attached one.

    Args:
        by_ratio: Rank an atom by the share of its boundary that is attached, not by how little
            it adds to the boundary. Ties go to the atom met last, which follows one branch to
            its end before it starts another.
    """
    attached = [0.0] * len(graph)
    placed = [False] * len(graph)
    order: list[int] = []
    heap = [(0.0, 0, seed)]
    while heap:
        atom = heapq.heappop(heap)[2]
        if placed[atom]:
            continue
        placed[atom] = True
        order.append(atom)
        for other, link in graph.links[atom].items():
            if not placed[other]:
                attached[other] += link[0]
                weight = graph.weights[other]
                rank = -attached[other] / weight if by_ratio else weight - 2 * attached[other]
                heapq.heappush(heap, (round(rank, 9), -len(order), other))
    return order


def peel(graph: Graph, seed: int, max_qubits: int) -> list[int]:
    """Order the atoms by growing one compact part after another, each from a corner of the rest."""
    remaining = list(graph.weights)
    order: dict[int, None] = {}
    corners = [(0.0, seed)]
    while corners:
        heap = [(0.0, 0, heapq.heappop(corners)[1])]
        part: dict[int, None] = {}
        attached: defaultdict[int, float] = defaultdict(float)
        width = 0
        while heap:
            if (atom := heapq.heappop(heap)[2]) in order:
                continue
            links = graph.links[atom]
            grown = width + graph.widths[atom] - sum(links[x][1] for x in links if x in part)
            if part and grown > max_qubits:
                break
            order[atom] = part[atom] = None
            width = grown
            for other, link in links.items():
                if other not in order:
                    attached[other] += link[0]
                    rank = round(-attached[other] / remaining[other], 9)
                    heapq.heappush(heap, (rank, len(order), other))
        for other, weight in attached.items():
            remaining[other] = max(remaining[other] - weight, 1e-12)
            heapq.heappush(corners, (round(remaining[other], 9), other))
    return list(order)


def narrowest_middle(graph: Graph, order: list[int]) -> float:
    """The lightest boundary of a start of an order that holds a quarter to three quarters of it."""
    placed: set[int] = set()
    boundary, boundaries = 0.0, []
    for atom in order:
        inside = sum(link[0] for other, link in graph.links[atom].items() if other in placed)
        boundaries.append(boundary := boundary + graph.weights[atom] - 2 * inside)
        placed.add(atom)
    return min(boundaries[len(order) // 4 : 3 * len(order) // 4 + 1])


def split_order(graph: Graph, order: list[int], max_qubits: int, bound: float) -> list[int] | None:
    """The cheapest partition into runs of an order, by dynamic programming.

    Returns ``None`` if there is none that costs less than ``bound``.
    """
    size = len(order)
    position = {atom: i for i, atom in enumerate(order)}
    earlier = [
        [
            (position[other], *link)
            for other, link in graph.links[atom].items()
            if position[other] < i
        ]
        for i, atom in enumerate(order)
    ]
    widths = [graph.widths[atom] for atom in order]
    weights = [graph.weights[atom] for atom in order]
    # The qubits that an atom keeps even if every later neighbour joins it.
    kept = [
        graph.widths[atom] - sum(link[2] for link in graph.links[atom].values()) for atom in order
    ]
    best = [0.0] + [bound] * size
    starts = [-1] * (size + 1)
    for start in range(size):
        if best[start] >= bound:
            continue
        headroom = math.log(bound - best[start]) if bound < 1e200 else math.inf
        width = least_width = 0
        weight = least_weight = 0.0
        for stop in range(start, size):
            width += widths[stop]
            weight += weights[stop]
            least_width += kept[stop]
            for other, link_weight, qubits, own_qubits in earlier[stop]:
                if other >= start:
                    weight -= 2 * link_weight
                    width -= qubits
                else:
                    least_weight += link_weight
                    least_width += own_qubits
            if least_width > max_qubits or least_weight > headroom:
                break
            if width <= max_qubits and weight < headroom:
                cost = best[start] + price(weight)
                if cost < best[stop + 1] * (1 - 1e-12):
                    best[stop + 1], starts[stop + 1] = cost, start
    if starts[size] < 0:
        return None
    labels, stop = [0] * size, size
    while stop:
        for i in range(starts[stop], stop):
            labels[order[i]] = stop
        stop = starts[stop]
    return labels


def agglomerate(graph: Graph, max_qubits: int) -> list[int]:
    """Join the most tightly linked neighbours while they fit. Unlike an order, it suits grids."""
    widths, weights = list(graph.widths), list(graph.weights)
    links = [{other: link[:2] for other, link in row.items()} for row in graph.links]
    parent = list(range(len(graph)))

    def rank(a: int, b: int) -> float:
        return round(-links[a][b][0] / math.sqrt(weights[a] * weights[b]), 9)

    heap = [(rank(a, b), a, b) for a, row in enumerate(links) for b in row if a < b]
    heapq.heapify(heap)
    while heap:
        old_rank, a, b = heapq.heappop(heap)
        if b not in links[a] or old_rank != rank(a, b):
            continue
        weight, qubits = links[a][b]
        if widths[a] + widths[b] - qubits > max_qubits:
            continue
        parent[b] = a
        widths[a] += widths[b] - qubits
        weights[a] += weights[b] - 2 * weight
        for other, link in links[b].items():
            del links[other][b]
            if other != a:
                old = links[a].get(other, (0.0, 0))
                links[a][other] = links[other][a] = (old[0] + link[0], old[1] + link[1])
        links[b] = {}
        for other in links[a]:
            heapq.heappush(heap, (rank(a, other), min(a, other), max(a, other)))
    for atom in range(len(graph)):
        parent[atom] = parent[parent[atom]]
    return parent
