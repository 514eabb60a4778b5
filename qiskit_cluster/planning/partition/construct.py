"""First partitions: by the best split of an ordering, or by joining neighbours."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict

import numpy as np

from ...common.progress import tick, ticking
from .graph import Graph, price

_MANY_STARTS = 40
"""From this many starts on, it is quicker to grow their runs together, in arrays."""


def grow(graph: Graph, seed: int, *, by_ratio: bool) -> list[int]:
    """Order the atoms so that clusters come out whole, by always adding the best attached one.

    Args:
        by_ratio: Rank an atom by the share of its boundary that is attached, not by how little
            it adds to the boundary. Ties go to the atom met last, which follows one branch to
            its end before it starts another.
    """
    if (seed, by_ratio) in graph.orders:
        return graph.orders[seed, by_ratio]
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
    graph.orders[seed, by_ratio] = order
    return order


def peel(graph: Graph, seed: int, max_qubits: int) -> list[int]:
    """Order the atoms by growing one compact part after another, each from a corner of the rest."""
    remaining = list(graph.weights)
    order: dict[int, None] = {}
    corners = [(0.0, seed)]
    while corners:
        tick()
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
    stops = _last_stops(earlier, widths, weights, kept, max_qubits, bound)
    best = [0.0] + [bound] * size
    starts = [-1] * (size + 1)
    for start in ticking(range(size)):
        if best[start] >= bound:
            continue
        headroom = math.log(bound - best[start]) if bound < 1e200 else math.inf
        width = least_width = 0
        weight = least_weight = 0.0
        for stop in range(start, stops[start]):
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


def _last_stops(
    earlier: list[list[tuple[int, float, int, int]]],
    widths: list[int],
    weights: list[float],
    kept: list[int],
    max_qubits: int,
    bound: float,
) -> list[int]:
    """For each start, a stop after which :func:`split_order` would find no run worth taking.

    A run must fit, and cost less than the bound and than its atoms do when they stand alone.
    """
    size = len(earlier)
    if size < 4 * _MANY_STARTS:
        return [size] * size
    alone = [
        price(w) if n <= max_qubits else math.inf for n, w in zip(widths, weights, strict=True)
    ]
    # Twice the cost is beyond rounding, and the slack is beyond what counts as a tie.
    dearest = min(bound, sum(alone))
    max_weight, slack = math.log(2 * dearest), 1e-9 * dearest
    # What each atom adds to a run's width, weight, least width, least weight and cost alone.
    added = np.array([widths, weights, kept, [0.0] * size, alone])
    links = np.array([(i, *link) for i, own in enumerate(earlier) for link in own]).reshape(-1, 5)
    links = links[np.argsort(links[:, 0] - links[:, 1])]
    later, (weight, qubits, own_qubits) = links[:, 0].astype(int), links[:, 2:].T
    np.add.at(added.T[:, 2:4], later, np.transpose([own_qubits, weight]))
    saved = np.transpose([qubits, 2 * weight, own_qubits, weight])
    ends = np.searchsorted(links[:, 0] - links[:, 1], np.arange(size + 1))
    sums, stops = np.zeros((5, size)), np.zeros(size, dtype=int)
    for span in range(size):
        inside = slice(ends[span], ends[span + 1])
        np.subtract.at(added.T[:, :4], later[inside], saved[inside])
        sums = sums[:, : size - span]
        sums += added[:, span : span + sums.shape[1]]
        growing = np.flatnonzero((sums[2] <= max_qubits) & (sums[3] <= max_weight))
        if len(growing) < _MANY_STARTS:
            stops[growing] = size
            break
        sums = sums[:, : growing[-1] + 1]
        heaviest = np.minimum(np.log(2 * sums[4] + slack), max_weight)
        starts = np.flatnonzero((sums[0] <= max_qubits) & (sums[1] <= heaviest))
        stops[starts] = starts + span + 1
    return stops.tolist()


def agglomerate(graph: Graph, max_qubits: int) -> list[int]:
    """Join the most tightly linked neighbours while they fit. Unlike an order, it suits grids."""
    widths, weights = list(graph.widths), list(graph.weights)
    links = [{other: link[:2] for other, link in row.items()} for row in graph.links]
    parent = list(range(len(graph)))

    def offer(a: int) -> None:
        """Queue an atom's best pair. It stands for the others, until it is found out of date."""
        room, weight = max_qubits - widths[a], weights[a]
        fitting = {
            b: -link[0] / math.sqrt(weight * weights[b])
            for b, link in links[a].items()
            if widths[b] - link[1] <= room
        }
        if fitting:
            tied = min(fitting.values()) + 2e-9
            pairs = [(round(x, 9), min(a, b), max(a, b)) for b, x in fitting.items() if x <= tied]
            first, second = (best := min(pairs))[1:]
            heapq.heappush(heap, (*best, a, joins[first], joins[second]))

    heap: list[tuple[float, int, int, int, int, int]] = []
    joins = [0] * len(graph)
    for atom in range(len(graph)):
        offer(atom)
    while heap:
        tick()
        _, a, b, owner, a_joins, b_joins = heapq.heappop(heap)
        if (a_joins, b_joins) != (joins[a], joins[b]):
            if joins[owner] == (a_joins if owner == a else b_joins):
                offer(owner)
            continue
        weight, qubits = links[a][b]
        joins[a] += 1
        joins[b] += 1
        parent[b] = a
        widths[a] += widths[b] - qubits
        weights[a] += weights[b] - 2 * weight
        for other, link in links[b].items():
            del links[other][b]
            if other != a:
                old = links[a].get(other, (0.0, 0))
                links[a][other] = links[other][a] = (old[0] + link[0], old[1] + link[1])
        links[b] = {}
        offer(a)
    for atom in range(len(graph)):
        parent[atom] = parent[parent[atom]]
    return parent
