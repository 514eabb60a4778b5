"""Read and restrict a device's target, and find the qubits that a circuit uses on it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..common import limits
from ..common.graphs import components

MIDWAY_MEASURE = "measure_2"


def bounded_target(backend: BackendV2) -> Target:
    """Return a backend's target. One that names no width gets that of the built-in simulator."""
    target = backend.target
    if target.num_qubits:
        return target
    return restricted(target, (), num_qubits=limits.SIMULATOR_QUBITS)


def active_qubits(circuit: QuantumCircuit) -> set[int]:
    used = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
    return {circuit.find_bit(qubit).index for qubit in used}


def places(circuit: QuantumCircuit) -> set[tuple[int, ...]]:
    """The qubits that a circuit uses, each as a tuple, and the pairs."""
    steps = {on for _, on in instructions(circuit)}
    return steps | {(qubit,) for on in steps for qubit in on}


def working_width(target: Target, faults: Collection[tuple[int, ...]]) -> int:
    """The most qubits that are in order and connected."""
    if (coupling := target.build_coupling_map()) is None:
        return target.num_qubits - sum(len(place) == 1 for place in faults)
    edges = [on for on in coupling.get_edges() if {on, on[:1], on[1:]}.isdisjoint(faults)]
    return max(Counter(components(target.num_qubits, edges)).values())


def restricted(
    target: Target,
    qubits: Collection[int],
    without: Collection[str] = (),
    faults: Collection[tuple[int, ...]] = (),
    num_qubits: int | None = None,
) -> Target:
    """The same target, with instructions on only some of its qubits."""
    kept = set(qubits)
    result = Target(
        num_qubits=num_qubits or target.num_qubits,
        dt=target.dt,
        qubit_properties=target.qubit_properties,
    )
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        on_kept = {
            on: data
            for on, data in target[name].items()
            if on is None or (kept >= set(on) and on not in faults)
        }
        if isinstance(operation, type):
            result.add_instruction(operation, name=name)
        elif on_kept and name not in without:
            result.add_instruction(operation, on_kept, name=name)
    return result


def instructions(
    circuit: QuantumCircuit, qubits: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the qubits of each instruction that the device carries out."""
    place = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = tuple(place[qubit] for qubit in step.qubits)
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from instructions(block, on)
        elif step.name != "barrier":
            yield step.name, on
