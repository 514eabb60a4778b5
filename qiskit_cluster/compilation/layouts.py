"""Choose a fragment's qubits where Qiskit's own search does not do: long chains, given layouts."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import rustworkx as rx
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import InstructionProperties, Target

from .paths import Edge, best_path

_SEARCH_STEPS = 10_000_000
"""A second or so, and several times what Qiskit's search has had."""
_LEAST_FIDELITY = 1e-6


def interactions(circuit: QuantumCircuit) -> set[Edge]:
    pairs = (step.qubits for step in circuit.data if len(step.qubits) == 2)
    return {(min(own), max(own)) for own in ([circuit.find_bit(q).index for q in x] for x in pairs)}


def coupling_graph(target: Target) -> rx.PyGraph[None, None]:
    return target.build_coupling_map().graph.to_undirected(multigraph=False)


def could_fit(graph: rx.PyGraph[None, None], coupling: rx.PyGraph[None, None]) -> bool:
    """Whether neither a vertex of high degree nor an odd cycle rules out a perfect layout."""
    ours, theirs = (sorted(map(own.degree, own.node_indices()))[::-1] for own in (graph, coupling))
    fits = all(a <= b for a, b in zip(ours, theirs, strict=False))
    return fits and (rx.is_bipartite(graph) or not rx.is_bipartite(coupling))


def perfect_layout(
    edges: Collection[Edge], size: int, target: Target, load: float | None
) -> list[int] | None:
    """Qubits on which some edges need no routing, if any are found.

    Args:
        load: The gates on each edge, by which their errors are weighed against the readout's.
            ``None`` if any layout will do.
    """
    graph: rx.PyGraph[None, None] = rx.PyGraph(multigraph=False)
    graph.add_nodes_from([None] * size)
    graph.add_edges_from_no_data(list(edges))
    if not could_fit(graph, coupling := coupling_graph(target)):
        return None

    def search(steps: int) -> list[int] | None:
        found = rx.vf2_mapping(
            coupling, graph, subgraph=True, induced=False, id_order=False, call_limit=steps
        )
        mapping = next(found, None)
        return None if mapping is None else sorted(mapping, key=mapping.__getitem__)

    if load is None and (found := search(_SEARCH_STEPS // 100)):
        return found
    are_chains = max(map(graph.degree, range(size))) <= 2 and len(_chained(graph)) == size
    if are_chains and (path := best_path(_edge_costs(target, load or 1), size)):
        return [place for _, place in sorted(zip(_chained(graph), path, strict=True))]
    return search(_SEARCH_STEPS)


def _chained(graph: rx.PyGraph[None, None]) -> list[int]:
    """The vertices of some chains, from end to end."""
    order: dict[int, None] = {}
    for start in graph.node_indices():
        if graph.degree(start) < 2 and start not in order:
            order |= dict.fromkeys([start, *(b for _, b in rx.dfs_edges(graph, start))])
    return list(order)


def _edge_costs(target: Target, load: float) -> dict[Edge, float]:
    def loss(name: str, on: tuple[int, ...]) -> float:
        error = getattr(target.get(name, {}).get(on), "error", None) or 0
        return -math.log(max(1 - error, _LEAST_FIDELITY))

    costs: dict[Edge, float] = {}
    for a, b in target.build_coupling_map().get_edges():
        gate = min(
            loss(name, (a, b))
            for name in target.operation_names_for_qargs((a, b))
            if (a, b) in target[name]
        )
        costs[min(a, b), max(a, b)] = (
            load * gate + (loss("measure", (a,)) + loss("measure", (b,))) / 2
        )
    return costs


def completed(homes: Sequence[int], edges: Collection[Edge], target: Target) -> list[int]:
    """A layout in which each qubit without a home is on the free one nearest to its partners."""
    layout, coupling = list(homes), target.build_coupling_map()
    free = [q for q in range(target.num_qubits) if target.instruction_supported("measure", (q,))]
    for qubit in (own for own, home in enumerate(homes) if home < 0):
        partners = [layout[a + b - qubit] for a, b in edges if qubit in (a, b)]
        placed = [home for home in partners if home >= 0 and coupling]
        layout[qubit] = min(
            (own for own in free if own not in layout),
            key=lambda own: sum(coupling.distance_matrix[own, home] for home in placed),
        )
    return layout


def charge_for_waiting(target: Target, seconds: float) -> None:
    """Add ``seconds / T2 / 2`` to each readout error, so that a layout's score holds idle time."""
    for (qubit,), own in list(target["measure"].items()):
        if t2 := target.qubit_properties[qubit].t2:
            error = min((own.error or 0) + seconds / t2 / 2, 1)
            target.update_instruction_properties(
                "measure", (qubit,), InstructionProperties(own.duration, error)
            )
