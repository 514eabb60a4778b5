"""Controls, inverses and powers of a gate.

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
    attempt,
    free_parameters,
    holding,
    is_from_qiskit,
    parts,
    plain_definition,
    synthesise,
)
from .size import check_size

Flatten = Callable[[QuantumCircuit], QuantumCircuit]
"""Gives an equal circuit of standard gates and matrices, global phase included."""

_TRUSTED_NAMES = {*get_standard_gate_name_mapping(), *UNCHECKED_NAMES} - {"measure", "reset"}
_COMPARED_QUBITS = 16


class NeedsValues(Exception):
    """The operation is no circuit of rotations by expressions, so its values must be put in."""


def is_modified(operation: Any) -> bool:
    """Whether Qiskit derives this operation from a gate that can be anything."""
    built = type(operation) in (ControlledGate, MCMTGate) and operation.base_gate is not None
    return built or isinstance(operation, AnnotatedOperation)


def modified_definition(operation: Any, flatten: Flatten, notes: list[str]) -> QuantumCircuit:
    """Qiskit's own definition wherever that is right, since it is often shorter."""
    inside = list(parts(operation))
    misnamed = next((part.name for part in inside[1:] if _is_misnamed(part)), None)
    if isinstance(operation, AnnotatedOperation):
        theirs = None
        # Its synthesis fails in many ways on what it mistakes. Ours then gives the reason, if any.
        with attempt(Exception):
            theirs = synthesise(operation)
        if theirs is not None and misnamed is None and not _has_order(inside):
            return theirs
        ours = flatten(holding(operation.base_op))
        for modifier in operation.modifiers:
            ours = _apply(modifier, ours)
        return theirs if theirs is not None and agree(theirs, ours) else ours
    theirs = plain_definition(operation)
    if theirs is not None and misnamed is None:
        return theirs
    targets, is_sure = targets_of(operation)
    try:
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        ours = _apply(control, flatten(targets))
    except (InputError, NeedsValues):
        # A gate built by hand may name its base gate without defining it.
        if theirs is None:
            raise
        return theirs
    if theirs is not None and agree(theirs, ours):
        return theirs
    if not is_sure:
        raise InputError(
            f"Qiskit built the controlled gate {operation.name!r} by trusting the name "
            f"{misnamed!r}. Rename that gate, or control it with annotated=True."
        )
    if theirs is not None and operation.num_qubits <= _COMPARED_QUBITS:
        notes.append(
            f"Qiskit's definition of the controlled gate {operation.name!r} takes your gate "
            f"{misnamed!r} for its own of that name. Yours is run here; rename it to get the same "
            "value elsewhere."
        )
    return ours


def _is_misnamed(operation: Any) -> bool:
    # The inverse of a gate named "x_dg" is named "x".
    return operation.name.removesuffix("_dg") in _TRUSTED_NAMES and not is_from_qiskit(operation)


def _has_order(operations: list[Any]) -> bool:
    """Whether a root meets another power or an inverse: the root of X squared is not X."""
    powers = [
        getattr(modifier, "power", -1)
        for operation in operations
        if isinstance(operation, AnnotatedOperation)
        for modifier in operation.modifiers
        if not isinstance(modifier, ControlModifier)
    ]
    return any(power % 1 for power in powers) and (len(powers) > 1 or powers[0] < 0)


def targets_of(gate: ControlledGate) -> tuple[QuantumCircuit, bool]:
    """What a gate controls, and whether its parameters are known to be the present ones."""
    base, body = gate.base_gate, plain_definition(gate.base_gate)
    # Binding a controlled gate leaves the old parameters in its base gate's definition.
    stale = body is not None and body.num_parameters and list(body.parameters) != base.params
    if stale and body is not None and body.num_parameters == len(base.params):
        base = body.assign_parameters(base.params)
    targets = QuantumCircuit(gate.num_qubits - gate.num_ctrl_qubits)
    for first in range(0, targets.num_qubits, base.num_qubits or 1):
        targets.compose(base, range(first, first + base.num_qubits), inplace=True)
    return targets, not stale and set(targets.parameters) <= free_parameters(gate)


def _apply(modifier: Any, circuit: QuantumCircuit) -> QuantumCircuit:
    if isinstance(modifier, InverseModifier):
        return circuit.inverse()
    if isinstance(modifier, ControlModifier):
        count, state = modifier.num_ctrl_qubits, modifier.ctrl_state
        return holding(circuit.to_gate().control(count, ctrl_state=state, annotated=False))
    if not isinstance(modifier, PowerModifier):
        raise InputError(f"The modifier {modifier!r} is unknown. Apply it to the gate yourself.")
    if (power := modifier.power) % 1 == 0:
        check_size(abs(int(power)) * len(circuit.data))
        return (circuit if power > 0 else circuit.inverse()).repeat(abs(int(power)))
    if circuit.num_parameters:
        raise NeedsValues
    return circuit.power(power, matrix_power=True)


def agree(first: QuantumCircuit, second: QuantumCircuit) -> bool:
    """Whether two circuits are seen to do the same to a random state, at random angles."""
    if first.num_qubits > _COMPARED_QUBITS:
        return False
    rng = np.random.default_rng(0)
    values = {p: rng.uniform(0.1, 0.9) for p in (*first.parameters, *second.parameters)}
    state = random_statevector(2**first.num_qubits, rng)
    with attempt(Exception):
        a, b = (state.evolve(c.assign_parameters(values, strict=False)) for c in (first, second))
        return bool(np.linalg.norm(a.data - b.data) < 1e-9)
    return False
