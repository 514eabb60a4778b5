"""Give a peer a circuit that it accepts, and price its cuts by our measure."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.synthesis import TwoQubitWeylDecomposition

WIRE_GAMMA = 4.0

Piece = tuple[int, set[int]]
"""The width of a connected piece, and the cuts that touch it."""


def plain(circuit: QuantumCircuit) -> QuantumCircuit:
    """On one register, without measurements, barriers or gates on more than two qubits."""
    while wide := {step.name for step in circuit if len(step.qubits) > 2} - {"barrier"}:
        circuit = circuit.decompose(list(wide))
    result = QuantumCircuit(circuit.num_qubits)
    for step in circuit:
        if step.name not in ("measure", "barrier"):
            result.append(step.operation, [circuit.find_bit(q).index for q in step.qubits])
    return result


def gate_gamma(gate: Gate) -> float:
    weyl = TwoQubitWeylDecomposition(gate.to_matrix(), fidelity=None)
    return math.prod(1 + 2 * abs(math.sin(2 * angle)) for angle in (weyl.a, weyl.b, weyl.c))


def pieces(
    num_wires: int, links: Iterable[tuple[int, int]], ports: Iterable[tuple[int, int]]
) -> list[Piece]:
    """Split wires by the gates that link them. A port is a wire and the number of its cut."""
    graph = rx.PyGraph()
    graph.add_nodes_from(range(num_wires))
    graph.add_edges_from_no_data(list(links))
    cuts: defaultdict[int, set[int]] = defaultdict(set)
    for wire, cut in ports:
        cuts[wire].add(cut)
    return [
        (len(wires), {cut for wire in wires for cut in cuts[wire]})
        for wires in rx.connected_components(graph)
    ]


def overhead(found: Sequence[Piece], gammas: Sequence[float], max_qubits: int) -> float:
    """The square of the sum of G. As in our plans, pieces without cuts first fill spare room."""
    total = sum(math.prod(gammas[cut] for cut in cuts) for _, cuts in found if cuts)
    rooms = [max_qubits - width for width, cuts in found if cuts]
    for width in sorted((width for width, cuts in found if not cuts), reverse=True):
        if max(rooms, default=0) < width:
            rooms.append(max_qubits)
            total += 1
        rooms[rooms.index(min(room for room in rooms if room >= width))] -= width
    return total**2
