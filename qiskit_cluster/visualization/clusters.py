"""The cluster graph of a plan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from enum import Enum

import rustworkx as rx

from ..plan.cut_circuit import CutCircuit
from .layout import walks


class CutSymbol(Enum):
    WIRE = "wire cut"
    CONTRACTED = "gate cut, contracted"
    SAMPLED = "gate cut, sampled"


def cut_symbols(plan: CutCircuit) -> dict[Hashable, CutSymbol]:
    """How each cut is drawn, by its origin. One sampled rotation makes a gate sampled."""
    symbols = {cut.origin: CutSymbol.CONTRACTED for cut in plan.cuts}
    symbols |= {cut.origin: CutSymbol.SAMPLED for cut in plan.cuts if cut.sampled}
    return symbols | {cut.origin: CutSymbol.WIRE for cut in plan.cuts if cut.kind.splits_wire}


class ClusterGraph:
    """Fragments as nodes and cuts as edges.

    Attributes:
        edges: The number of cuts of each kind between two fragments, or within one. Wire cuts
            go from the upstream fragment to the downstream one.
        components: The connected sets of fragments, each in the order of a walk from one end.
    """

    def __init__(self, plan: CutCircuit) -> None:
        self.edges: Counter[tuple[int, int, CutSymbol]] = Counter()
        uncounted = cut_symbols(plan)
        for cut in plan.cuts:
            if symbol := uncounted.pop(cut.origin, None):
                ends = [fragment for fragment, _ in cut.ends]
                first, second = ends if symbol is CutSymbol.WIRE else sorted(ends)
                self.edges[first, second, symbol] += 1
        self.graph: rx.PyGraph[int, None] = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(len(plan.fragments)))
        self.graph.add_edges_from_no_data([(a, b) for a, b, _ in self.edges if a != b])
        self.components = walks(self.graph)
