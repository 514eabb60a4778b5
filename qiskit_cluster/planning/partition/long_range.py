"""Find the gates of a plan that a device could only run by routing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

import rustworkx as rx

from ...cuts.gate import GATE
from ...cuts.marks import Mark
from ...plan.cut_circuit import CutCircuit
from ...program.ops import Gate, Op, connected
from ..assembly.sever import sever
from .finder import gammas

MARK = Mark(GATE, 0, by_hand=False, side=1)
"""Its side tells it from the marks that make a circuit narrow."""
Edge = tuple[int, int]
Fits = Callable[[Collection[Edge]], bool]
"""Whether the device can hold some edges between wires without routing."""

_TRIED = 6
"""Edges whose removal is tried beyond those that plainly cannot stay. Each try may take seconds."""


def long_range_gates(
    plan: CutCircuit, coupling: rx.PyGraph[None, None], fits: Fits, layout: Sequence[int]
) -> list[list[Gate]]:
    """The gates on each pair of wires that has to go, the cheapest to cut first."""
    found = []
    for circuit in plan.circuits:
        severed = sever(circuit.ops, plan.program.num_wires)
        for positions, _ in connected(severed.ops):
            pairs: defaultdict[Edge, list[Gate]] = defaultdict(list)
            for op in (severed.ops[position] for position in positions):
                if isinstance(op, Gate) and len(op.wires) == 2:
                    pairs[min(op.wires), max(op.wires)].append(op)
            if layout:
                origin = {own: w for w, later in severed.segments.items() for own in later}
                homes = {edge: [origin.get(wire, wire) for wire in edge] for edge in pairs}
                placed = {
                    e: [layout[w] for w in own]
                    for e, own in homes.items()
                    if max(own) < len(layout)
                }
                edges = [edge for edge, own in placed.items() if not coupling.has_edge(*own)]
            else:
                edges = list(_misfits(pairs, coupling, fits))
            found += [pairs[edge] for edge in edges if not any(op.condition for op in pairs[edge])]
    return sorted(found, key=_price)


def _price(gates: Sequence[Op]) -> float:
    own = (gamma for gate in gates if isinstance(gate, Gate) for gamma in gammas(gate, None))
    return round(sum(map(math.log, own)), 9)


def _misfits(
    pairs: dict[Edge, list[Gate]], coupling: rx.PyGraph[None, None], fits: Fits
) -> Iterator[Edge]:
    """Keep the dearest edges, and of equal ones those of nearby wires, while they could fit."""
    if not pairs or fits(pairs):
        return
    shape = _Shape(coupling)
    kept: list[Edge] = []
    loops: list[Edge] = []
    graph: rx.PyGraph[None, None] = rx.PyGraph()
    graph.add_nodes_from([None] * (1 + max(map(max, pairs))))
    for edge in sorted(pairs, key=lambda edge: (-_price(pairs[edge]), edge[1] - edge[0], edge)):
        paths = rx.dijkstra_shortest_paths(graph, *edge)
        cycle = len(paths[edge[1]]) if edge[1] in paths else 0
        graph.add_edge(*edge, None)
        if shape.allows(graph, edge, cycle):
            (loops if cycle else kept).append(edge)
        else:
            graph.remove_edge(*edge)
            yield edge
    # What is left may still not fit. Cycles are the likeliest cause, and then branches.
    forks = [edge for edge in kept if max(map(graph.degree, edge)) > 2]
    rest = {*kept, *loops}
    for edge in [*loops[::-1], *forks[::-1]][:_TRIED]:
        if fits(rest):
            return
        rest.remove(edge)
        yield edge


class _Shape:
    """What a coupling map rules out at a glance."""

    def __init__(self, coupling: rx.PyGraph[None, None]) -> None:
        self._degrees = {tuple(sorted(map(coupling.degree, edge))) for edge in coupling.edge_list()}
        self._is_bipartite, self._girth = rx.is_bipartite(coupling), math.inf
        for edge in coupling.edge_list():
            (without := coupling.copy()).remove_edge(*edge)
            if edge[1] in (paths := rx.dijkstra_shortest_paths(without, *edge)):
                self._girth = min(self._girth, len(paths[edge[1]]))

    def allows(self, graph: rx.PyGraph[None, None], added: Edge, cycle: int) -> bool:
        """Args: ``cycle``, the length of the shortest that the edge has closed, or 0."""
        if cycle and (cycle < self._girth or (cycle % 2 and self._is_bipartite)):
            return False
        near = ((a, b) for a in added for b in graph.neighbors(a))
        wanted = {tuple(sorted(map(graph.degree, edge))) for edge in near}
        return all(any(a <= c and b <= d for c, d in self._degrees) for a, b in wanted)
