"""Ways to gather a circuit's vertices into atoms, from whole wires down to single gates.

Each function returns pairs of consecutive vertices on a wire that stay together.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from ...cuts.wire import WIRE
from .graph import Graph

WIRE_WEIGHT = math.log(WIRE.gamma())
Pairs = list[tuple[int, int]]


@dataclass
class Wiring:
    """A connected circuit as a graph, with one vertex for each wire of each operation.

    Attributes:
        wires: The vertices along each wire.
        partners: The vertex at the other end of each vertex's gate, or -1.
        ties: Pairs of vertices that no cut may separate.
        levels: The atoms and the graph for some pairs that stay together, which serve every width.
    """

    graph: Graph
    wires: list[list[int]]
    partners: list[int]
    ties: Pairs
    levels: dict[Hashable, tuple[list[int], Graph]] = field(default_factory=dict, repr=False)

    def partner_wires(self) -> list[int]:
        wire_of = {vertex: number for number, wire in enumerate(self.wires) for vertex in wire}
        return [wire_of.get(partner, -1) for partner in self.partners]


def whole_wires(wiring: Wiring) -> Pairs:
    return [pair for wire in wiring.wires for pair in itertools.pairwise(wire)]


def loose_ends(wiring: Wiring) -> Pairs:
    """Keep the end of a wire attached while its gates cost less to cut than the wire does.

    No partition gains by cutting the wire there.
    """
    pairs = []
    for wire in wiring.wires:
        for direction in (wire, wire[::-1]):
            boundary = 2 * WIRE_WEIGHT
            for vertex, following in itertools.pairwise(direction):
                boundary += wiring.graph.weights[vertex] - 2 * WIRE_WEIGHT
                if boundary > 2 * WIRE_WEIGHT + 1e-9:
                    break
                pairs.append((vertex, following))
    return pairs


def stretches(wiring: Wiring) -> Pairs:
    """Split a wire where its company changes: few of its partners come back soon after."""
    partner_wires = wiring.partner_wires()
    pairs = []
    for wire in wiring.wires:
        # Two gates in a row with the same partner bridge the gaps between them, the more
        # strongly the closer they are.
        change = [0.0] * len(wire)
        last: dict[int, int] = {}
        for position, vertex in enumerate(wire):
            if (partner := partner_wires[vertex]) in last and partner >= 0:
                strength = 1 / (position - last[partner])
                change[last[partner]] += strength
                change[position] -= strength
            last[partner] = position
        bridged = zip(itertools.pairwise(wire), itertools.accumulate(change), strict=False)
        pairs += [pair for pair, strength in bridged if strength > 0.45]
    return pairs


def episodes(wiring: Wiring) -> Pairs:
    """Split also around the first and last gate between two wires, and beside it on the next."""
    partner_wires = wiring.partner_wires()
    starts: set[int] = set()
    stops: set[int] = set()
    for wire in wiring.wires:
        starts.update({partner_wires[vertex]: vertex for vertex in reversed(wire)}.values())
        stops.update({partner_wires[vertex]: vertex for vertex in wire}.values())
    splits = [pair for pair in whole_wires(wiring) if pair[0] in stops or pair[1] in starts]
    stops.update(wiring.partners[before] for before, _ in splits)
    starts.update(wiring.partners[after] for _, after in splits)
    return [(a, b) for a, b in stretches(wiring) if a not in stops and b not in starts]
