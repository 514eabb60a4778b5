"""The windows or uncut light cones of a plan, as sets of wires on the interaction graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import rustworkx as rx

from ..plan.plan import Plan
from ..program.program import Program

_MAX_SHOWN = 6
"""More would cover the graph that they are meant to stand out from."""


class Region(NamedTuple):
    """A window or a light cone, and the fragment that runs just these wires, or else -1."""

    wires: frozenset[int]
    fragment: int


def interaction_graph(program: Program) -> rx.PyGraph:
    """Wires as nodes, joined where a gate acts on both."""
    graph: rx.PyGraph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(program.num_wires))
    pairs = [(min(op.wires), max(op.wires)) for op in program.ops if len(op.wires) == 2]
    graph.add_edges_from_no_data(pairs)
    return graph


def find_regions(choice: Plan) -> list[Region]:
    """All the windows; or else the light cones, if there are several and no cuts."""
    plan = choice.cut_circuit
    if not plan.fragments or not (choice.windows or (len(plan.circuits) > 1 and not plan.cuts)):
        return []
    run = []
    for circuit in plan.circuits:
        owners = {owner for parts in circuit.owners.values() for owner in parts} - {-1}
        run.append(Region(frozenset(circuit.owners), min(owners) if len(owners) == 1 else -1))
    fragments = dict(run)
    return [Region(wires, fragments.get(wires, -1)) for wires in choice.windows] or run


def spread_out(regions: Sequence[Region], graph: rx.PyGraph) -> list[Region]:
    """A few regions that share no wire: the widest, then each time the farthest from those."""
    shown: list[Region] = []
    distance = dict.fromkeys(graph.node_indices(), len(graph))
    free = [region for region in regions if region.wires]
    while free and len(shown) < _MAX_SHOWN:
        best = max(free, key=lambda own: (min(distance[w] for w in own.wires), len(own.wires)))
        shown.append(best)
        free = [region for region in free if region.wires.isdisjoint(best.wires)]
        layers = rx.bfs_layers(graph, sorted(wire for region in shown for wire in region.wires))
        distance |= {wire: steps for steps, layer in enumerate(layers) for wire in layer}
    return shown
