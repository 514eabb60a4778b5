"""The windows or uncut light cones of a plan, as sets of wires on the interaction graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import rustworkx as rx

from ..plan.plan import Plan
from ..program.program import Program

_MAX_SHOWN = 6
"""The most regions to shade. More would cover the graph that they are meant to stand out from."""


class Region(NamedTuple):
    """A window or a light cone.

    Attributes:
        wires: The program's wires that it covers.
        fragment: The one fragment that runs a circuit on just these wires, or -1 if there is none.
    """

    wires: frozenset[int]
    fragment: int


def interaction_graph(program: Program) -> rx.PyGraph:
    """Return the graph of a program's wires, in which two are joined if a gate acts on both."""
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(program.num_wires))
    pairs = [(min(op.wires), max(op.wires)) for op in program.ops if len(op.wires) == 2]
    graph.add_edges_from_no_data(pairs)
    return graph


def find_regions(plan: Plan) -> list[Region]:
    """Return a plan's windows, or else its light cones if it has several and no cuts."""
    cut_circuit = plan.cut_circuit
    has_uncut_cones = len(cut_circuit.circuits) > 1 and not cut_circuit.cuts
    if not cut_circuit.fragments or not (plan.windows or has_uncut_cones):
        return []
    circuit_regions = []
    for circuit in cut_circuit.circuits:
        owners = {owner for wire_owners in circuit.owners.values() for owner in wire_owners} - {-1}
        fragment = min(owners) if len(owners) == 1 else -1
        circuit_regions.append(Region(frozenset(circuit.owners), fragment))
    fragment_of = dict(circuit_regions)
    return [Region(wires, fragment_of.get(wires, -1)) for wires in plan.windows] or circuit_regions


def spread_out(regions: Sequence[Region], graph: rx.PyGraph) -> list[Region]:
    """Choose a few regions that share no wire and lie far apart on the interaction graph.

    The widest comes first, and then each time the one farthest from those already chosen.
    """
    shown: list[Region] = []
    distance = dict.fromkeys(graph.node_indices(), len(graph))
    disjoint = [region for region in regions if region.wires]
    while disjoint and len(shown) < _MAX_SHOWN:
        farthest = max(
            disjoint,
            key=lambda region: (min(distance[wire] for wire in region.wires), len(region.wires)),
        )
        shown.append(farthest)
        disjoint = [region for region in disjoint if region.wires.isdisjoint(farthest.wires)]
        layers = rx.bfs_layers(graph, sorted(wire for region in shown for wire in region.wires))
        distance |= {wire: steps for steps, layer in enumerate(layers) for wire in layer}
    return shown
