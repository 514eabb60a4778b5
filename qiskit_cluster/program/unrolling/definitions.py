"""Find what an operation is made of, from its definition or its matrix and never from its name."""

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
    """Return the operation of a DAG node or of a circuit's instruction."""
    return source.op if isinstance(source, DAGOpNode) else source.operation


def as_circuit(operation: Any) -> QuantumCircuit:
    """Return a circuit that holds just one operation, without copying it."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


@contextlib.contextmanager
def suppress_with_panics(*errors: type[Exception]) -> Iterator[None]:
    """Suppress some errors, and the panic that Qiskit's Rust code has at a rounded matrix."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, errors) and type(error).__name__ != "PanicException":
            raise


def check_depth(depth: int) -> None:
    """Refuse a circuit whose instructions are nested deeper than the limit."""
    if depth > limits.NESTING:
        raise InputError(
            f"The circuit's instructions are nested more than {limits.NESTING} deep, which is the "
            "limit. Build it with compose() rather than by appending circuits to each other."
        )


def check_params(name: str, params: Sequence[Any]) -> bool:
    """Refuse a gate whose angles are not finite, and return whether any is unbound."""
    unbound = False
    for value in params:
        if isinstance(value, ParameterExpression) and value.parameters:
            unbound = True
        elif not cmath.isfinite(complex(value)):
            raise InputError(f"A {name} gate has the angle {value}. Give it a finite number.")
    return unbound


def free_parameters(operation: Any) -> set[Any]:
    """Return the unbound parameters in an operation's ``params``."""
    return {
        parameter
        for value in getattr(operation, "params", ())
        if isinstance(value, ParameterExpression)
        for parameter in value.parameters
    }


def is_from_qiskit(operation: Any) -> bool:
    """Return whether Qiskit's library defines an operation's class, which says what it does."""
    modules = ("qiskit.circuit.library.", "qiskit.quantum_info.")
    return getattr(operation, "base_class", type(operation)).__module__.startswith(modules)


def has_matrix(operation: Any) -> bool:
    """Return whether an operation is a gate that can give its matrix directly."""
    return isinstance(operation, Gate) and (
        hasattr(operation, "__array__") or type(operation).to_matrix is not Gate.to_matrix
    )


def matrix_of(operation: Any) -> ComplexArray:
    """Return the matrix of a bound gate, which may be rounded as far as ``UnitaryGate`` allows."""
    matrix = np.array(operation.to_matrix(), dtype=complex)
    identity = np.eye(2**operation.num_qubits)
    if matrix.shape != identity.shape or not any(
        np.allclose(oriented.conj().T @ oriented, identity, atol=1e-7)
        for oriented in (matrix.T, matrix)
    ):
        raise InputError(
            f"The matrix of a {operation.name} gate is not a unitary on its qubits, or holds a "
            "NaN. Give it one that is unitary to eight decimals."
        )
    return matrix


def plain_definition(operation: Any) -> QuantumCircuit | None:
    """Return an operation's ``definition``, without resorting to high-level synthesis.

    Returns:
        The definition, or ``None`` if there is none. It is also ``None`` where the matrix serves
        better: for a ``UnitaryGate`` on one or two qubits, and for an unbound gate that has a
        matrix and fails to build its definition.
    """
    if isinstance(operation, UnitaryGate):
        return None if operation.num_qubits <= 2 else _synthesise_matrix(operation)
    angles = [value for value in getattr(operation, "params", ()) if type(value) is float]
    check_params(operation.name, angles)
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
    """Return a circuit for a matrix, or for the nearest unitary if the matrix is too rounded."""
    matrix = matrix_of(gate)
    with suppress_with_panics(QiskitError, ValueError):
        return gate.definition
    return UnitaryGate(nearest_unitary(matrix)).definition


def synthesise(operation: Any) -> QuantumCircuit | None:
    """Return what Qiskit's high-level synthesis makes of an operation, or ``None`` if nothing."""
    if operation.name in UNCHECKED_NAMES and not is_from_qiskit(operation):
        return None
    with contextlib.suppress(QiskitError):
        body = HighLevelSynthesis(qubits_initially_zero=False)(as_circuit(operation))
        if operation.name not in body.count_ops():
            return body
    return None


def definition(operation: Any) -> QuantumCircuit | None:
    """Return a circuit for an operation, from its definition, by synthesis, or from its matrix.

    Returns:
        The circuit, or ``None`` for a gate with only a matrix that is unbound or on at most two
        qubits.
    """
    body = plain_definition(operation)
    if body is not None:
        return body
    if has_matrix(operation) and (operation.num_qubits <= 2 or free_parameters(operation)):
        return None
    body = synthesise(operation)
    if body is not None:
        return body
    if has_matrix(operation):
        return _synthesise_matrix(UnitaryGate(matrix_of(operation), check_input=False))
    raise InputError(
        f"The instruction {operation.name!r} has no definition in terms of gates, so it cannot "
        f"be cut. {advice(operation) or 'Give it a definition, or remove it.'}"
    )


def nested_operations(operation: Any) -> Iterator[Any]:
    """Yield an operation and then, once each, all that was put inside it.

    The definitions of Qiskit's own classes, and the standard gates in others, are passed over.
    """
    stack = [(operation, 0)]
    # The operations are kept, so that their ids are not given to other objects.
    seen = {}
    while stack:
        outer, depth = stack.pop()
        check_depth(depth)
        if id(outer) in seen:
            continue
        seen[id(outer)] = outer
        yield outer
        children = []
        if isinstance(outer, AnnotatedOperation):
            children = [outer.base_op]
        elif isinstance(outer, ControlledGate) and outer.base_gate is not None:
            children = [outer.base_gate]
        elif not is_from_qiskit(outer):
            body = plain_definition(outer)
            if body is not None:
                children = [
                    instruction.operation
                    for instruction in body.data
                    if not instruction.is_standard_gate()
                ]
        stack += [(child, depth + 1) for child in children]
