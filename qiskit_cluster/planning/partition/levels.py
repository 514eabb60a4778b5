"""Ways to gather a circuit's vertices into atoms, from whole wires down to single gates.

Each function returns pairs of consecutive vertices on a wire that stay together. The atoms that
such pairs make, with the graph of those atoms, are a *level*.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass, field

from ...common.graphs import components
from ...cuts.wire import WIRE
from .graph import Graph

WIRE_WEIGHT = math.log(WIRE.gamma())
"""The weight of one wire cut."""
Pairs = list[tuple[int, int]]
"""Pairs of vertices that stay together."""
Level = tuple[list[int], Graph]
"""The atom of each vertex, and the graph of those atoms."""


@dataclass
class Wiring:
    """A connected circuit as a graph, with one vertex for each wire of each operation.

    Attributes:
        graph: The graph in which each vertex is an atom of its own.
        wires: The vertices along each wire.
        partners: The vertex at the other end of each vertex's gate, or -1 if there is none.
        ties: Pairs of vertices that no cut may separate.
        levels: A cache for :meth:`level`, whose levels serve every limit on width.
    """

    graph: Graph
    wires: list[list[int]]
    partners: list[int]
    ties: Pairs
    levels: dict[Hashable, Level] = field(default_factory=dict, repr=False)

    def level(self, pairs: Pairs) -> Level:
        """Return the level in which some pairs of vertices, and the ties, stay together."""
        key = tuple(pairs)
        if key not in self.levels:
            atoms = components(len(self.graph), pairs + self.ties)
            self.levels[key] = atoms, self.graph.contract(atoms)
        return self.levels[key]

    def partner_wires(self) -> list[int]:
        """Return the wire at the other end of each vertex's gate, or -1 if there is none."""
        wire_of = {vertex: number for number, wire in enumerate(self.wires) for vertex in wire}
        return [wire_of.get(partner, -1) for partner in self.partners]


def whole_wires(wiring: Wiring) -> Pairs:
    """Return all the pairs of consecutive vertices, so that only gates can be cut."""
    return [pair for wire in wiring.wires for pair in itertools.pairwise(wire)]


def loose_ends(wiring: Wiring) -> Pairs:
    """Return the pairs that attach a wire's end while its gates cost less to cut than the wire.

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
    """Return the pairs that keep a wire whole for as long as it meets the same other wires.

    A wire may be cut at a place where few of the wires that it has met come back soon after.
    """
    partner_wires = wiring.partner_wires()
    pairs = []
    for wire in wiring.wires:
        # Two gates in a row with the same partner bridge the gaps between them, the more
        # strongly the closer they are.
        bridge_changes = [0.0] * len(wire)
        last_met: dict[int, int] = {}
        for position, vertex in enumerate(wire):
            partner = partner_wires[vertex]
            if partner in last_met and partner >= 0:
                strength = 1 / (position - last_met[partner])
                bridge_changes[last_met[partner]] += strength
                bridge_changes[position] -= strength
            last_met[partner] = position
        strengths = itertools.accumulate(bridge_changes)
        bridged = zip(itertools.pairwise(wire), strengths, strict=False)
        pairs += [pair for pair, strength in bridged if strength > 0.45]
    return pairs


def episodes(wiring: Wiring) -> Pairs:
    """Return the pairs of :func:`stretches`, less those around the meetings of two wires.

    A wire may then also be cut before its first gate with another wire and after its last one. The
    gates on both sides of such a place allow a matching cut on their other wires.
    """
    partner_wires = wiring.partner_wires()
    starts: set[int] = set()
    stops: set[int] = set()
    for wire in wiring.wires:
        starts.update({partner_wires[vertex]: vertex for vertex in reversed(wire)}.values())
        stops.update({partner_wires[vertex]: vertex for vertex in wire}.values())
    splits = [pair for pair in whole_wires(wiring) if pair[0] in stops or pair[1] in starts]
    stops.update(wiring.partners[before] for before, _ in splits)
    starts.update(wiring.partners[after] for _, after in splits)
    return [
        (earlier, later)
        for earlier, later in stretches(wiring)
        if earlier not in stops and later not in starts
    ]
