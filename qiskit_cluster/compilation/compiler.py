"""Transpile a fragment for a device, and check that the result is fit to be sent."""

from __future__ import annotations

import math
import statistics
import threading
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import rustworkx as rx
from qiskit.circuit import QuantumCircuit, QuantumRegister
from qiskit.transpiler import Target, generate_preset_pass_manager
from qiskit.transpiler.exceptions import TranspilerError
from qiskit.transpiler.passes.layout.vf2_layout import VF2LayoutStopReason

from ..backends.targets import (
    MID_CIRCUIT_MEASURE,
    active_qubits,
    instructions,
    restricted,
    used_qargs,
    working_width,
)
from ..common.progress import tick
from ..errors import InputError
from .clifford import in_clifford_gates, with_exact_angles
from .layouts import charge_for_waiting, complete_layout, interactions, perfect_layout

_MOVES_TRIED = 2000
"""When circuits move to other qubits, up to this many sets of qubits are compared."""
_MOVE_SEARCH_STEPS = 3_000_000
"""The search for those sets has this many steps. With the comparison it takes a second or so."""
_PLAIN_GATES = ["u", "rx", "ry", "rz", "cx"]
"""A sampler of unknown make is sent these gates."""
_CLIFFORD_GATES = ["rz", "sx", "x", "cx"]
"""Aer's stabilizer method is sent these gates. It takes ``rz`` by multiples of pi / 2."""
_BAD_GATE_ERROR = 0.1
"""Above this error of a two-qubit gate, a longer search for other qubits is worth its seconds."""
_TRANSPILING = threading.Lock()
"""Pass managers keep the state of a run on themselves, so only one thread transpiles at a time."""


class _Candidate(NamedTuple):
    """A circuit transpiled onto one choice of qubits.

    Attributes:
        is_routed: Whether Qiskit's search found no layout that needs no swaps.
        error: The sum of the errors of its two-qubit gates.
        circuit: The transpiled circuit.
    """

    is_routed: bool
    error: float
    circuit: QuantumCircuit


class Compiler:
    """Transpiles for one target, or for no particular device.

    Args:
        target: The device's target, or ``None`` if it is unknown.
        name: What messages call the device.
        faults: The qubits, as tuples of one, and the pairs of qubits that must not be used.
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
        self._passes_by_wait: dict[float, Any] = {}

    def allows(self, used: Collection[tuple[int, ...]]) -> bool:
        """Return whether some qubits, as tuples of one, and pairs are all free of faults."""
        return self._faults.isdisjoint(used)

    def moved(self, circuits: Sequence[QuantumCircuit]) -> list[QuantumCircuit]:
        """Move transpiled circuits, all alike, to the best working qubits that are found.

        Only the qubits change, so circuits that shared a qubit before still share one.

        Raises:
            InputError: If no working qubits are found that have the couplings and gates needed.
        """
        target = self._target
        assert target is not None
        used = set().union(*map(used_qargs, circuits))
        qubits = sorted(qargs[0] for qargs in used if len(qargs) == 1)
        pairs = [qargs for qargs in used if len(qargs) == 2]
        needed: rx.PyDiGraph[int, None] = rx.PyDiGraph(multigraph=False)
        node_of = dict(zip(qubits, needed.add_nodes_from(qubits), strict=True))
        needed.add_edges_from_no_data(
            [(node_of[first], node_of[second]) for first, second in pairs]
        )
        coupling = target.build_coupling_map().graph.copy()
        unusable = [qubit for qubit in coupling.node_indices() if (qubit,) not in target["measure"]]
        coupling.remove_nodes_from(unusable)
        embeddings = rx.vf2_mapping(
            coupling,
            needed,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=_MOVE_SEARCH_STEPS,
        )
        # A move maps each qubit in use to its new qubit.
        moves = [
            {qubits[node]: new_qubit for new_qubit, node in embedding.items()}
            for embedding in islice(embeddings, _MOVES_TRIED)
        ]
        errors = _summed_errors(target)

        def total_error(move: Mapping[int, int]) -> float:
            return sum(errors[tuple(move[qubit] for qubit in qargs)] for qargs in used)

        for move in sorted(moves, key=total_error):
            results = [_relabelled(circuit, move) for circuit in circuits]
            if not any(_first_unsupported(result, target) for result in results):
                return results
        raise InputError(
            f"No other qubits of {self._name} are connected as those in use. Resume once they are "
            "repaired, or begin anew with a lower max_qubits"
        )

    def transpile(
        self, circuit: QuantumCircuit, max_qubits: int, layout: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """Transpile a fragment's circuit for the device.

        Args:
            circuit: The circuit to transpile.
            max_qubits: The most qubits that the result may touch, including those for routing.
            layout: The device's qubit for each of the circuit's, or -1 for any. By default all are
                chosen by the device's calibration.

        Raises:
            ScatteredLayoutError: If the layout cannot be routed within ``max_qubits``.
            InputError: If the device cannot run the circuit for another reason.
        """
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
                result = self._transpile_within(circuit, max_qubits, layout)
        except TranspilerError as error:
            raise InputError(
                f"A {circuit.num_qubits}-qubit fragment cannot be transpiled for {self._name}: "
                f"{error}. Lower max_qubits or use another backend. Nothing was submitted."
            ) from error
        if target is not None:
            unsupported = _first_unsupported(result, target)
            if unsupported:
                raise InputError(
                    f"{self._name} does not support {unsupported}, which a fragment needs. Use "
                    "another backend. Nothing was submitted."
                )
            if self._midway_measure:
                _use_midway_measure(result, target)
        result.metadata = {}
        return with_exact_angles(result) if self._is_clifford else result

    def _transpile_within(
        self, circuit: QuantumCircuit, max_qubits: int, layout: Sequence[int] | None
    ) -> QuantumCircuit:
        """Run the transpiler, and again on a part of the device if it touches too many qubits."""
        target = self._target
        if layout is not None and target is not None:
            layout = complete_layout(layout, interactions(circuit), target)
        if target is None or not target.build_coupling_map():
            if layout is not None:
                wide = QuantumCircuit(QuantumRegister(max(layout) + 1, "q"), *circuit.cregs)
                circuit = wide.compose(circuit, layout)
            return _run_passes(self._default_passes(0.0), circuit)
        if layout is not None:
            result = _run_passes(self._preset(target, initial_layout=list(layout)), circuit)
            if len(active_qubits(result)) <= max_qubits:
                return result
            try:
                passes = self._preset(restricted(target, layout), initial_layout=layout)
                return _run_passes(passes, circuit)
            except TranspilerError:
                raise ScatteredLayoutError(
                    f"The qubits {layout} of the initial_layout are not connected on {self._name}, "
                    f"and routing between them takes more than max_qubits={max_qubits}. Choose "
                    "connected ones, or raise max_qubits. Nothing was submitted."
                ) from None
        candidates = self._candidates(circuit, target)
        best = min(candidates, key=lambda candidate: (candidate.is_routed, candidate.error)).circuit
        if len(active_qubits(best)) <= max_qubits:
            return best
        patch = _connected_patch(target, best.layout.initial_index_layout(True), circuit.num_qubits)
        return _run_passes(self._preset(restricted(target, patch), initial_layout=patch), circuit)

    def _candidates(self, circuit: QuantumCircuit, target: Target) -> Iterator[_Candidate]:
        """Yield Qiskit's own choice of qubits, and others if that is routed or uses a bad pair."""
        errors = _summed_errors(target)

        def transpiled_by(passes: Any) -> _Candidate:
            result = _run_passes(passes, circuit)
            reason = passes.property_set["VF2Layout_stop_reason"]
            error = sum(errors[qargs] for _, qargs in instructions(result) if len(qargs) == 2)
            return _Candidate(reason is VF2LayoutStopReason.NO_SOLUTION_FOUND, error, result)

        default = transpiled_by(self._default_passes(_waiting_seconds(circuit, target)))
        yield default
        bad_pairs = {
            qargs for qargs, error in errors.items() if len(qargs) == 2 and error > _BAD_GATE_ERROR
        }
        uses_bad_pair = not bad_pairs.isdisjoint(used_qargs(default.circuit))
        if uses_bad_pair and working_width(target, bad_pairs) >= circuit.num_qubits:
            without_bad_pairs = restricted(target, range(target.num_qubits), faults=bad_pairs)
            yield transpiled_by(self._preset(without_bad_pairs))
        if default.is_routed or uses_bad_pair:
            edges = interactions(circuit)
            num_gates = sum(len(step.qubits) == 2 for step in circuit.data)
            gates_per_edge = num_gates / max(len(edges), 1)
            layout = perfect_layout(edges, circuit.num_qubits, target, gates_per_edge)
            if layout:
                yield transpiled_by(self._preset(target, initial_layout=layout))

    def _default_passes(self, waiting: float) -> Any:
        """Return cached passes that choose the qubits, for qubits that idle ``waiting`` seconds."""
        if waiting not in self._passes_by_wait:
            target = self._target
            if waiting and target is not None:
                # The charge goes on a copy, which leaves the device's target as it is.
                target = restricted(target, range(target.num_qubits))
                charge_for_waiting(target, waiting)
            self._passes_by_wait[waiting] = self._preset(target)
        return self._passes_by_wait[waiting]

    def _preset(self, target: Target | None, **options: Any) -> Any:
        """Return Qiskit's preset passes. Level 1 leaves two-qubit gates as they are written."""
        if target is None:
            gates = _CLIFFORD_GATES if self._is_clifford else _PLAIN_GATES
            return generate_preset_pass_manager(1, basis_gates=gates, seed_transpiler=0)
        fractional = _fractional_gates(target)
        if fractional:
            target = restricted(target, range(target.num_qubits), without=fractional)
        level = 1 if self._is_clifford else 2
        return generate_preset_pass_manager(level, target=target, seed_transpiler=0, **options)


class ScatteredLayoutError(InputError):
    """A layout's qubits lie too far apart to be routed within ``max_qubits``."""


def _run_passes(passes: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    """Run a pass manager in such a way that a cancelled call can end between two passes."""
    return passes.run(circuit, callback=lambda **_: tick())


def _waiting_seconds(circuit: QuantumCircuit, target: Target) -> float:
    """Return the seconds of the longest run of mid-circuit measurements and resets.

    Their number is rounded to a power of 2, so that like circuits share their cached passes.
    """
    durations = [
        properties.duration
        for properties in target["measure"].values()
        if properties and properties.duration
    ]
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


def _summed_errors(target: Target) -> Counter[tuple[int, ...]]:
    """Return the sum of the errors of all the instructions on each qubit and on each pair."""
    errors: Counter[tuple[int, ...]] = Counter()
    for name in target.operation_names:
        for qargs, properties in target[name].items():
            if properties:
                errors[qargs] += properties.error or 0
    return errors


def _relabelled(circuit: QuantumCircuit, move: Mapping[int, int]) -> QuantumCircuit:
    """Return a copy of a circuit in which what acted on qubit ``i`` acts on qubit ``move[i]``."""
    result = QuantumCircuit(circuit.qubits, *circuit.qregs, *circuit.cregs, name=circuit.name)
    for step in circuit.data:
        qubits = [result.qubits[move[circuit.find_bit(qubit).index]] for qubit in step.qubits]
        result.append(step.replace(qubits=qubits))
    return result


def _use_midway_measure(circuit: QuantumCircuit, target: Target) -> None:
    """Put the target's mid-circuit measurement in place of each measurement that is not final.

    The circuit is changed in place, on the qubits where the target has that instruction.
    """
    used_later: set[Any] = set()
    for position, step in reversed(list(enumerate(circuit.data))):
        if step.name == "measure" and step.qubits[0] in used_later:
            qargs = (circuit.find_bit(step.qubits[0]).index,)
            if target.instruction_supported(MID_CIRCUIT_MEASURE, qargs):
                operation = target.operation_from_name(MID_CIRCUIT_MEASURE)
                circuit.data[position] = step.replace(operation=operation)
        used_later.update(step.qubits)


def _connected_patch(target: Target, preferred: Sequence[int], size: int) -> list[int]:
    """Grow a set of connected qubits from the first preferred one, taking preferred ones first."""
    graph = target.build_coupling_map().graph
    patch = [preferred[0]]
    while len(patch) < size:
        border = {neighbour for qubit in patch for neighbour in graph.neighbors_undirected(qubit)}
        patch.append(min(border - set(patch), key=lambda qubit: (qubit not in preferred, qubit)))
    return patch


def _first_unsupported(circuit: QuantumCircuit, target: Target) -> str | None:
    """Describe the first instruction of a circuit that a target does not support, if any."""
    for name, qargs in instructions(circuit):
        if not target.instruction_supported(name, qargs):
            return f"{name} on qubits {qargs}"
    return None
