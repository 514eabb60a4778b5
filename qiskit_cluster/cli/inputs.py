"""The circuit and the observables that a command line names."""

from argparse import Namespace
from collections.abc import Collection

from qiskit import QuantumCircuit
from qiskit.primitives.containers.observables_array import ObservablesArray

from qiskit_cluster.cli.readers import read_circuit, read_observable
from qiskit_cluster.errors import InputError


def load_circuit(arguments: Namespace, *, bound: bool = True) -> QuantumCircuit:
    """Read the circuit and assign its parameters. With ``bound``, each of them needs a value."""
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
    if bound and missing:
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
    """Read the observables: with shape () if there is one, else with one axis."""
    settled = {name: getattr(arguments, name) for name in ("qubit_zero", "decimal")}
    settled["cirq_qubits"] = circuit.metadata.get("cirq_qubits", ())
    observables = [read_observable(x, circuit.num_qubits, **settled) for x in arguments.observable]
    return ObservablesArray(observables if len(observables) > 1 else observables[0])


def _listing(names: Collection[str]) -> str:
    shown = ", ".join(list(names)[:8])
    return shown if len(names) <= 8 else f"{shown} and {len(names) - 8} more"
