"""Build partitions from nothing: by the best split of an order of atoms, or by joining them."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict

import numpy as np

from ...common.progress import tick, ticking
from .graph import Graph, price

_MANY_STARTS = 40
"""With at least this many starts, runs of an order are quicker to grow together, in arrays."""


def grow(graph: Graph, seed: int, *, by_ratio: bool) -> list[int]:
    """Order the atoms so that clusters come out whole, by always adding the best attached one.

    Ties go to the atom met last, which follows one branch to its end before it starts another.

    Args:
        graph: A connected graph, on which the order is cached.
        seed: The first atom.
        by_ratio: Whether to rank an atom by the share of its boundary that is attached to the
            atoms so far, rather than by how little it adds to their boundary.
    """
    if (seed, by_ratio) in graph.orders:
        return graph.orders[seed, by_ratio]
    attached_weights = [0.0] * len(graph)
    placed = [False] * len(graph)
    order: list[int] = []
    heap = [(0.0, 0, seed)]
    while heap:
        atom = heapq.heappop(heap)[2]
        if placed[atom]:
            continue
        placed[atom] = True
        order.append(atom)
        for neighbour, link in graph.links[atom].items():
            if not placed[neighbour]:
                attached_weights[neighbour] += link[0]
                weight = graph.weights[neighbour]
                rank = (
                    -attached_weights[neighbour] / weight
                    if by_ratio
                    else weight - 2 * attached_weights[neighbour]
                )
                heapq.heappush(heap, (round(rank, 9), -len(order), neighbour))
    graph.orders[seed, by_ratio] = order
    return order


def peel(graph: Graph, seed: int, max_qubits: int) -> list[int]:
    """Order the atoms by growing one compact part of up to ``max_qubits`` qubits after another.

    The first part grows from the atom ``seed``. Each later one grows from a corner of what is left:
    the atom next to a finished part that has the least weight on its remaining boundary.
    """
    remaining_weights = list(graph.weights)
    order: dict[int, None] = {}
    corners = [(0.0, seed)]
    while corners:
        tick()
        heap = [(0.0, 0, heapq.heappop(corners)[1])]
        part: dict[int, None] = {}
        attached_weights: defaultdict[int, float] = defaultdict(float)
        width = 0
        while heap:
            atom = heapq.heappop(heap)[2]
            if atom in order:
                continue
            links = graph.links[atom]
            saved_qubits = sum(links[neighbour][1] for neighbour in links if neighbour in part)
            grown_width = width + graph.widths[atom] - saved_qubits
            if part and grown_width > max_qubits:
                break
            order[atom] = part[atom] = None
            width = grown_width
            for neighbour, link in links.items():
                if neighbour not in order:
                    attached_weights[neighbour] += link[0]
                    rank = round(-attached_weights[neighbour] / remaining_weights[neighbour], 9)
                    heapq.heappush(heap, (rank, len(order), neighbour))
        for neighbour, weight in attached_weights.items():
            remaining_weights[neighbour] = max(remaining_weights[neighbour] - weight, 1e-12)
            heapq.heappush(corners, (round(remaining_weights[neighbour], 9), neighbour))
    return list(order)


def narrowest_middle(graph: Graph, order: list[int]) -> float:
    """Return the lightest boundary of an order's prefixes of a quarter to three quarters of it."""
    placed: set[int] = set()
    boundary = 0.0
    boundaries = []
    for atom in order:
        attached_weight = sum(
            link[0] for neighbour, link in graph.links[atom].items() if neighbour in placed
        )
        boundary = boundary + graph.weights[atom] - 2 * attached_weight
        boundaries.append(boundary)
        placed.add(atom)
    return min(boundaries[len(order) // 4 : 3 * len(order) // 4 + 1])


def split_order(graph: Graph, order: list[int], max_qubits: int, bound: float) -> list[int] | None:
    """Find the cheapest partition into runs of consecutive atoms, by dynamic programming.

    Args:
        graph: The graph to partition.
        order: All the graph's atoms.
        max_qubits: The most qubits that a run may have.
        bound: The sum of G that the partition must stay below.

    Returns:
        A label for each atom, or ``None`` if no partition costs less than ``bound``. The labels
        are not consecutive numbers.
    """
    size = len(order)
    position = {atom: i for i, atom in enumerate(order)}
    earlier_links = [
        [
            (position[neighbour], *link)
            for neighbour, link in graph.links[atom].items()
            if position[neighbour] < i
        ]
        for i, atom in enumerate(order)
    ]
    widths = [graph.widths[atom] for atom in order]
    weights = [graph.weights[atom] for atom in order]
    # The qubits that an atom keeps even if every later neighbour joins it.
    base_widths = [
        graph.widths[atom] - sum(link[2] for link in graph.links[atom].values()) for atom in order
    ]
    stops = _last_stops(earlier_links, widths, weights, base_widths, max_qubits, bound)
    # For each prefix of the order: the cost of its best split, and where its last run starts.
    best_costs = [0.0] + [bound] * size
    last_starts = [-1] * (size + 1)
    for start in ticking(range(size)):
        if best_costs[start] >= bound:
            continue
        headroom = math.log(bound - best_costs[start]) if bound < 1e200 else math.inf
        # No longer run from this start can have less than least_width and least_weight.
        width = least_width = 0
        weight = least_weight = 0.0
        for stop in range(start, stops[start]):
            width += widths[stop]
            weight += weights[stop]
            least_width += base_widths[stop]
            for neighbour, link_weight, qubits, qubits_here in earlier_links[stop]:
                if neighbour >= start:
                    weight -= 2 * link_weight
                    width -= qubits
                else:
                    least_weight += link_weight
                    least_width += qubits_here
            if least_width > max_qubits or least_weight > headroom:
                break
            if width <= max_qubits and weight < headroom:
                cost = best_costs[start] + price(weight)
                if cost < best_costs[stop + 1] * (1 - 1e-12):
                    best_costs[stop + 1] = cost
                    last_starts[stop + 1] = start
    if last_starts[size] < 0:
        return None
    labels = [0] * size
    stop = size
    while stop:
        for i in range(last_starts[stop], stop):
            labels[order[i]] = stop
        stop = last_starts[stop]
    return labels


def _last_stops(
    earlier_links: list[list[tuple[int, float, int, int]]],
    widths: list[int],
    weights: list[float],
    base_widths: list[int],
    max_qubits: int,
    bound: float,
) -> list[int]:
    """Return, for each start, a stop after which :func:`split_order` finds no run worth taking.

    A run must fit, and cost less than the bound and than its atoms do when they stand alone. The
    runs from all starts grow together, by one atom a step. All lists are by position in the order.

    Args:
        earlier_links: Each atom's links to earlier atoms, as that atom's position and the ``Link``.
        widths: The qubits of each atom when it stands alone.
        weights: The weight of each atom's boundary.
        base_widths: The qubits that each atom keeps even if all its neighbours join it.
        max_qubits: The most qubits that a run may have.
        bound: The sum of G that the partition must stay below.
    """
    size = len(earlier_links)
    if size < 4 * _MANY_STARTS:
        return [size] * size
    costs_alone = [
        price(weight) if width <= max_qubits else math.inf
        for width, weight in zip(widths, weights, strict=True)
    ]
    # Twice the cost is beyond rounding, and the slack is beyond what counts as a tie.
    max_cost = min(bound, sum(costs_alone))
    max_weight = math.log(2 * max_cost)
    slack = 1e-9 * max_cost
    # What each atom adds to a run, with axes (quantity, atom). The five quantities are the run's
    # width, weight, least width, least weight and cost with its atoms standing alone.
    added = np.array([widths, weights, base_widths, [0.0] * size, costs_alone])
    # One row for each link, the shortest first: its later and earlier position, and the Link.
    links = np.array(
        [(i, *link) for i, atom_links in enumerate(earlier_links) for link in atom_links]
    ).reshape(-1, 5)
    links = links[np.argsort(links[:, 0] - links[:, 1])]
    later_ends = links[:, 0].astype(int)
    weight, qubits, qubits_here = links[:, 2:].T
    np.add.at(added.T[:, 2:4], later_ends, np.transpose([qubits_here, weight]))
    # What a link takes off the first four quantities once it is inside a run.
    saved = np.transpose([qubits, 2 * weight, qubits_here, weight])
    span_starts = np.searchsorted(links[:, 0] - links[:, 1], np.arange(size + 1))
    sums = np.zeros((5, size))  # Axes (quantity, start).
    stops = np.zeros(size, dtype=int)
    for span in range(size):
        inside = slice(span_starts[span], span_starts[span + 1])
        np.subtract.at(added.T[:, :4], later_ends[inside], saved[inside])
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
    """Join the most tightly linked neighbours while they fit, and return a label for each atom.

    Unlike the split of an order, this suits grids. A part's label is its lowest atom.
    """
    widths, weights = list(graph.widths), list(graph.weights)
    links = [
        {neighbour: link[:2] for neighbour, link in atom_links.items()}
        for atom_links in graph.links
    ]
    parent = list(range(len(graph)))

    def offer(atom: int) -> None:
        """Queue an atom's best pair, which stands for its others until it is out of date."""
        room = max_qubits - widths[atom]
        weight = weights[atom]
        ranks = {
            neighbour: -link[0] / math.sqrt(weight * weights[neighbour])
            for neighbour, link in links[atom].items()
            if widths[neighbour] - link[1] <= room
        }
        if ranks:
            tied_rank = min(ranks.values()) + 2e-9
            pairs = [
                (round(rank, 9), min(atom, neighbour), max(atom, neighbour))
                for neighbour, rank in ranks.items()
                if rank <= tied_rank
            ]
            rank, first, second = min(pairs)
            heapq.heappush(heap, (rank, first, second, atom, joins[first], joins[second]))

    heap: list[tuple[float, int, int, int, int, int]] = []
    # How often each atom has been joined. An offer made at other counts is out of date.
    joins = [0] * len(graph)
    for atom in range(len(graph)):
        offer(atom)
    while heap:
        tick()
        _, first, second, offerer, first_joins, second_joins = heapq.heappop(heap)
        if (first_joins, second_joins) != (joins[first], joins[second]):
            if joins[offerer] == (first_joins if offerer == first else second_joins):
                offer(offerer)
            continue
        weight, qubits = links[first][second]
        joins[first] += 1
        joins[second] += 1
        parent[second] = first
        widths[first] += widths[second] - qubits
        weights[first] += weights[second] - 2 * weight
        for neighbour, link in links[second].items():
            del links[neighbour][second]
            if neighbour != first:
                parallel = links[first].get(neighbour, (0.0, 0))
                merged = (parallel[0] + link[0], parallel[1] + link[1])
                links[first][neighbour] = links[neighbour][first] = merged
        links[second] = {}
        offer(first)
    for atom in range(len(graph)):
        parent[atom] = parent[parent[atom]]
    return parent
