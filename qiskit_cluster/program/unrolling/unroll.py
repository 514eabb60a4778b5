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
from ...cuts.instructions import split_controls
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
    nested_operations,
    operation_of,
    plain_definition,
)
from .evolution import ONE_STEP_WARNING, is_one_rough_step
from .modifiers import NeedsValues, is_modified, modified_definition
from .size import check_size, estimate_size
from .tabulated import ParameterTable

PASSIVE = ("barrier", "delay")
"""The names of the instructions that leave the state as it is."""
CUT = "cut"
"""The name of a step that is a mark on a wire."""
_ROTATIONS = ("rx", "ry", "rz", "rzz")
"""The only gates that stay steps while they are unbound. Others are rewritten in terms of these."""
_ALIASES = {"measure_2": "measure", "measure_3": "measure", "reset_2": "reset"}
"""The standard instruction for each of the variants that devices offer."""


class Step(NamedTuple):
    """A bound gate (which has a matrix), an unbound rotation, or a non-unitary instruction.

    Attributes:
        name: A standard instruction's name, ``"unitary"`` for any other matrix, or ``CUT``.
        source: Qiskit's instruction or DAG node.
        qubits: The numbers of its qubits in the whole circuit.
        clbits: The numbers of its classical bits in the whole circuit.
        matrix: The matrix, if the step is a bound gate.
        condition: The values that classical bits must have for the step to run.
        mark: The mark of a ``CUT``, or the one that the steps inside a marked gate share.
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
        operation: Qiskit's gate.
        qubits: The controls, and last the target.
        steps: The positions of the steps that the gate was unrolled to.
        phase: What unrolling the gate added to the global phase.
        by_hand: Whether the user marked the gate to be cut.
    """

    operation: Any
    qubits: tuple[int, ...]
    steps: range
    phase: Any
    by_hand: bool


class Unrolled(NamedTuple):
    """A circuit as a flat list of steps.

    Attributes:
        steps: The steps, in the order in which they run.
        global_phase: The phase of the circuit plus those of the definitions that were unrolled.
        num_qubits: The number of qubits, spare ones included.
        notes: The warnings for the user.
        controlled: The multi-controlled gates that the steps came from.
        num_spare: The number of spare qubits, which come last and are not the user's.
        keeps_swaps: Whether swaps stay gates, because each qubit has its place on the device.
    """

    steps: list[Step]
    global_phase: Any
    num_qubits: int
    notes: tuple[str, ...] = ()
    controlled: tuple[Controlled, ...] = ()
    num_spare: int = 0
    keeps_swaps: bool = False

    def key(self) -> str:
        """Return a digest of the steps as they are numbered, without their unbound angles."""
        steps = [(step.name, step.qubits, step.clbits, step.condition) for step in self.steps]
        marks = [step.mark and (step.mark.kind.key, *step.mark[1:]) for step in self.steps]
        matrices = b"".join(step.matrix.tobytes() for step in self.steps if step.matrix is not None)
        controlled = [(gate.qubits, gate.steps, gate.by_hand) for gate in self.controlled]
        return digest(steps, marks, matrices, controlled, self.num_spare, self.keeps_swaps)


def unroll(dag: DAGCircuit, table: ParameterTable | None = None) -> Unrolled:
    """Unroll a circuit, in the order in which it was written.

    Args:
        dag: The circuit.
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
    unroller = _Unroller(table or ParameterTable(), notes=[], depth=0)
    qubit_numbers = {bit: number for number, bit in enumerate(dag.qubits)}
    clbit_numbers = {bit: number for number, bit in enumerate(dag.clbits)}
    check_branching(nodes, clbit_numbers)
    for node in ticking(nodes):
        qubits = tuple([qubit_numbers[bit] for bit in node.qargs])
        unroller.add(node, qubits, node.cargs, clbit_numbers, condition=(), mark=None)
    notes = tuple(dict.fromkeys(unroller.notes))
    phase = dag.global_phase + unroller.phase
    return Unrolled(unroller.steps, phase, len(qubit_numbers), notes, tuple(unroller.controlled))


def steps_of(body: QuantumCircuit, qubits: tuple[int, ...]) -> list[Step]:
    """Unroll a circuit that the planner has built onto some qubits, dropping its global phase."""
    unroller = _Unroller(ParameterTable(), notes=[], depth=0)
    unroller.inline(body, qubits, clbits=(), condition=(), mark=None)
    return unroller.steps


def flattened(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return an equal circuit of standard gates and matrices, with unbound angles in rotations."""
    return _Unroller(table=None, notes=[], depth=0).flatten(circuit)


class _Unroller:
    """A growing list of steps, to which instructions are added by unrolling them.

    Args:
        table: The table for unbound gates that have only a matrix. Tabulating loses the global
            phase, which matters under a modifier. So there it is ``None``, and such a gate raises
            ``NeedsValues``.
        notes: The list to which warnings for the user are added.
        depth: How deeply the first instructions are nested in others.
    """

    def __init__(self, table: ParameterTable | None, notes: list[str], depth: int) -> None:
        self.steps: list[Step] = []
        self.phase: Any = 0.0
        self.notes = notes
        self.controlled: list[Controlled] = []
        self._table = table
        self._depth = depth
        self._num_gate_marks = 0
        # Whether the instructions being added are inside a mark on more than two qubits.
        self._in_wide_mark = False
        self._standard_definitions: dict[str, QuantumCircuit] = {}

    def add(
        self,
        source: Any,
        qubits: tuple[int, ...],
        cargs: Sequence[Clbit],
        clbit_numbers: dict[Clbit, int],
        condition: Pattern,
        mark: Mark | None,
    ) -> None:
        """Add one instruction as a step, or else add all that it is made of.

        Args:
            source: Qiskit's instruction or DAG node.
            qubits: The numbers of its qubits in the whole circuit.
            cargs: Its classical bits.
            clbit_numbers: The number in the whole circuit of each classical bit in scope.
            condition: The condition of the blocks around it.
            mark: The mark of the two-qubit gate that it is inside, if that is to be cut.
        """
        name = _ALIASES.get(source.name, source.name)
        clbits = tuple([clbit_numbers[bit] for bit in cargs]) if cargs else ()
        matrix = None
        body: QuantumCircuit | None = None
        if source.is_standard_gate():
            unbound = check_params(name, source.params)
            if not qubits:
                self.phase += 0 if condition else source.params[0]
                return
            if len(qubits) > 2:
                if name not in self._standard_definitions:
                    self._standard_definitions[name] = operation_of(source).definition
                body = self._standard_definitions[name]
            elif not unbound:
                matrix = source.matrix
                if matrix is None:
                    matrix = matrix_of(operation_of(source))
            elif name not in _ROTATIONS:
                body = rotation_form(name, source.params) or operation_of(source).definition
        elif source.is_control_flow():
            self._add_control_flow(
                operation_of(source), qubits, clbits, clbit_numbers, condition, mark
            )
            return
        elif name == "store":
            raise InputError(
                "The circuit stores into a classical variable, which cannot be cut. Test measured "
                "bits directly instead."
            )
        elif name not in (*PASSIVE, "measure", "reset") or _only_shares_name(source):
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
            else:
                body = self._body(operation)
                if body is None:
                    name, matrix = "unitary", matrix_of(operation)
                elif kind and len(qubits) > 2:
                    self._in_wide_mark = True
                    self.inline(body, qubits, clbits, condition, mark)
                    self._in_wide_mark = False
                    return
                elif kind:
                    self._num_gate_marks += 1
                    mark = Mark(kind, self._num_gate_marks)
        if body is None:
            self.steps.append(Step(name, source, qubits, clbits, matrix, condition, mark))
            return
        first_step = len(self.steps)
        first_controlled = len(self.controlled)
        phase_before = self.phase
        self.inline(body, qubits, clbits, condition, mark)
        if len(qubits) > 2 and not condition:
            gate = operation_of(source)
            if split_controls(gate):
                steps = range(first_step, len(self.steps))
                added_phase = self.phase - phase_before
                # The gate takes the place of any multi-controlled gates inside it.
                self.controlled[first_controlled:] = [
                    Controlled(gate, qubits, steps, added_phase, by_hand=self._in_wide_mark)
                ]

    def _add_control_flow(
        self,
        operation: Any,
        qubits: tuple[int, ...],
        clbits: tuple[int, ...],
        clbit_numbers: dict[Clbit, int],
        condition: Pattern,
        mark: Mark | None,
    ) -> None:
        """Add the blocks of a control-flow instruction, each under the condition that runs it."""
        first_step = len(self.steps)
        tested_bits: set[int] = set()
        for pattern, block in self._blocks(operation, clbit_numbers, condition):
            tested_bits.update(bit for bit, _ in pattern)
            block_condition = conjoin(condition, pattern)
            if block_condition is not None:
                self.inline(block, qubits, clbits, block_condition, mark)
        # Each step tests the condition anew, so only the last one may change it.
        if tested_bits and any(
            tested_bits.intersection(step.clbits) for step in self.steps[first_step:-1]
        ):
            raise InputError(
                "A conditional block measures into a bit of its own condition before its end, "
                "which is not supported. Measure into another classical bit."
            )

    def _body(self, operation: Any) -> QuantumCircuit | None:
        """Return an operation's circuit, or ``None`` for a small, bound gate with only a matrix."""
        modified = is_modified(operation)
        nested = nested_operations(operation) if modified else [operation]
        if ONE_STEP_WARNING not in self.notes and any(map(is_one_rough_step, nested)):
            self.notes.append(ONE_STEP_WARNING)
        with contextlib.suppress(NeedsValues):
            if modified:
                return modified_definition(operation, self.flatten, self.notes)
            body = as_marks(operation) or definition(operation)
            if body is not None or not free_parameters(operation):
                return body
        if self._table is None:
            raise NeedsValues
        return self._table.tabulate(operation)

    def flatten(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Rewrite a circuit in standard gates and matrices, ready for a modifier to be applied."""
        check_size(estimate_size(circuit.data))
        inner = _Unroller(table=None, notes=self.notes, depth=self._depth)
        qubits, clbits = tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits))
        inner.inline(circuit, qubits, clbits, condition=(), mark=None)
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
        operation: Any, clbit_numbers: dict[Clbit, int], outer_condition: Pattern
    ) -> list[tuple[Pattern, QuantumCircuit]]:
        """Return the blocks of a control-flow instruction in order, each with its condition."""
        if operation.name in ("if_else", "switch_case"):
            return branches(operation, clbit_numbers, outer_condition)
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

    def inline(
        self,
        body: QuantumCircuit,
        qubits: tuple[int, ...],
        clbits: tuple[int, ...],
        condition: Pattern,
        mark: Mark | None,
    ) -> None:
        """Add all the instructions of a circuit, on some qubits and clbits of the whole circuit."""
        self._depth += 1
        check_depth(self._depth)
        qubit_numbers = dict(zip(body.qubits, qubits, strict=True))
        clbit_numbers = dict(zip(body.clbits, clbits, strict=True))
        self.phase += 0 if condition else body.global_phase
        for instruction in ticking(body.data):
            inner_qubits = tuple([qubit_numbers[bit] for bit in instruction.qubits])
            self.add(instruction, inner_qubits, instruction.clbits, clbit_numbers, condition, mark)
        self._depth -= 1
        check_size(len(self.steps))


def _only_shares_name(source: Any) -> bool:
    """Return whether an instruction with a built-in name, such as ``reset``, is the user's gate."""
    operation = operation_of(source)
    return isinstance(operation, Gate) or plain_definition(operation) is not None
