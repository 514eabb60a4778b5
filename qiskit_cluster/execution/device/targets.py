"""Transpile a fragment for a device, and check that the result is fit to be sent."""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target, generate_preset_pass_manager
from qiskit.transpiler.exceptions import TranspilerError

from ...errors import InputError

_PLAIN_GATES = ["u", "rx", "ry", "rz", "cx"]
"""What a sampler of unknown make is sent."""
_TRANSPILING = threading.Lock()


class Compiler:
    """Transpiles for one target, or for no particular device."""

    def __init__(self, target: Target | None, name: str) -> None:
        self._target, self._name = target, name
        self._passes: Any = None

    def transpile(
        self, circuit: QuantumCircuit, max_qubits: int, layout: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """Transpile so that routing touches at most ``max_qubits`` qubits."""
        target = self._target
        if circuit.has_control_flow_op() and target and "if_else" not in target.operation_names:
            raise InputError(
                f"The circuit has if_test blocks and {self._name} does not support them. Use a "
                "backend with dynamic circuits, or controlled gates. Nothing was submitted."
            )
        try:
            with _TRANSPILING:
                if layout is not None and target is not None and target.build_coupling_map():
                    result = _passes(target, initial_layout=list(layout)).run(circuit)
                else:
                    if layout is not None:
                        wide = QuantumCircuit(QuantumRegister(max(layout) + 1, "q"), *circuit.cregs)
                        circuit = wide.compose(circuit, layout)
                    self._passes = self._passes or _passes(target)
                    result = self._passes.run(circuit)
                if target is not None and len(active_qubits(result)) > max_qubits:
                    patch = _patch(
                        target, result.layout.initial_index_layout(True), circuit.num_qubits
                    )
                    result = _passes(restricted(target, patch), initial_layout=patch).run(circuit)
        except TranspilerError as error:
            raise InputError(
                f"A {circuit.num_qubits}-qubit fragment cannot be transpiled for {self._name}: "
                f"{error}. Lower max_qubits or use another backend. Nothing was submitted."
            ) from error
        if target is not None and (stray := next(_unsupported(result, target), None)):
            raise InputError(
                f"{self._name} does not support {stray}, which a fragment needs. Use another "
                "backend. Nothing was submitted."
            )
        result.metadata = {}
        return result


def _passes(target: Target | None, **options: Any) -> Any:
    if target is None:
        return generate_preset_pass_manager(1, basis_gates=_PLAIN_GATES, seed_transpiler=0)
    if "rzz" in target.operation_names and {"cx", "cz", "ecr"} & set(target.operation_names):
        # A device's rzz takes only some angles, and cannot be twirled.
        target = restricted(target, range(target.num_qubits), without="rzz")
    return generate_preset_pass_manager(2, target=target, seed_transpiler=0, **options)


def active_qubits(circuit: QuantumCircuit) -> set[int]:
    used = {qubit for step in circuit.data if step.name != "barrier" for qubit in step.qubits}
    return {circuit.find_bit(qubit).index for qubit in used}


def restricted(target: Target, qubits: Collection[int], without: str = "") -> Target:
    """The same target, with instructions on only some of its qubits."""
    kept = set(qubits)
    result = Target(
        num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties
    )
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        places = {on: data for on, data in target[name].items() if on is None or kept >= set(on)}
        if isinstance(operation, type):
            result.add_instruction(operation, name=name)
        elif places and name != without:
            result.add_instruction(operation, places, name=name)
    return result


def _patch(target: Target, preferred: Sequence[int], size: int) -> list[int]:
    """Connected qubits, as many of the preferred ones among them as come easily."""
    graph = target.build_coupling_map().graph
    patch = [preferred[0]]
    while len(patch) < size:
        border = {other for qubit in patch for other in graph.neighbors_undirected(qubit)}
        patch.append(min(border - set(patch), key=lambda qubit: (qubit not in preferred, qubit)))
    return patch


def _unsupported(
    circuit: QuantumCircuit, target: Target, qubits: Sequence[int] | None = None
) -> Iterator[str]:
    place = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    for step in circuit.data:
        on = tuple(place[qubit] for qubit in step.qubits)
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from _unsupported(block, target, on)
        elif step.name != "barrier" and not target.instruction_supported(step.name, on):
            yield f"{step.name} on qubits {on}"
