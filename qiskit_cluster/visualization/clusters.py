"""The cluster graph of a cut circuit, and the kinds of cut that pictures tell apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from enum import Enum

import rustworkx as rx

from ..plan.cut_circuit import CutCircuit
from .layout import walks


class CutSymbol(Enum):
    """A kind of cut that has a look of its own. The value is its name in the legend."""

    WIRE = "wire cut"
    CONTRACTED = "gate cut, contracted"
    SAMPLED = "gate cut, sampled"


def cut_symbols(cut_circuit: CutCircuit) -> dict[Hashable, CutSymbol]:
    """Return how each cut is drawn, by its origin. One sampled rotation makes a gate sampled."""
    symbols = {cut.origin: CutSymbol.CONTRACTED for cut in cut_circuit.cuts}
    symbols |= {cut.origin: CutSymbol.SAMPLED for cut in cut_circuit.cuts if cut.sampled}
    return symbols | {
        cut.origin: CutSymbol.WIRE for cut in cut_circuit.cuts if cut.kind.splits_wire
    }


class ClusterGraph:
    """The graph with a cut circuit's fragments as nodes and its cuts as edges.

    Attributes:
        edges: The number of cuts of each kind between two fragments, or within one. Wire cuts
            go from the upstream fragment to the downstream one.
        graph: The same connections without directions, loops or parallel edges.
        components: The connected sets of fragments, each in the order of a walk from one end.
    """

    def __init__(self, cut_circuit: CutCircuit) -> None:
        self.edges: Counter[tuple[int, int, CutSymbol]] = Counter()
        uncounted = cut_symbols(cut_circuit)
        for cut in cut_circuit.cuts:
            # A gate of several rotations counts once.
            symbol = uncounted.pop(cut.origin, None)
            if symbol:
                ends = [fragment for fragment, _ in cut.ends]
                first, second = ends if symbol is CutSymbol.WIRE else sorted(ends)
                self.edges[first, second, symbol] += 1
        self.graph: rx.PyGraph[int, None] = rx.PyGraph(multigraph=False)
        self.graph.add_nodes_from(range(len(cut_circuit.fragments)))
        self.graph.add_edges_from_no_data([(a, b) for a, b, _ in self.edges if a != b])
        self.components = walks(self.graph)
