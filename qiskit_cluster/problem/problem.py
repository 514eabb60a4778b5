"""A problem: one PUB, checked and copied, which is all that later code knows of the input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.primitives.containers.bindings_array import BindingsArray

from ..common.arrays import FloatArray, IntArray, row_squares
from ..errors import InputError
from ..program.terms import Terms
from .copies import detached

Method = Literal["estimate", "sample", "distribution", "average"]
"""What is wanted: the Estimator's ``run``, or the Sampler's ``run``, ``distribution`` or
``average``."""

RUNTIME_SHOTS = 4096
"""Runtime's default precision of 1/64 stands for this many shots."""
SAMPLER_SHOTS = 1024
"""The default shots of the Sampler's ``run``, as on Qiskit's samplers."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A circuit and its parameter values, safe from later changes to the user's objects.

    Attributes:
        dag: The copy of the circuit.
        names: The names of its parameters, in Qiskit's order.
        values: Their values, with axes (parameter set, parameter). There are no parameter sets if
            the values are not known.
        is_laid_out: Whether the transpiler has put the circuit on a device's qubits.
    """

    dag: DAGCircuit
    names: list[str]
    values: FloatArray
    is_laid_out: bool = False

    @classmethod
    def of(cls, circuit: QuantumCircuit, bindings: BindingsArray | None) -> Snapshot:
        """Check and copy a circuit and its values."""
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
class Problem:
    """A circuit, its parameter values, and what is wanted of it.

    Attributes:
        method: The method that the problem was given to.
        circuit: The circuit and its values.
        parameter_sets: The number of the parameter set behind each entry of the result. It has the
            shape of the PUB.
        observables: The number of the observable behind each entry, in the same shape.
        terms: The observables of an estimate. Without them, a plan serves any observable.
        precision: The standard error that is wanted, if one was named.
        shots: The strings to sample, or the shots to spend on a distribution if they were named.
    """

    method: Method
    circuit: Snapshot
    parameter_sets: IntArray
    observables: IntArray = field(default_factory=lambda: np.zeros(0, dtype=int))
    terms: Terms | None = None
    precision: float | None = None
    shots: int | None = None

    def precisions(self, default_shots: int | None) -> FloatArray:
        """Return the standard error that each observable should have in a run with shots.

        Where no precision was named, it is the error that ``default_shots`` give without cuts.
        """
        assert self.terms is not None
        if self.precision is not None:
            return np.full(len(self.terms.constants), self.precision)
        norms = np.sqrt(row_squares(self.terms.coefficients))
        return norms / np.sqrt(default_shots or RUNTIME_SHOTS)
