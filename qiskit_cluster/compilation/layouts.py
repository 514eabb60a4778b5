"""Choose a fragment's qubits where Qiskit's search falls short: long chains and partial layouts."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import rustworkx as rx
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import InstructionProperties, Target

from .paths import Edge, best_path

_SEARCH_STEPS = 10_000_000
"""The search for a layout has this many steps. They take a second or so, and are several times as
many as Qiskit's search has had."""
_LEAST_FIDELITY = 1e-6
"""This floor keeps the cost of an instruction finite where its error is given as 1."""


def interactions(circuit: QuantumCircuit) -> set[Edge]:
    """Return the pairs of qubits that a circuit's two-qubit instructions join, the lower first."""
    edges = set()
    for step in circuit.data:
        if len(step.qubits) == 2:
            indices = [circuit.find_bit(qubit).index for qubit in step.qubits]
            edges.add((min(indices), max(indices)))
    return edges


def coupling_graph(target: Target) -> rx.PyGraph[None, None]:
    """Return a target's coupling map as an undirected graph."""
    return target.build_coupling_map().graph.to_undirected(multigraph=False)


def _could_fit(graph: rx.PyGraph[None, None], coupling: rx.PyGraph[None, None]) -> bool:
    """Return whether neither high degrees nor an odd cycle rule out a layout without routing."""
    needed_degrees = sorted(map(graph.degree, graph.node_indices()), reverse=True)
    device_degrees = sorted(map(coupling.degree, coupling.node_indices()), reverse=True)
    degrees_fit = all(
        needed <= offered for needed, offered in zip(needed_degrees, device_degrees, strict=False)
    )
    return degrees_fit and (rx.is_bipartite(graph) or not rx.is_bipartite(coupling))


def perfect_layout(
    edges: Collection[Edge], num_qubits: int, target: Target, gates_per_edge: float | None
) -> list[int] | None:
    """Search for a layout under which a circuit needs no routing.

    If the circuit's qubits form chains, they are put end to end on the device's path of least
    error. Any other circuit gets the first layout that is found.

    Args:
        edges: The pairs of the circuit's qubits that interact.
        num_qubits: The width of the circuit.
        target: The device's target, which must have a coupling map.
        gates_per_edge: The mean number of gates on an edge, by which their errors are weighed
            against the readout's. It is ``None`` if any layout will do.

    Returns:
        The device's qubit for each of the circuit's, or ``None`` if no layout is found.
    """
    graph: rx.PyGraph[None, None] = rx.PyGraph(multigraph=False)
    graph.add_nodes_from([None] * num_qubits)
    graph.add_edges_from_no_data(list(edges))
    coupling = coupling_graph(target)
    if not _could_fit(graph, coupling):
        return None

    def search(steps: int) -> list[int] | None:
        mappings = rx.vf2_mapping(
            coupling, graph, subgraph=True, induced=False, id_order=False, call_limit=steps
        )
        mapping = next(mappings, None)
        return None if mapping is None else sorted(mapping, key=mapping.__getitem__)

    if gates_per_edge is None:
        layout = search(_SEARCH_STEPS // 100)
        if layout:
            return layout
    if max(map(graph.degree, range(num_qubits))) <= 2:
        order = _chain_order(graph)
        if len(order) == num_qubits:
            path = best_path(_edge_costs(target, gates_per_edge or 1), num_qubits)
            if path:
                return [physical for _, physical in sorted(zip(order, path, strict=True))]
    return search(_SEARCH_STEPS)


def _chain_order(graph: rx.PyGraph[None, None]) -> list[int]:
    """List the vertices of a graph's chains, each from end to end. Rings are left out."""
    order: dict[int, None] = {}
    for start in graph.node_indices():
        if graph.degree(start) < 2 and start not in order:
            order |= dict.fromkeys([start, *(vertex for _, vertex in rx.dfs_edges(graph, start))])
    return list(order)


def _edge_costs(target: Target, gates_per_edge: float) -> dict[Edge, float]:
    """Return ``-log(fidelity)`` for each coupled pair: of its gates, and half of its readouts."""

    def loss(name: str, qargs: tuple[int, ...]) -> float:
        error = getattr(target.get(name, {}).get(qargs), "error", None) or 0
        return -math.log(max(1 - error, _LEAST_FIDELITY))

    costs: dict[Edge, float] = {}
    for first, second in target.build_coupling_map().get_edges():
        pair = first, second
        gate_loss = min(
            loss(name, pair)
            for name in target.operation_names_for_qargs(pair)
            if pair in target[name]
        )
        readout_loss = (loss("measure", (first,)) + loss("measure", (second,))) / 2
        costs[min(pair), max(pair)] = gates_per_edge * gate_loss + readout_loss
    return costs


def complete_layout(partial: Sequence[int], edges: Collection[Edge], target: Target) -> list[int]:
    """Put each qubit that a layout leaves open on the free qubit nearest to its partners.

    Args:
        partial: The device's qubit for each of a circuit's, or -1 where any will do.
        edges: The pairs of the circuit's qubits that interact.
        target: The device's target.
    """
    layout = list(partial)
    coupling = target.build_coupling_map()
    measurable = [
        physical
        for physical in range(target.num_qubits)
        if target.instruction_supported("measure", (physical,))
    ]
    open_qubits = [qubit for qubit, physical in enumerate(partial) if physical < 0]
    for qubit in open_qubits:
        partners = [layout[sum(edge) - qubit] for edge in edges if qubit in edge]
        placed = [partner for partner in partners if partner >= 0 and coupling]
        layout[qubit] = min(
            (physical for physical in measurable if physical not in layout),
            key=lambda physical: sum(
                coupling.distance_matrix[physical, partner] for partner in placed
            ),
        )
    return layout


def charge_for_waiting(target: Target, seconds: float) -> None:
    """Add ``seconds / T2 / 2`` to each readout error, so that a layout's score holds idle time.

    The target is changed in place.
    """
    for (qubit,), properties in list(target["measure"].items()):
        t2 = target.qubit_properties[qubit].t2
        if t2:
            error = min((properties.error or 0) + seconds / t2 / 2, 1)
            target.update_instruction_properties(
                "measure", (qubit,), InstructionProperties(properties.duration, error)
            )
