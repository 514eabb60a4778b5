"""Gates that are known only as a matrix for each row of parameter values.

Such a gate becomes one circuit of rotations for all the rows, with each row's angles in a table.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

from ...common.arrays import ComplexArray, FloatArray
from ...common.gates import NEGLIGIBLE_ANGLE, nearest_unitary
from ...errors import InputError
from .definitions import holding, matrix_of
from .size import check_size


class Table:
    """The values of a circuit's parameters, and of the angles that follow from them.

    Attributes:
        columns: For each name, its value in each row.
        num_rows: 0 where the values are not known.
    """

    def __init__(self, names: Sequence[str] = (), values: FloatArray | None = None) -> None:
        self.num_rows = 0 if values is None else len(values)
        self.columns = {} if values is None else dict(zip(names, values.T, strict=True))

    def tabulate(self, operation: Any) -> QuantumCircuit:
        """A circuit that equals an unbound gate in each row, up to a phase."""
        check_size(4**operation.num_qubits)
        holder, circuit = holding(operation), QuantumCircuit(operation.num_qubits)
        if not self.num_rows:
            raise InputError(
                f"The gate {operation.name!r} has unbound parameters and only a matrix, so its "
                "cuts depend on their values. Bind them with assign_parameters() first."
            )
        rows = np.array([self.columns[parameter.name] for parameter in holder.parameters]).T
        distinct, self._rows = np.unique(rows, axis=0, return_inverse=True)
        matrices = [_matrix_at(holder, row) for row in distinct.tolist()]
        if len(matrices) == 1:
            circuit.append(UnitaryGate(matrices[0], check_input=False), circuit.qubits)
        else:
            self._unitary(circuit, [nearest_unitary(m) for m in matrices], range(holder.num_qubits))
        return circuit

    def _rotate(self, gate: Any, angles: Any, *qubits: int) -> None:
        if abs(angles := np.asarray(angles)).max() > NEGLIGIBLE_ANGLE:
            self.columns[name := uuid.uuid4().hex] = angles[self._rows]
            gate(Parameter(name), *qubits)

    def _unitary(self, circuit: QuantumCircuit, matrices: Sequence[Any], qubits: range) -> None:
        """Euler's, Weyl's or Shannon's decomposition, whose shape is the same for every matrix."""
        if len(qubits) == 1:
            theta, phi, lam = zip(
                *map(OneQubitEulerDecomposer("ZYZ").angles, matrices), strict=True
            )
            for gate, angles in ((circuit.rz, lam), (circuit.ry, theta), (circuit.rz, phi)):
                self._rotate(gate, angles, *qubits)
        elif len(qubits) == 2:
            forms = [TwoQubitWeylDecomposition(matrix, fidelity=None) for matrix in matrices]
            self._unitary(circuit, [form.K2r for form in forms], qubits[:1])
            self._unitary(circuit, [form.K2l for form in forms], qubits[1:])
            for gate, name in ((circuit.rxx, "a"), (circuit.ryy, "b"), (circuit.rzz, "c")):
                self._rotate(gate, [-2 * getattr(form, name) for form in forms], *qubits)
            self._unitary(circuit, [form.K1r for form in forms], qubits[:1])
            self._unitary(circuit, [form.K1l for form in forms], qubits[1:])
        else:
            half = len(matrices[0]) // 2
            split = [scipy.linalg.cossin(m, half, half, separate=True) for m in matrices]
            after, halves, before = zip(*split, strict=True)
            self._selected(circuit, before, qubits)
            self._multiplexed(circuit, circuit.ry, 2 * np.array(halves), qubits)
            self._selected(circuit, after, qubits)

    def _selected(self, circuit: QuantumCircuit, pairs: Sequence[Any], qubits: range) -> None:
        """The unitaries V D W or V D* W, as the last qubit is 0 or 1, with D diagonal."""
        before, angles, after = [], [], []
        for zero, one in pairs:
            squares, v = scipy.linalg.schur(zero @ one.conj().T, output="complex")
            phases = np.angle(squares.diagonal())
            before.append(nearest_unitary(np.exp(0.5j * phases)[:, None] * v.conj().T @ one))
            angles.append(-phases)
            after.append(v)
        self._unitary(circuit, before, qubits[:-1])
        self._multiplexed(circuit, circuit.rz, np.array(angles), qubits)
        self._unitary(circuit, after, qubits[:-1])

    def _multiplexed(
        self, circuit: QuantumCircuit, gate: Any, angles: FloatArray, qubits: range
    ) -> None:
        """Rotate the last qubit by ``angles``, with axes (row, state of the other qubits)."""
        size = angles.shape[1]
        weights = angles @ scipy.linalg.hadamard(size) / size
        gray = [i ^ (i >> 1) for i in range(size)]
        for code, following in zip(gray, [*gray[1:], 0], strict=True):
            self._rotate(gate, weights[:, code], qubits[-1])
            circuit.cx(qubits[(code ^ following).bit_length() - 1], qubits[-1])


def _matrix_at(holder: QuantumCircuit, values: list[float]) -> ComplexArray:
    name = holder.data[0].name
    try:
        matrix = Operator(holder.assign_parameters(values)).data
    except (ArithmeticError, QiskitError, TypeError, ValueError) as error:
        raise InputError(
            f"The gate {name!r} has no matrix at the values {values}: {error}. Give other values, "
            "or give it a definition."
        ) from error
    gate = UnitaryGate(matrix, check_input=False)
    gate.name = name
    return matrix_of(gate)
