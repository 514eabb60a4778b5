"""The input boundary: what users pass to a primitive is checked and copied here, and only here.

The gates of the copy are checked as they are unrolled, which is too slow to do before ``run``
returns. All code after that trusts what it is given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..calls.pubs import for_each_pub
from ..common.arrays import FloatArray, IntArray
from ..common.checks import is_precision
from ..errors import InputError
from ..program.terms import Terms
from .copies import detached
from .observables import check_observables, read_terms

T = TypeVar("T")

_REMEDIES = {
    "number of qubits": "Give observables on all the circuit's qubits; after transpiling, use "
    "observable.apply_layout(circuit.layout).",
    "number of values": "Give the parameter values in the PUB, one for each of circuit.parameters.",
    "inconsistent with last dimension": "Give one value for each of circuit.parameters.",
    "Non-Hermitian": "Estimate its real and imaginary parts as two observables.",
    "Empty observable": "An observable needs a term with a coefficient above 1e-8.",
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A circuit and its parameter values, safe from later changes to the user's objects.

    Attributes:
        values: Axes (row, parameter); no rows where the values are not known.
        is_laid_out: Whether the transpiler has put it on a device's qubits.
    """

    dag: DAGCircuit
    names: list[str]
    values: FloatArray
    is_laid_out: bool = False

    @classmethod
    def of(cls, circuit: QuantumCircuit, bindings: BindingsArray | None) -> Snapshot:
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"A QuantumCircuit is needed, not {type(circuit).__name__}.")
        parameters = circuit.parameters
        values = np.zeros((0, len(parameters)))
        if bindings is not None:
            try:
                values = np.array(bindings.as_array(parameters), dtype=float)
            except (KeyError, ValueError) as error:
                raise InputError(
                    f"The parameter values do not match the circuit: {error} Give one value for "
                    "each of circuit.parameters."
                ) from error
            values = values.reshape(bindings.size, len(parameters))
        if not np.isfinite(values).all():
            name = parameters[int(np.argwhere(~np.isfinite(values))[0, 1])].name
            raise InputError(
                f"The parameter {name} has a NaN or infinite value. Give a finite one."
            )
        names = [parameter.name for parameter in parameters]
        dag = circuit_to_dag(detached(circuit), copy_operations=False)
        dag.metadata = dict(circuit.metadata)
        return cls(dag, names, values, circuit.layout is not None)


@dataclass(frozen=True, eq=False)
class EstimatorInput:
    """An Estimator's PUB. ``rows`` and ``observables`` say what is behind each of its values.

    Only a plan can be without terms, and then serves any.
    """

    snapshot: Snapshot
    terms: Terms | None
    precision: float | None
    rows: IntArray
    observables: IntArray


@dataclass(frozen=True, eq=False)
class SamplerInput:
    snapshot: Snapshot
    shots: int
    shape: tuple[int, ...]


def _coerce(what: str, read: Callable[..., T], *given: Any) -> T:
    try:
        return read(*given)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, QiskitError) as error:
        remedy = next((text for sign, text in _REMEDIES.items() if sign in str(error)), "")
        raise InputError(f"{what} cannot be used: {error} {remedy}".strip()) from error


def _read_each(read: Callable[[Any, Any], T], pubs: Any, default: Any) -> list[T]:
    if isinstance(pubs, QuantumCircuit) or not isinstance(pubs, Iterable):
        raise InputError("run takes a list of PUBs. Put a single one in brackets: run([pub]).")
    numbered = list(enumerate(pubs))
    return for_each_pub(lambda pair: _coerce(f"PUB {pair[0]}", read, pair[1], default), numbered)


def read_bound_circuit(circuit: QuantumCircuit) -> Snapshot:
    """A snapshot with one row of no values."""
    snapshot = Snapshot.of(circuit, None)
    if snapshot.names:
        raise InputError(
            f"The circuit has unbound parameters, such as {snapshot.names[0]}. Bind them with "
            "assign_parameters() first."
        )
    if not circuit.num_qubits:
        raise InputError("The circuit has no qubits, so it has no bit strings.")
    return replace(snapshot, values=np.zeros((1, 0)))


def read_plan_input(
    circuit: QuantumCircuit, observables: Any, values: Any, precision: float | None
) -> EstimatorInput:
    """As a PUB, except that the observables and the values may be missing."""
    _check_precision(precision)
    if isinstance(circuit, QuantumCircuit) and (values is not None or not circuit.parameters):
        if observables is not None:
            return _coerce("The input", _estimator_input, (circuit, observables, values), precision)
        snapshot = _coerce("The values", _sampler_input, (circuit, values), 1).snapshot
    else:
        snapshot = Snapshot.of(circuit, None)
    nothing = np.zeros(0, dtype=int)
    if observables is None:
        return EstimatorInput(snapshot, None, precision, nothing, nothing)
    _coerce("The observables", check_observables, observables)
    array = _coerce("The observables", ObservablesArray.coerce, observables)
    if array.num_qubits != circuit.num_qubits:
        raise InputError(
            f"The observables are on {array.num_qubits} qubits and the circuit has "
            f"{circuit.num_qubits}. {_REMEDIES['number of qubits']}"
        )
    return EstimatorInput(snapshot, read_terms(array), precision, nothing, nothing)


def _check_precision(precision: float | None) -> None:
    if precision is not None and not is_precision(precision):
        raise InputError(f"precision must be 0, or from 1e-30 to 1e30, not {precision!r}.")


def read_estimator_pubs(pubs: Any, precision: float | None) -> list[EstimatorInput]:
    _check_precision(precision)
    return _read_each(_estimator_input, pubs, precision)


def _estimator_input(given: Any, precision: float | None) -> EstimatorInput:
    if isinstance(given, EstimatorPub):
        check_observables(given.observables)
    elif isinstance(given, Sequence) and len(given) > 1:
        check_observables(given[1])
    pub = EstimatorPub.coerce(given, precision)
    if pub.precision is not None and not is_precision(pub.precision):
        raise ValueError(f"its precision is {pub.precision}. Give 0, or from 1e-30 to 1e30.")
    rows, observables = (
        np.broadcast_to(np.arange(part.size).reshape(part.shape), pub.shape)
        for part in (pub.parameter_values, pub.observables)
    )
    snapshot = Snapshot.of(pub.circuit, pub.parameter_values)
    wanted = None if pub.precision is None else float(pub.precision)
    return EstimatorInput(snapshot, read_terms(pub.observables), wanted, rows, observables)


def read_sampler_pubs(pubs: Any, shots: int) -> list[SamplerInput]:
    return _read_each(_sampler_input, pubs, shots)


def _sampler_input(given: Any, shots: int) -> SamplerInput:
    pub = SamplerPub.coerce(given, shots)
    return SamplerInput(Snapshot.of(pub.circuit, pub.parameter_values), pub.shots, pub.shape)
