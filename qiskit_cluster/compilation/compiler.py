"""Transpile a fragment for a device, and check that the result is fit to be sent."""

from __future__ import annotations

import math
import statistics
import threading
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import rustworkx as rx
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target, generate_preset_pass_manager
from qiskit.transpiler.exceptions import TranspilerError
from qiskit.transpiler.passes.layout.vf2_layout import VF2LayoutStopReason

from ..backends.targets import (
    MIDWAY_MEASURE,
    active_qubits,
    instructions,
    places,
    restricted,
    working_width,
)
from ..common.progress import tick
from ..errors import InputError
from .clifford import in_clifford_gates, with_exact_angles
from .layouts import charge_for_waiting, completed, interactions, perfect_layout

_PLACES_TRIED, _SEARCH_STEPS = 2000, 3_000_000
"""In moving circuits. Together they take a second or so."""
_PLAIN_GATES = ["u", "rx", "ry", "rz", "cx"]
"""What a sampler of unknown make is sent."""
_CLIFFORD_GATES = ["rz", "sx", "x", "cx"]
"""What Aer's stabilizer method is sent. It takes ``rz`` by multiples of pi / 2."""
_BAD_GATE = 0.1
"""An error at which a longer search for other qubits is worth its seconds."""
_TRANSPILING = threading.Lock()


class Compiler:
    """Transpiles for one target, or for no particular device.

    Args:
        faults: Qubits and pairs to keep off.
        midway_measure: Whether to use the target's own mid-circuit measurement.
        is_clifford: Whether every gate must stay a Clifford gate.
    """

    def __init__(
        self,
        target: Target | None,
        name: str,
        faults: frozenset[tuple[int, ...]],
        midway_measure: bool,
        is_clifford: bool = False,
    ) -> None:
        if target and faults:
            working = [qubit for qubit in range(target.num_qubits) if (qubit,) not in faults]
            target = restricted(target, working, faults=faults)
        self._target, self._name, self._faults = target, name, faults
        self._midway_measure, self._is_clifford = midway_measure, is_clifford
        self._passes: dict[float, Any] = {}

    def allows(self, used: Collection[tuple[int, ...]]) -> bool:
        return self._faults.isdisjoint(used)

    def moved(self, circuits: Sequence[QuantumCircuit]) -> list[QuantumCircuit]:
        """Transpiled circuits, all moved alike to the best working qubits that are found."""
        target, used = self._target, set().union(*map(places, circuits))
        assert target is not None
        qubits = sorted(place[0] for place in used if len(place) == 1)
        wanted: rx.PyDiGraph[int, None] = rx.PyDiGraph(multigraph=False)
        node = dict(zip(qubits, wanted.add_nodes_from(qubits), strict=True))
        wanted.add_edges_from_no_data([(node[on[0]], node[on[1]]) for on in used if len(on) == 2])
        graph = target.build_coupling_map().graph.copy()
        graph.remove_nodes_from([n for n in graph.node_indices() if (n,) not in target["measure"]])
        found = rx.vf2_mapping(
            graph, wanted, subgraph=True, induced=False, id_order=False, call_limit=_SEARCH_STEPS
        )
        moves = [{qubits[b]: a for a, b in one.items()} for one in islice(found, _PLACES_TRIED)]
        errors = _errors(target)
        moves.sort(key=lambda to: sum(errors[tuple(to[q] for q in on)] for on in used))
        for to in moves:
            results = [_relabelled(circuit, to) for circuit in circuits]
            if not any(next(_unsupported(result, target), None) for result in results):
                return results
        raise InputError(
            f"No other qubits of {self._name} are connected as those in use. Resume once they are "
            "repaired, or begin anew with a lower max_qubits"
        )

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
        if self._is_clifford:
            circuit = in_clifford_gates(circuit)
        try:
            with _TRANSPILING:
                result = self._laid_out(circuit, max_qubits, layout)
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
        if target is not None and self._midway_measure:
            _measure_midway(result, target)
        result.metadata = {}
        return with_exact_angles(result) if self._is_clifford else result

    def _laid_out(
        self, circuit: QuantumCircuit, max_qubits: int, layout: Sequence[int] | None
    ) -> QuantumCircuit:
        target = self._target
        if layout is not None and target is not None:
            layout = completed(layout, interactions(circuit), target)
        if target is None or not target.build_coupling_map():
            if layout is not None:
                wide = QuantumCircuit(QuantumRegister(max(layout) + 1, "q"), *circuit.cregs)
                circuit = wide.compose(circuit, layout)
            return self._free(0.0).run(circuit, callback=_after_pass)
        if layout is not None:
            result = self._preset(target, initial_layout=list(layout)).run(
                circuit, callback=_after_pass
            )
            if len(active_qubits(result)) <= max_qubits:
                return result
            try:
                return self._preset(restricted(target, layout), initial_layout=layout).run(
                    circuit, callback=_after_pass
                )
            except TranspilerError:
                raise Scattered(
                    f"The qubits {layout} of the initial_layout are not connected on {self._name}, "
                    f"and routing between them takes more than max_qubits={max_qubits}. Choose "
                    "connected ones, or raise max_qubits. Nothing was submitted."
                ) from None
        result = min(self._placements(circuit, target), key=lambda own: own[:2])[2]
        if len(active_qubits(result)) <= max_qubits:
            return result
        patch = _patch(target, result.layout.initial_index_layout(True), circuit.num_qubits)
        return self._preset(restricted(target, patch), initial_layout=patch).run(
            circuit, callback=_after_pass
        )

    def _placements(
        self, circuit: QuantumCircuit, target: Target
    ) -> Iterator[tuple[bool, float, QuantumCircuit]]:
        """Qiskit's choice, and others if it is poor: whether each is routed, and its errors."""

        def run(passes: Any) -> tuple[bool, float, QuantumCircuit]:
            result = passes.run(circuit, callback=_after_pass)
            reason = passes.property_set["VF2Layout_stop_reason"]
            error = sum(errors[on] for _, on in instructions(result) if len(on) == 2)
            return reason is VF2LayoutStopReason.NO_SOLUTION_FOUND, error, result

        errors = _errors(target)
        yield (first := run(self._free(_waiting(circuit, target))))
        bad = {on for on, error in errors.items() if len(on) == 2 and error > _BAD_GATE}
        uses_bad = not bad.isdisjoint(places(first[2]))
        if uses_bad and working_width(target, bad) >= circuit.num_qubits:
            yield run(self._preset(restricted(target, range(target.num_qubits), faults=bad)))
        if first[0] or uses_bad:
            edges = interactions(circuit)
            load = sum(len(step.qubits) == 2 for step in circuit.data) / max(len(edges), 1)
            if found := perfect_layout(edges, circuit.num_qubits, target, load):
                yield run(self._preset(target, initial_layout=found))

    def _free(self, waiting: float) -> Any:
        """Passes that choose the qubits, for a circuit in which they wait for some seconds."""
        if waiting not in self._passes:
            target = self._target
            if waiting and target is not None:
                charge_for_waiting(target := restricted(target, range(target.num_qubits)), waiting)
            self._passes[waiting] = self._preset(target)
        return self._passes[waiting]

    def _preset(self, target: Target | None, **options: Any) -> Any:
        """Return Qiskit's preset passes. Level 1 leaves two-qubit gates as they are written."""
        if target is None:
            gates = _CLIFFORD_GATES if self._is_clifford else _PLAIN_GATES
            return generate_preset_pass_manager(1, basis_gates=gates, seed_transpiler=0)
        if fractional := _fractional_gates(target):
            target = restricted(target, range(target.num_qubits), without=fractional)
        level = 1 if self._is_clifford else 2
        return generate_preset_pass_manager(level, target=target, seed_transpiler=0, **options)


class Scattered(InputError):
    """A layout's qubits lie too far apart."""


def _after_pass(**_: Any) -> None:
    """Let a cancelled call end between two passes of the transpiler."""
    tick()


def _waiting(circuit: QuantumCircuit, target: Target) -> float:
    """The seconds of the longest run of mid-circuit measurements and resets, to a power of 2."""
    durations = [own.duration for own in target["measure"].values() if own and own.duration]
    count = circuit.depth(lambda step: step.name in ("measure", "reset")) - 1
    if count < 1 or not durations or not target.qubit_properties:
        return 0.0
    return 2 ** round(math.log2(count)) * statistics.median(durations)


def _fractional_gates(target: Target) -> list[str]:
    """Return the gates with a free angle that a device offers beside fixed ones for the same job.

    IBM's ``rzz`` takes only some angles. Neither it nor ``rx`` can be twirled, and ``rx`` has no
    calibration of its own by which qubits could be chosen.
    """
    names = set(target.operation_names)
    fractional = ["rzz"] if names & {"cx", "cz", "ecr"} else []
    if {"sx", "rz"} <= names and any(target["sx"].values()):
        fractional.append("rx")
    return [name for name in fractional if name in names]


def _errors(target: Target) -> Counter[tuple[int, ...]]:
    """Of all instructions together, on each qubit and pair."""
    errors: Counter[tuple[int, ...]] = Counter()
    for name in target.operation_names:
        errors.update({on: data.error or 0 for on, data in target[name].items() if data})
    return errors


def _relabelled(circuit: QuantumCircuit, to: Mapping[int, int]) -> QuantumCircuit:
    result = QuantumCircuit(circuit.qubits, *circuit.qregs, *circuit.cregs, name=circuit.name)
    for step in circuit.data:
        qubits = [result.qubits[to[circuit.find_bit(qubit).index]] for qubit in step.qubits]
        result.append(step.replace(qubits=qubits))
    return result


def _measure_midway(circuit: QuantumCircuit, target: Target) -> None:
    """Change each measurement that something follows on its qubit, where the target allows."""
    followed: set[Any] = set()
    for position, step in reversed(list(enumerate(circuit.data))):
        if step.name == "measure" and step.qubits[0] in followed:
            on = (circuit.find_bit(step.qubits[0]).index,)
            if target.instruction_supported(MIDWAY_MEASURE, on):
                operation = target.operation_from_name(MIDWAY_MEASURE)
                circuit.data[position] = step.replace(operation=operation)
        followed.update(step.qubits)


def _patch(target: Target, preferred: Sequence[int], size: int) -> list[int]:
    """Connected qubits, as many of the preferred ones among them as come easily."""
    graph = target.build_coupling_map().graph
    patch = [preferred[0]]
    while len(patch) < size:
        border = {other for qubit in patch for other in graph.neighbors_undirected(qubit)}
        patch.append(min(border - set(patch), key=lambda qubit: (qubit not in preferred, qubit)))
    return patch


def _unsupported(circuit: QuantumCircuit, target: Target) -> Iterator[str]:
    for name, on in instructions(circuit):
        if not target.instruction_supported(name, on):
            yield f"{name} on qubits {on}"
