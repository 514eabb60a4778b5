"""Unroll a circuit into steps on one or two qubits, keeping everything that it says."""

from __future__ import annotations

import cmath
import contextlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Clbit, Gate, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis

from .. import limits
from ..arrays import ComplexArray
from ..cuts.gates import rotation_form
from ..cuts.instructions import GATE_MARK, WIRE_MARK, mark_name
from ..errors import InputError
from .conditions import Pattern, branches, conjoin

PASSIVE = ("barrier", "delay")
_ROTATIONS = ("rx", "ry", "rz", "rzz")
_ALIASES = {"measure_2": "measure", "measure_3": "measure", "reset_2": "reset"}


class Step(NamedTuple):
    """A bound gate (which has a matrix), an unbound rotation, or a non-unitary instruction.

    Attributes:
        source: Qiskit's instruction or DAG node.
        mark: Shared by the steps inside one ``CutGate``; 0 outside any.
    """

    name: str
    source: Any
    qubits: tuple[int, ...]
    clbits: tuple[int, ...]
    matrix: ComplexArray | None
    condition: Pattern
    mark: int


class Unrolled(NamedTuple):
    steps: list[Step]
    global_phase: Any
    num_qubits: int


def operation_of(source: Any) -> Any:
    return source.op if isinstance(source, DAGOpNode) else source.operation


def unroll(dag: DAGCircuit) -> Unrolled:
    """Unroll a circuit, in the order in which it was written."""
    if dag.num_qubits() > limits.QUBITS:
        raise InputError(
            f"The circuit has {dag.num_qubits():,} qubits and the limit is {limits.QUBITS:,}. "
            "Remove the qubits that the observable does not depend on."
        )
    # Equal keys leave ties to the order of insertion, which no renumbering of qubits changes.
    nodes = list(dag.topological_op_nodes(key=lambda node: ""))
    unroller = _Unroller()
    if unroller.count(nodes, 0) > limits.GATES:
        raise InputError(
            f"The circuit unrolls to more than {limits.GATES:,} gates, which is the limit. Use "
            "fewer repetitions or a shallower synthesis."
        )
    qubits = {bit: i for i, bit in enumerate(dag.qubits)}
    clbits = {bit: i for i, bit in enumerate(dag.clbits)}
    for node in nodes:
        unroller.add(node, tuple([qubits[bit] for bit in node.qargs]), node.cargs, clbits, (), 0)
    return Unrolled(unroller.steps, dag.global_phase + unroller.phase, len(qubits))


class _Unroller:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.phase: Any = 0.0
        self._marks = 0
        self._sizes: dict[tuple[str, int, int], int] = {}
        self._standard: dict[str, QuantumCircuit] = {}
        self._depth = 0

    def count(self, sources: Iterable[Any], depth: int) -> int:
        """Estimate the unrolled size without unrolling, which could take exponential time."""
        _check_depth(depth)
        total = 0
        for source in sources:
            if source.is_standard_gate():
                total += 1
            elif source.is_control_flow():
                operation = operation_of(source)
                repeats = len(operation.params[0]) if source.name == "for_loop" else 1
                total += repeats * sum(self.count(b.data, depth + 1) + 1 for b in operation.blocks)
            elif (body := _plain_definition(operation_of(source))) is None:
                total += 1
            else:
                key = (source.name, body.num_qubits, len(body.data))
                if key not in self._sizes:
                    self._sizes[key] = 1 + self.count(body.data, depth + 1)
                total += self._sizes[key]
        return total

    def add(
        self,
        source: Any,
        qubits: tuple[int, ...],
        cargs: Sequence[Clbit],
        index: dict[Clbit, int],
        condition: Pattern,
        mark: int,
    ) -> None:
        name = _ALIASES.get(source.name, source.name)
        clbits = tuple([index[bit] for bit in cargs]) if cargs else ()
        matrix = None
        body: QuantumCircuit | None = None
        if source.is_standard_gate():
            unbound = _check_params(name, source.params)
            if not qubits:
                self.phase += 0 if condition else source.params[0]
                return
            if len(qubits) > 2:
                if name not in self._standard:
                    self._standard[name] = operation_of(source).definition
                body = self._standard[name]
            elif not unbound:
                matrix = source.matrix if source.matrix is not None else _matrix(source)
            elif name not in _ROTATIONS:
                body = rotation_form(name, source.params) or operation_of(source).definition
        elif source.is_control_flow():
            first, tested = len(self.steps), set[int]()
            for pattern, block in self._blocks(operation_of(source), index):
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
            marker = mark_name(operation)
            if not qubits:
                self.phase += getattr(_plain_definition(operation), "global_phase", 0)
                return
            if marker and condition:
                raise InputError(
                    "A cut is marked inside a conditional block. Move the mark outside the block."
                )
            if marker == GATE_MARK:
                self._marks += 1
                mark = self._marks
            if marker == WIRE_MARK:
                name = WIRE_MARK
            elif (body := _definition(operation)) is None:
                name, matrix = "unitary", _matrix(source)
        if body is None:
            self.steps.append(Step(name, source, qubits, clbits, matrix, condition, mark))
        else:
            self._inline(body, qubits, clbits, condition, mark)

    @staticmethod
    def _blocks(operation: Any, index: dict[Clbit, int]) -> list[tuple[Pattern, QuantumCircuit]]:
        if operation.name in ("if_else", "switch_case"):
            return branches(operation, index)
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
        mark: int,
    ) -> None:
        self._depth += 1
        _check_depth(self._depth)
        where = dict(zip(body.qubits, qubits, strict=True))
        index = dict(zip(body.clbits, clbits, strict=True))
        self.phase += 0 if condition else body.global_phase
        for inner in body.data:
            inner_qubits = tuple([where[bit] for bit in inner.qubits])
            self.add(inner, inner_qubits, inner.clbits, index, condition, mark)
        self._depth -= 1
        if len(self.steps) > limits.GATES:
            raise InputError(
                f"The circuit unrolls to more than {limits.GATES:,} gates, which is the limit. "
                "Use fewer repetitions or a shallower synthesis."
            )


def _check_depth(depth: int) -> None:
    if depth > limits.NESTING:
        raise InputError(
            f"The circuit's instructions are nested more than {limits.NESTING} deep, which is the "
            "limit. Build it with compose() rather than by appending circuits to each other."
        )


def _check_params(name: str, params: Sequence[Any]) -> bool:
    """Refuse a gate whose angles are not finite, and say whether any is unbound."""
    unbound = False
    for value in params:
        if isinstance(value, ParameterExpression) and value.parameters:
            unbound = True
        elif not cmath.isfinite(complex(value)):
            raise InputError(f"A {name} gate has the angle {value}. Give it a finite number.")
    return unbound


def _matrix(source: Any) -> ComplexArray:
    matrix = np.array(operation_of(source).to_matrix(), dtype=complex)
    if not np.allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-7):
        raise InputError(f"The matrix of a {source.name} gate is not unitary, or holds a NaN.")
    return matrix


def _plain_definition(operation: Any) -> QuantumCircuit | None:
    if isinstance(operation, UnitaryGate) and operation.num_qubits <= 2:
        return None
    _check_params(operation.name, [p for p in getattr(operation, "params", ()) if type(p) is float])
    try:
        return getattr(operation, "definition", None)
    except (TypeError, QiskitError) as error:
        raise InputError(
            f"The instruction {operation.name!r} cannot be unrolled: {error}. If it has unbound "
            "parameters, bind them in the circuit."
        ) from error


def _is_defined(source: Any) -> bool:
    """Whether this is a gate of the user's that only has the name of a built-in instruction."""
    return isinstance(operation := operation_of(source), Gate) or bool(_plain_definition(operation))


def _definition(operation: Any) -> QuantumCircuit | None:
    """What an operation is made of, or ``None`` for a small gate known only by its matrix."""
    if (body := _plain_definition(operation)) is not None:
        return body
    has_matrix = isinstance(operation, Gate) and hasattr(operation, "__array__")
    holder = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    holder.append(operation, holder.qubits, holder.clbits)
    if not has_matrix or operation.num_qubits > 2:
        with contextlib.suppress(QiskitError):
            body = HighLevelSynthesis(qubits_initially_zero=False)(holder)
            if operation.name not in body.count_ops():
                return body
    if not has_matrix:
        raise InputError(
            f"The instruction {operation.name!r} has no definition in terms of gates, so it cannot "
            "be cut. Give it a definition, or remove it."
        )
    return None if operation.num_qubits <= 2 else UnitaryGate(operation).definition
