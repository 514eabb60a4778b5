"""What an operation is made of: its definition or its matrix, and never its name."""

from __future__ import annotations

import cmath
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    Gate,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.library import UnitaryGate
from qiskit.dagcircuit import DAGOpNode
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HighLevelSynthesis

from ...common import limits
from ...common.arrays import ComplexArray
from ...common.gates import nearest_unitary
from ...cuts.addon import advice
from ...errors import InputError

UNCHECKED_NAMES = ("clifford", "linear_function", "permutation")
"""Qiskit synthesises whatever has one of these names without asking what it is."""


def operation_of(source: Any) -> Any:
    return source.op if isinstance(source, DAGOpNode) else source.operation


def holding(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


@contextlib.contextmanager
def attempt(*errors: type[Exception]) -> Iterator[None]:
    """Suppress some errors, and the panic that Qiskit's Rust code has at a rounded matrix."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, errors) and type(error).__name__ != "PanicException":
            raise


def check_depth(depth: int) -> None:
    if depth > limits.NESTING:
        raise InputError(
            f"The circuit's instructions are nested more than {limits.NESTING} deep, which is the "
            "limit. Build it with compose() rather than by appending circuits to each other."
        )


def check_params(name: str, params: Sequence[Any]) -> bool:
    """Refuse a gate whose angles are not finite, and say whether any is unbound."""
    unbound = False
    for value in params:
        if isinstance(value, ParameterExpression) and value.parameters:
            unbound = True
        elif not cmath.isfinite(complex(value)):
            raise InputError(f"A {name} gate has the angle {value}. Give it a finite number.")
    return unbound


def free_parameters(operation: Any) -> set[Any]:
    given = getattr(operation, "params", ())
    return {
        p for value in given if isinstance(value, ParameterExpression) for p in value.parameters
    }


def is_from_qiskit(operation: Any) -> bool:
    """Whether Qiskit's library defines the operation's class, which then says what it does."""
    modules = ("qiskit.circuit.library.", "qiskit.quantum_info.")
    return getattr(operation, "base_class", type(operation)).__module__.startswith(modules)


def has_matrix(operation: Any) -> bool:
    return isinstance(operation, Gate) and (
        hasattr(operation, "__array__") or type(operation).to_matrix is not Gate.to_matrix
    )


def matrix_of(operation: Any) -> ComplexArray:
    """The matrix of a bound gate, which may be rounded as far as ``UnitaryGate`` allows."""
    matrix = np.array(operation.to_matrix(), dtype=complex)
    identity = np.eye(2**operation.num_qubits)
    if matrix.shape != identity.shape or not any(
        np.allclose(m.conj().T @ m, identity, atol=1e-7) for m in (matrix.T, matrix)
    ):
        raise InputError(
            f"The matrix of a {operation.name} gate is not a unitary on its qubits, or holds a "
            "NaN. Give it one that is unitary to eight decimals."
        )
    return matrix


def plain_definition(operation: Any) -> QuantumCircuit | None:
    if isinstance(operation, UnitaryGate):
        return None if operation.num_qubits <= 2 else _synthesise_matrix(operation)
    check_params(operation.name, [p for p in getattr(operation, "params", ()) if type(p) is float])
    try:
        return getattr(operation, "definition", None)
    except (TypeError, QiskitError) as error:
        if has_matrix(operation) and free_parameters(operation):
            return None
        raise InputError(
            f"The instruction {operation.name!r} cannot be unrolled: {error}. If it has unbound "
            "parameters, bind them in the circuit."
        ) from error


def _synthesise_matrix(gate: UnitaryGate) -> QuantumCircuit:
    matrix = matrix_of(gate)
    with attempt(QiskitError, ValueError):
        return gate.definition
    return UnitaryGate(nearest_unitary(matrix)).definition


def synthesise(operation: Any) -> QuantumCircuit | None:
    """What Qiskit's high-level synthesis makes of an operation, if anything."""
    if operation.name in UNCHECKED_NAMES and not is_from_qiskit(operation):
        return None
    with contextlib.suppress(QiskitError):
        body = HighLevelSynthesis(qubits_initially_zero=False)(holding(operation))
        if operation.name not in body.count_ops():
            return body
    return None


def definition(operation: Any) -> QuantumCircuit | None:
    """What an operation is made of, or ``None`` for a small or unbound gate with only a matrix."""
    if (body := plain_definition(operation)) is not None:
        return body
    if has_matrix(operation) and (operation.num_qubits <= 2 or free_parameters(operation)):
        return None
    if (body := synthesise(operation)) is not None:
        return body
    if has_matrix(operation):
        return _synthesise_matrix(UnitaryGate(matrix_of(operation), check_input=False))
    raise InputError(
        f"The instruction {operation.name!r} has no definition in terms of gates, so it cannot "
        f"be cut. {advice(operation) or 'Give it a definition, or remove it.'}"
    )


def parts(operation: Any) -> Iterator[Any]:
    """An operation, and all that was put inside it other than standard gates."""
    stack, seen = [(operation, 0)], {}
    while stack:
        part, depth = stack.pop()
        check_depth(depth)
        if id(part) in seen:
            continue
        seen[id(part)] = part
        yield part
        inner = []
        if isinstance(part, AnnotatedOperation):
            inner = [part.base_op]
        elif isinstance(part, ControlledGate) and part.base_gate is not None:
            inner = [part.base_gate]
        elif not is_from_qiskit(part) and (body := plain_definition(part)) is not None:
            inner = [item.operation for item in body.data if not item.is_standard_gate()]
        stack += [(item, depth + 1) for item in inner]
