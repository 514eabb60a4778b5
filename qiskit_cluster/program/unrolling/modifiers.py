"""Unroll the controls, inverses and powers of a gate.

Qiskit takes any gate named ``x`` for an X when it builds these, and it reorders powers that do not
commute. Where that may have happened, the modifiers are applied here, to the unrolled gate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    InverseModifier,
    PowerModifier,
    QuantumCircuit,
)
from qiskit.circuit.library import MCMTGate, get_standard_gate_name_mapping
from qiskit.quantum_info import random_statevector

from ...errors import InputError
from .definitions import (
    UNCHECKED_NAMES,
    as_circuit,
    free_parameters,
    is_from_qiskit,
    nested_operations,
    plain_definition,
    suppress_with_panics,
    synthesise,
)
from .size import check_size

Flatten = Callable[[QuantumCircuit], QuantumCircuit]
"""A function that rewrites a circuit in standard gates and matrices, global phase included."""

_TRUSTED_NAMES = {*get_standard_gate_name_mapping(), *UNCHECKED_NAMES} - {"measure", "reset"}
"""The names from which Qiskit infers what a gate does, when it modifies the gate."""
_COMPARED_QUBITS = 16
"""The width of the widest circuits that are compared, since that takes a state vector of each."""


class NeedsValues(Exception):
    """Raised for an unbound operation that can be unrolled only once its values are put in."""


def is_modified(operation: Any) -> bool:
    """Return whether Qiskit derives an operation from a base gate that can be anything."""
    is_generic_control = (
        type(operation) in (ControlledGate, MCMTGate) and operation.base_gate is not None
    )
    return is_generic_control or isinstance(operation, AnnotatedOperation)


def modified_definition(operation: Any, flatten: Flatten, notes: list[str]) -> QuantumCircuit:
    """Return a circuit for a controlled or annotated operation.

    This is Qiskit's definition wherever that is right, since it is often shorter.

    Args:
        operation: An operation for which :func:`is_modified` holds.
        flatten: The function that unrolls the gate under the modifiers.
        notes: The warnings for the user, which gain one if Qiskit's definition is seen to be wrong.

    Raises:
        NeedsValues: If the circuit depends on the values of unbound parameters.
    """
    nested = list(nested_operations(operation))
    misnamed = next((inner.name for inner in nested[1:] if _is_misnamed(inner)), None)
    if isinstance(operation, AnnotatedOperation):
        by_qiskit = None
        # Qiskit's synthesis fails in many ways on what it mistakes. Rebuilding the gate below then
        # gives the reason, if there is one.
        with suppress_with_panics(Exception):
            by_qiskit = synthesise(operation)
        if by_qiskit is not None and misnamed is None and not _order_matters(nested):
            return by_qiskit
        rebuilt = flatten(as_circuit(operation.base_op))
        for modifier in operation.modifiers:
            rebuilt = _apply(modifier, rebuilt)
        return by_qiskit if by_qiskit is not None and agree(by_qiskit, rebuilt) else rebuilt
    by_qiskit = plain_definition(operation)
    if by_qiskit is not None and misnamed is None:
        return by_qiskit
    targets, is_sure = targets_of(operation)
    try:
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        rebuilt = _apply(control, flatten(targets))
    except (InputError, NeedsValues):
        # A gate built by hand may name its base gate without defining it.
        if by_qiskit is None:
            raise
        return by_qiskit
    if by_qiskit is not None and agree(by_qiskit, rebuilt):
        return by_qiskit
    if not is_sure:
        raise InputError(
            f"Qiskit built the controlled gate {operation.name!r} by trusting the name "
            f"{misnamed!r}. Rename that gate, or control it with annotated=True."
        )
    if by_qiskit is not None and operation.num_qubits <= _COMPARED_QUBITS:
        notes.append(
            f"Qiskit's definition of the controlled gate {operation.name!r} takes your gate "
            f"{misnamed!r} for its own of that name. Yours is run here; rename it to get the same "
            "value elsewhere."
        )
    return rebuilt


def _is_misnamed(operation: Any) -> bool:
    """Return whether an operation of the user's has a name that Qiskit takes for one of its own."""
    # The inverse of a gate named "x_dg" is named "x".
    return operation.name.removesuffix("_dg") in _TRUSTED_NAMES and not is_from_qiskit(operation)


def _order_matters(operations: list[Any]) -> bool:
    """Return whether a root meets another power or an inverse: the root of X squared is not X."""
    powers = [
        getattr(modifier, "power", -1)
        for operation in operations
        if isinstance(operation, AnnotatedOperation)
        for modifier in operation.modifiers
        if not isinstance(modifier, ControlModifier)
    ]
    return any(power % 1 for power in powers) and (len(powers) > 1 or powers[0] < 0)


def targets_of(gate: ControlledGate) -> tuple[QuantumCircuit, bool]:
    """Find what a controlled gate does to its targets.

    Returns:
        A circuit on the targets, and whether its parameters are known to be up to date.
    """
    base = gate.base_gate
    body = plain_definition(base)
    # Binding a controlled gate leaves the old parameters in its base gate's definition.
    is_stale = body is not None and body.num_parameters and list(body.parameters) != base.params
    if is_stale and body is not None and body.num_parameters == len(base.params):
        base = body.assign_parameters(base.params)
    targets = QuantumCircuit(gate.num_qubits - gate.num_ctrl_qubits)
    for first in range(0, targets.num_qubits, base.num_qubits or 1):
        targets.compose(base, range(first, first + base.num_qubits), inplace=True)
    return targets, not is_stale and set(targets.parameters) <= free_parameters(gate)


def _apply(modifier: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the inverse, the controlled form or the power of a circuit, as a modifier asks."""
    if isinstance(modifier, InverseModifier):
        return circuit.inverse()
    if isinstance(modifier, ControlModifier):
        count, state = modifier.num_ctrl_qubits, modifier.ctrl_state
        return as_circuit(circuit.to_gate().control(count, ctrl_state=state, annotated=False))
    if not isinstance(modifier, PowerModifier):
        raise InputError(f"The modifier {modifier!r} is unknown. Apply it to the gate yourself.")
    power = modifier.power
    if power % 1 == 0:
        check_size(abs(int(power)) * len(circuit.data))
        return (circuit if power > 0 else circuit.inverse()).repeat(abs(int(power)))
    if circuit.num_parameters:
        raise NeedsValues
    return circuit.power(power, matrix_power=True)


def agree(first: QuantumCircuit, second: QuantumCircuit) -> bool:
    """Return whether two circuits are seen to do the same to a random state, at random angles.

    The answer is ``False`` if they are too wide to simulate, or if simulating them fails.
    """
    if first.num_qubits > _COMPARED_QUBITS:
        return False
    rng = np.random.default_rng(0)
    parameters = (*first.parameters, *second.parameters)
    values = {parameter: rng.uniform(0.1, 0.9) for parameter in parameters}
    state = random_statevector(2**first.num_qubits, rng)
    with suppress_with_panics(Exception):
        after_first = state.evolve(first.assign_parameters(values, strict=False))
        after_second = state.evolve(second.assign_parameters(values, strict=False))
        return bool(np.linalg.norm(after_first.data - after_second.data) < 1e-9)
    return False
