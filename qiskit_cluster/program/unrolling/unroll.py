"""Unroll a circuit into steps on one or two qubits, keeping everything that it says."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from qiskit.circuit import Clbit, Gate, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.dagcircuit import DAGCircuit

from ...common import limits
from ...common.arrays import ComplexArray
from ...common.cache import digest
from ...common.gates import nearest_unitary, rotation_form
from ...common.progress import ticking
from ...cuts.addon import as_marks
from ...cuts.instructions import controls_of
from ...cuts.marks import Mark, marked_kind
from ...errors import InputError
from ..ops import Pattern
from .conditions import branches, check_branching, conjoin
from .definitions import (
    check_depth,
    check_params,
    definition,
    free_parameters,
    matrix_of,
    operation_of,
    parts,
    plain_definition,
)
from .evolution import ONE_STEP, is_one_rough_step
from .modifiers import NeedsValues, is_modified, modified_definition
from .size import check_size, estimate_size
from .tabulated import Table

PASSIVE = ("barrier", "delay")
CUT = "cut"
"""The name of a step that is a mark on a wire."""
_ROTATIONS = ("rx", "ry", "rz", "rzz")
_ALIASES = {"measure_2": "measure", "measure_3": "measure", "reset_2": "reset"}


class Step(NamedTuple):
    """A bound gate (which has a matrix), an unbound rotation, or a non-unitary instruction.

    Attributes:
        source: Qiskit's instruction or DAG node.
        mark: Of a ``CUT``, or shared by the steps inside one marked gate.
    """

    name: str
    source: Any
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    matrix: ComplexArray | None
    condition: Pattern
    mark: Mark | None


class Controlled(NamedTuple):
    """A one-qubit gate with several controls, which the planner may cut as a whole.

    Attributes:
        steps: Those that it became.
        phase: What it added to the global phase.
    """

    operation: Any
    qubits: tuple[int, ...]
    steps: range
    phase: Any
    by_hand: bool


class Unrolled(NamedTuple):
    steps: list[Step]
    global_phase: Any
    num_qubits: int
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
    controlled: tuple[Controlled, ...] = ()
    num_spare: int = 0
    """The last qubits, which are not the user's."""
    keeps_swaps: bool = False
    """Whether swaps stay gates, because each qubit has its place on the device."""

    def key(self) -> str:
        """Return a digest of the steps as they are numbered, without their unbound angles."""
        steps = [(step.name, step.qubits, step.clbits, step.condition) for step in self.steps]
        marks = [step.mark and (step.mark.kind.key, *step.mark[1:]) for step in self.steps]
        matrices = b"".join(step.matrix.tobytes() for step in self.steps if step.matrix is not None)
        controlled = [(gate.qubits, gate.steps, gate.by_hand) for gate in self.controlled]
        return digest(steps, marks, matrices, controlled, self.num_spare, self.keeps_swaps)


def unroll(dag: DAGCircuit, table: Table | None = None) -> Unrolled:
    """Unroll a circuit, in the order in which it was written.

    Args:
        table: The parameters' values. It gains the angles of unbound gates that have only a matrix.
    """
    if dag.num_qubits() > limits.QUBITS:
        raise InputError(
            f"The circuit has {dag.num_qubits():,} qubits and the limit is {limits.QUBITS:,}. "
            "Remove the qubits that the observable does not depend on."
        )
    # Equal keys leave ties to the order of insertion, which no renumbering of qubits changes.
    nodes = list(dag.topological_op_nodes(key=lambda node: ""))
    check_size(estimate_size(nodes))
    unroller = _Unroller(table or Table(), [], 0)
    qubits = {bit: i for i, bit in enumerate(dag.qubits)}
    clbits = {bit: i for i, bit in enumerate(dag.clbits)}
    check_branching(nodes, clbits)
    for node in ticking(nodes):
        unroller.add(node, tuple([qubits[bit] for bit in node.qargs]), node.cargs, clbits, (), None)
    notes = tuple(dict.fromkeys(unroller.notes))
    phase = dag.global_phase + unroller.phase
    return Unrolled(unroller.steps, phase, len(qubits), notes, tuple(unroller.controlled))


def steps_of(body: QuantumCircuit, qubits: tuple[int, ...]) -> list[Step]:
    """A circuit of the planner's own making, unrolled onto some qubits."""
    unroller = _Unroller(Table(), [], 0)
    unroller._inline(body, qubits, (), (), None)
    return unroller.steps


def flattened(circuit: QuantumCircuit) -> QuantumCircuit:
    """As standard gates and matrices, with any unbound angle in a rotation."""
    return _Unroller(None, [], 0)._flatten(circuit)


class _Unroller:
    """Without a table, it unrolls the gate under a modifier, whose global phase matters."""

    def __init__(self, table: Table | None, notes: list[str], depth: int) -> None:
        self.steps: list[Step] = []
        self.phase: Any = 0.0
        self.notes, self._table, self._depth = notes, table, depth
        self.controlled: list[Controlled] = []
        self._marks = 0
        self._is_marked_wide = False
        self._standard: dict[str, QuantumCircuit] = {}

    def add(
        self,
        source: Any,
        qubits: tuple[int, ...],
        cargs: Sequence[Clbit],
        index: dict[Clbit, int],
        condition: Pattern,
        mark: Mark | None,
    ) -> None:
        name = _ALIASES.get(source.name, source.name)
        clbits = tuple([index[bit] for bit in cargs]) if cargs else ()
        matrix = None
        body: QuantumCircuit | None = None
        if source.is_standard_gate():
            unbound = check_params(name, source.params)
            if not qubits:
                self.phase += 0 if condition else source.params[0]
                return
            if len(qubits) > 2:
                if name not in self._standard:
                    self._standard[name] = operation_of(source).definition
                body = self._standard[name]
            elif not unbound:
                matrix = source.matrix
                if matrix is None:
                    matrix = matrix_of(operation_of(source))
            elif name not in _ROTATIONS:
                body = rotation_form(name, source.params) or operation_of(source).definition
        elif source.is_control_flow():
            first, tested = len(self.steps), set[int]()
            for pattern, block in self._blocks(operation_of(source), index, condition):
                tested.update(bit for bit, _ in pattern)
                if (both := conjoin(condition, pattern)) is not None:
                    self._inline(block, qubits, clbits, both, mark)
            # Each step tests the condition anew, so only the last one may change it.
            if tested and any(tested.intersection(step.clbits) for step in self.steps[first:-1]):
                raise InputError(
                    "A conditional block measures into a bit of its own condition before its end, "
                    "which is not supported. Measure into another classical bit."
                )
            return
        elif name == "store":
            raise InputError(
                "The circuit stores into a classical variable, which cannot be cut. Test measured "
                "bits directly instead."
            )
        elif name not in (*PASSIVE, "measure", "reset") or _is_defined(source):
            operation = operation_of(source)
            kind = marked_kind(operation)
            if not qubits:
                self.phase += getattr(plain_definition(operation), "global_phase", 0)
                return
            if kind and condition:
                raise InputError(
                    "A cut is marked inside a conditional block. Move the mark outside the block."
                )
            if kind and kind.splits_wire:
                name, mark = CUT, Mark(kind, len(self.steps))
            elif (body := self._body(operation)) is None:
                name, matrix = "unitary", matrix_of(operation)
            elif kind and len(qubits) > 2:
                self._is_marked_wide = True
                self._inline(body, qubits, clbits, condition, mark)
                self._is_marked_wide = False
                return
            elif kind:
                self._marks += 1
                mark = Mark(kind, self._marks)
        if body is None:
            self.steps.append(Step(name, source, qubits, clbits, matrix, condition, mark))
            return
        first, count, phase = len(self.steps), len(self.controlled), self.phase
        self._inline(body, qubits, clbits, condition, mark)
        if len(qubits) > 2 and not condition and controls_of(gate := operation_of(source)):
            # In place of those inside it.
            steps, by_hand = range(first, len(self.steps)), self._is_marked_wide
            self.controlled[count:] = [Controlled(gate, qubits, steps, self.phase - phase, by_hand)]

    def _body(self, operation: Any) -> QuantumCircuit | None:
        """What an operation is made of, or ``None`` for a small, bound gate with only a matrix."""
        modified = is_modified(operation)
        inside = parts(operation) if modified else [operation]
        if ONE_STEP not in self.notes and any(map(is_one_rough_step, inside)):
            self.notes.append(ONE_STEP)
        with contextlib.suppress(NeedsValues):
            if modified:
                return modified_definition(operation, self._flatten, self.notes)
            body = as_marks(operation) or definition(operation)
            if body is not None or not free_parameters(operation):
                return body
        if self._table is None:
            raise NeedsValues
        return self._table.tabulate(operation)

    def _flatten(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit to be modified, as standard gates and matrices."""
        check_size(estimate_size(circuit.data))
        inner = _Unroller(None, self.notes, self._depth)
        inner._inline(
            circuit, tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits)), (), None
        )
        flat = QuantumCircuit(circuit.num_qubits, global_phase=inner.phase)
        for step in inner.steps:
            if step.condition or step.name in ("measure", "reset"):
                raise InputError(
                    "A control, inverse or power is applied to an instruction that measures or "
                    "resets. Apply it to the gates alone."
                )
            if step.name == "unitary" and step.matrix is not None:
                flat.append(UnitaryGate(nearest_unitary(step.matrix)), step.qubits)
            elif step.name not in (*PASSIVE, CUT):
                flat.append(operation_of(step.source), step.qubits)
        return flat

    @staticmethod
    def _blocks(
        operation: Any, index: dict[Clbit, int], given: Pattern
    ) -> list[tuple[Pattern, QuantumCircuit]]:
        if operation.name in ("if_else", "switch_case"):
            return branches(operation, index, given)
        if operation.name == "box":
            return [((), operation.body)]
        if operation.name == "for_loop":
            values, parameter, body = operation.params
            if parameter not in set(body.parameters):
                return [((), body)] * len(values)
            return [((), body.assign_parameters({parameter: value})) for value in values]
        raise InputError(
            f"The circuit has a {operation.name}, which cannot be cut. Write a fixed number of "
            "if_test blocks instead."
        )

    def _inline(
        self,
        body: QuantumCircuit,
        qubits: tuple[int, ...],
        clbits: tuple[int, ...],
        condition: Pattern,
        mark: Mark | None,
    ) -> None:
        self._depth += 1
        check_depth(self._depth)
        where = dict(zip(body.qubits, qubits, strict=True))
        index = dict(zip(body.clbits, clbits, strict=True))
        self.phase += 0 if condition else body.global_phase
        for inner in ticking(body.data):
            inner_qubits = tuple([where[bit] for bit in inner.qubits])
            self.add(inner, inner_qubits, inner.clbits, index, condition, mark)
        self._depth -= 1
        check_size(len(self.steps))


def _is_defined(source: Any) -> bool:
    """Whether this is a gate of the user's that only has the name of a built-in instruction."""
    operation = operation_of(source)
    return isinstance(operation, Gate) or plain_definition(operation) is not None
