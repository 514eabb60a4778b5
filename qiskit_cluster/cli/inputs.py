"""Load the circuit and the observables that a command line names."""

from argparse import Namespace
from collections.abc import Collection

from qiskit import QuantumCircuit
from qiskit.primitives.containers.observables_array import ObservablesArray

from qiskit_cluster.cli.readers import read_circuit, read_observable
from qiskit_cluster.errors import InputError

_MAX_LISTED_NAMES = 8
"""A message lists only this many parameters, to stay short for a circuit that has many."""


def load_circuit(arguments: Namespace, *, require_values: bool = True) -> QuantumCircuit:
    """Read the circuit's file, and assign the values of ``--parameter``.

    Args:
        arguments: The parsed command line.
        require_values: Whether to refuse a circuit in which a parameter is left without a value.
    """
    circuit = read_circuit(arguments.file, arguments.circuit)
    names = dict.fromkeys(parameter.name for parameter in circuit.parameters)
    values: dict[str, float] = {}
    for name, value in arguments.parameter:
        if name not in names:
            raise InputError(
                f"{arguments.file} has no parameter {name!r}. It has {_listing(names) or 'none'}."
            )
        if values.setdefault(name, value) != value:
            raise InputError(f"The parameter {name!r} is given two values.")
    missing = [name for name in names if name not in values]
    if require_values and missing:
        raise InputError(
            f"{arguments.file} has parameters without a value: {_listing(missing)}. "
            f"Give each one, as in --parameter '{missing[0]}=0.5'."
        )
    if not values:
        return circuit
    try:
        return circuit.assign_parameters(values)
    except (ArithmeticError, RuntimeError, TypeError) as error:
        raise InputError(f"{arguments.file} cannot take these parameter values: {error}") from None


def load_observables(arguments: Namespace, circuit: QuantumCircuit) -> ObservablesArray:
    """Read every ``--observable`` as an operator on the circuit's qubits.

    Returns:
        An array of shape () for a single observable, and otherwise an array with one axis.
    """
    observables = [
        read_observable(
            argument,
            circuit.num_qubits,
            qubit_zero=arguments.qubit_zero,
            decimal=arguments.decimal,
            cirq_qubits=circuit.metadata.get("cirq_qubits", ()),
        )
        for argument in arguments.observable
    ]
    return ObservablesArray(observables if len(observables) > 1 else observables[0])


def _listing(names: Collection[str]) -> str:
    """Join the first few names for a message, and count the others."""
    shown = ", ".join(list(names)[:_MAX_LISTED_NAMES])
    num_omitted = len(names) - _MAX_LISTED_NAMES
    return f"{shown} and {num_omitted} more" if num_omitted > 0 else shown
