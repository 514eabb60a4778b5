"""A problem and the options of its call, as JSON, arrays and QPY.

The circuit and the observables have records of their own, since a loop shares them among its calls.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.exceptions import QiskitError
from scipy import sparse

from ...common.cache import digest
from ...errors import InputError
from ...options import ClusterOptions, OptionGroup
from ...problem.problem import Problem, Snapshot
from ...program.terms import Terms
from ...program.unrolling.definitions import suppress_with_panics
from ..query import sparse_parts
from .journal import Checkpoint, from_json_array, json_array, pack_arrays, unpack_arrays

_OPTIONS_OF_AN_ATTEMPT = ("checkpoint", "executor", "lost_jobs", "progress")
"""The options that belong to the process which makes a call, and so are not stored."""


def problem_records(
    file: Checkpoint, key: str, problem: Problem, fingerprint: str
) -> dict[str, bytes]:
    """Return the records that a file lacks in order to hold a problem.

    Args:
        file: The checkpoint.
        key: The key that the problem is to have.
        problem: The problem.
        fingerprint: The digest of its circuit, which leaves out names and metadata.
    """
    dag, terms, records = problem.circuit.dag, problem.terms, {}
    circuit_key = f"circuit/{digest(fingerprint, list(dag.cregs), _as_json(dag.metadata))}"
    if not file.keys(circuit_key):
        records[circuit_key] = _circuit_as_qpy(dag)
    terms_key = None
    if terms is not None:
        arrays = [json_array(terms.terms), terms.constants, *sparse_parts(terms.coefficients)]
        terms_key = f"observables/{digest(*arrays)}"
        if not file.keys(terms_key):
            records[terms_key] = pack_arrays(arrays)
    head = {
        "method": problem.method,
        "circuit": circuit_key,
        "parameters": problem.circuit.names,
        "is_laid_out": problem.circuit.is_laid_out,
        "observables": terms_key,
        "precision": problem.precision,
        "shots": problem.shots,
    }
    arrays = [problem.circuit.values, problem.parameter_sets, problem.observables]
    return records | {key: pack_arrays([json_array(head), *arrays])}


def load_problem(file: Checkpoint, key: str) -> Problem:
    """Return the problem that a file holds under a key."""
    head_array, values, parameter_sets, observables = unpack_arrays(file[key])
    head, terms = from_json_array(head_array), None
    if head["observables"]:
        listed, constants, *parts = unpack_arrays(file[head["observables"]])
        as_tuples = tuple(tuple(map(tuple, term)) for term in from_json_array(listed))
        coefficients = sparse.csr_array(tuple(parts), shape=(len(constants), len(as_tuples)))
        terms = Terms(as_tuples, coefficients, constants)
    dag = circuit_to_dag(load_circuit(file, head["circuit"]))
    circuit = Snapshot(dag, head["parameters"], values, head["is_laid_out"])
    wanted = terms, head["precision"], head["shots"]
    return Problem(head["method"], circuit, parameter_sets, observables, *wanted)


def load_circuit(file: Checkpoint, key: str) -> QuantumCircuit:
    """Return the circuit that a file holds as QPY under a key."""
    try:
        return qpy.load(io.BytesIO(file[key]))[0]
    except QiskitError as error:
        raise InputError(
            f"This version of Qiskit cannot read a circuit in the checkpoint {file.path}: "
            f"{error.message}. Resume it with the version that wrote it, or a later one."
        ) from error


def options_as_json(options: ClusterOptions) -> dict[str, Any] | None:
    """Return the options that the user has set, or ``None`` if one is an object without JSON."""
    values = vars(options)
    text = _as_json({name: values[name] for name in values if name not in _OPTIONS_OF_AN_ATTEMPT})
    return None if text is None else json.loads(text)


def _as_json(data: Any) -> str | None:
    def simplified(value: Any) -> Any:
        if isinstance(value, OptionGroup):
            return value.explicit
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise TypeError

    try:
        return json.dumps(data, default=simplified)
    except (TypeError, ValueError):
        return None


def _circuit_as_qpy(dag: DAGCircuit) -> bytes:
    """Return as much of a circuit as QPY can hold, in the oldest version that can hold it."""
    for circuit in _ever_simpler(dag):
        for version in (qpy.QPY_COMPATIBILITY_VERSION, qpy.QPY_VERSION):
            stream = io.BytesIO()
            with suppress_with_panics(Exception):
                qpy.dump(circuit, stream, version=version)
                return stream.getvalue()
    raise AssertionError("QPY can hold any circuit that is empty.")


def _ever_simpler(dag: DAGCircuit) -> Iterator[QuantumCircuit]:
    """Yield a circuit, and then only its bits. That suffices, since its plan has the gates."""
    circuit = dag_to_circuit(dag, copy_operations=False)
    circuit.metadata = json.loads(_as_json(dag.metadata) or "{}")
    yield circuit
    empty = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.qregs, *circuit.cregs)
    empty.metadata = circuit.metadata
    yield empty
