"""The input boundary: what users pass to a primitive is checked and copied here, and only here.

The gates of the copy are checked as they are unrolled, which is too slow to do before ``run``
returns. All code after that trusts what it is given.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ..common.checks import is_precision
from ..errors import InputError
from .observables import check_observables, read_terms
from .problem import Problem, Snapshot
from .pubs import for_each_pub

T = TypeVar("T")

_REMEDIES = {
    "number of qubits": "Give observables on all the circuit's qubits; after transpiling, use "
    "observable.apply_layout(circuit.layout).",
    "number of values": "Give the parameter values in the PUB, one for each of circuit.parameters.",
    "inconsistent with last dimension": "Give one value for each of circuit.parameters.",
    "Non-Hermitian": "Estimate its real and imaginary parts as two observables.",
    "Empty observable": "An observable needs a term with a coefficient above 1e-8.",
}
"""The advice that is added to one of Qiskit's errors, by a phrase of its message."""


def read_estimator_pubs(pubs: Any, precision: float | None) -> list[Problem]:
    """Return the problems of an Estimator's PUBs. ``precision`` serves those that name none."""
    _check_precision(precision)
    return _read_each(_read_estimator_pub, pubs, precision)


def read_sampler_pubs(pubs: Any, shots: int) -> list[Problem]:
    """Return the problems of a Sampler's PUBs. ``shots`` serves those that name none."""
    return _read_each(_read_sampler_pub, pubs, shots)


def read_bound_circuit(circuit: QuantumCircuit) -> Problem:
    """Return the problem of finding the distribution of a circuit that has no parameters."""
    snapshot = Snapshot.of(circuit, None)
    if snapshot.names:
        raise InputError(
            f"The circuit has unbound parameters, such as {snapshot.names[0]}. Bind them with "
            "assign_parameters() first."
        )
    if not circuit.num_qubits:
        raise InputError("The circuit has no qubits, so it has no bit strings.")
    snapshot = replace(snapshot, values=np.zeros((1, 0)))
    return Problem("distribution", snapshot, np.zeros((), dtype=int))


def read_plan_input(
    circuit: QuantumCircuit, observables: Any, values: Any, precision: float | None
) -> Problem:
    """Return the problem of an Estimator's PUB whose observables and values may be missing."""
    _check_precision(precision)
    has_values = isinstance(circuit, QuantumCircuit) and (
        values is not None or not circuit.parameters
    )
    if has_values and observables is not None:
        pub = circuit, observables, values
        return _explained("The input", _read_estimator_pub, pub, precision)
    if has_values:
        snapshot = _explained("The values", _read_sampler_pub, (circuit, values), 1).circuit
    else:
        snapshot = Snapshot.of(circuit, None)
    problem = Problem("estimate", snapshot, np.zeros(0, dtype=int), precision=precision)
    if observables is None:
        return problem
    _explained("The observables", check_observables, observables)
    array = _explained("The observables", ObservablesArray.coerce, observables)
    if array.num_qubits != circuit.num_qubits:
        raise InputError(
            f"The observables are on {array.num_qubits} qubits and the circuit has "
            f"{circuit.num_qubits}. {_REMEDIES['number of qubits']}"
        )
    return replace(problem, terms=read_terms(array))


def _explained(subject: str, read: Callable[..., T], *arguments: Any) -> T:
    """Call a reader, and turn Qiskit's errors into ones that name their subject and a remedy."""
    try:
        return read(*arguments)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, QiskitError) as error:
        remedy = next((text for phrase, text in _REMEDIES.items() if phrase in str(error)), "")
        raise InputError(f"{subject} cannot be used: {error} {remedy}".strip()) from error


def _read_each(read: Callable[[Any, Any], Problem], pubs: Any, default: Any) -> list[Problem]:
    if isinstance(pubs, QuantumCircuit) or not isinstance(pubs, Iterable):
        raise InputError("run takes a list of PUBs. Put a single one in brackets: run([pub]).")
    pubs = list(pubs)
    return for_each_pub(
        lambda number, pub: _explained(f"PUB {number}", read, pub, default), range(len(pubs)), pubs
    )


def _check_precision(precision: float | None) -> None:
    if precision is not None and not is_precision(precision):
        raise InputError(f"precision must be 0, or from 1e-30 to 1e30, not {precision!r}.")


def _read_estimator_pub(pub_like: Any, default_precision: float | None) -> Problem:
    if isinstance(pub_like, EstimatorPub):
        check_observables(pub_like.observables)
    elif isinstance(pub_like, Sequence) and len(pub_like) > 1:
        check_observables(pub_like[1])
    pub = EstimatorPub.coerce(pub_like, default_precision)
    if pub.precision is not None and not is_precision(pub.precision):
        raise ValueError(f"its precision is {pub.precision}. Give 0, or from 1e-30 to 1e30.")
    parameter_sets, observables = (
        np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape)
        for array in (pub.parameter_values, pub.observables)
    )
    return Problem(
        "estimate",
        Snapshot.of(pub.circuit, pub.parameter_values),
        parameter_sets,
        observables,
        terms=read_terms(pub.observables),
        precision=None if pub.precision is None else float(pub.precision),
    )


def _read_sampler_pub(pub_like: Any, default_shots: int) -> Problem:
    pub = SamplerPub.coerce(pub_like, default_shots)
    snapshot = Snapshot.of(pub.circuit, pub.parameter_values)
    return Problem("sample", snapshot, np.arange(pub.size).reshape(pub.shape), shots=pub.shots)
