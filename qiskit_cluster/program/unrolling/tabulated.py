"""Unroll gates that are known only as a matrix for each parameter set.

Such a gate becomes one circuit of rotations for all parameter sets, with their angles in a table.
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
from .definitions import as_circuit, matrix_of
from .size import check_size


class ParameterTable:
    """The values of a circuit's parameters, and of the angles that follow from them.

    Args:
        names: The name of each parameter.
        values: The parameters' values, with axes (parameter set, parameter), if they are known.

    Attributes:
        columns: For the name of each parameter or angle, its value in each parameter set.
        num_rows: The number of parameter sets, which is 0 if the values are not known.
    """

    def __init__(self, names: Sequence[str] = (), values: FloatArray | None = None) -> None:
        self.num_rows = 0 if values is None else len(values)
        self.columns = {} if values is None else dict(zip(names, values.T, strict=True))

    def tabulate(self, operation: Any) -> QuantumCircuit:
        """Return a circuit that equals an unbound gate at each parameter set, up to a phase.

        Its angles are new parameters, for each of which the table gains a column.
        """
        check_size(4**operation.num_qubits)
        holder = as_circuit(operation)
        circuit = QuantumCircuit(operation.num_qubits)
        if not self.num_rows:
            raise InputError(
                f"The gate {operation.name!r} has unbound parameters and only a matrix, so its "
                "cuts depend on their values. Bind them with assign_parameters() first."
            )
        parameter_sets = np.array(
            [self.columns[parameter.name] for parameter in holder.parameters]
        ).T
        # Parameter sets that agree on this gate's parameters share one matrix.
        distinct_sets, self._matrix_of_set = np.unique(parameter_sets, axis=0, return_inverse=True)
        matrices = [_matrix_at(holder, values) for values in distinct_sets.tolist()]
        if len(matrices) == 1:
            circuit.append(UnitaryGate(matrices[0], check_input=False), circuit.qubits)
        else:
            unitaries = [nearest_unitary(matrix) for matrix in matrices]
            self._add_unitary(circuit, unitaries, range(holder.num_qubits))
        return circuit

    def _add_rotation(self, add_gate: Any, angles: Any, *qubits: int) -> None:
        """Add a rotation by a new parameter, unless all its angles are negligible.

        Args:
            add_gate: The method of the circuit that adds the rotation, such as ``circuit.rz``.
            angles: The angle for each distinct matrix of the gate that is being tabulated.
            qubits: The qubits to rotate.
        """
        angles = np.asarray(angles)
        if abs(angles).max() > NEGLIGIBLE_ANGLE:
            name = uuid.uuid4().hex
            self.columns[name] = angles[self._matrix_of_set]
            add_gate(Parameter(name), *qubits)

    def _add_unitary(self, circuit: QuantumCircuit, matrices: Sequence[Any], qubits: range) -> None:
        """Add Euler's, Weyl's or Shannon's decomposition, which has one shape for all matrices."""
        if len(qubits) == 1:
            euler_angles = map(OneQubitEulerDecomposer("ZYZ").angles, matrices)
            theta, phi, lam = zip(*euler_angles, strict=True)
            for add_gate, angles in ((circuit.rz, lam), (circuit.ry, theta), (circuit.rz, phi)):
                self._add_rotation(add_gate, angles, *qubits)
        elif len(qubits) == 2:
            weyls = [TwoQubitWeylDecomposition(matrix, fidelity=None) for matrix in matrices]
            self._add_unitary(circuit, [weyl.K2r for weyl in weyls], qubits[:1])
            self._add_unitary(circuit, [weyl.K2l for weyl in weyls], qubits[1:])
            for add_gate, name in ((circuit.rxx, "a"), (circuit.ryy, "b"), (circuit.rzz, "c")):
                self._add_rotation(add_gate, [-2 * getattr(weyl, name) for weyl in weyls], *qubits)
            self._add_unitary(circuit, [weyl.K1r for weyl in weyls], qubits[:1])
            self._add_unitary(circuit, [weyl.K1l for weyl in weyls], qubits[1:])
        else:
            half = len(matrices[0]) // 2
            factors = [
                scipy.linalg.cossin(matrix, half, half, separate=True) for matrix in matrices
            ]
            after, half_angles, before = zip(*factors, strict=True)
            self._add_block_diagonal(circuit, before, qubits)
            self._add_multiplexed(circuit, circuit.ry, 2 * np.array(half_angles), qubits)
            self._add_block_diagonal(circuit, after, qubits)

    def _add_block_diagonal(
        self, circuit: QuantumCircuit, block_pairs: Sequence[Any], qubits: range
    ) -> None:
        """Add the first or the second unitary of a pair, as the last qubit is 0 or 1.

        The two are written as V D W and V D* W with D diagonal, so only D depends on that qubit.
        """
        before, angles, after = [], [], []
        for if_zero, if_one in block_pairs:
            d_squared, v = scipy.linalg.schur(if_zero @ if_one.conj().T, output="complex")
            phases = np.angle(d_squared.diagonal())
            before.append(nearest_unitary(np.exp(0.5j * phases)[:, None] * v.conj().T @ if_one))
            angles.append(-phases)
            after.append(v)
        self._add_unitary(circuit, before, qubits[:-1])
        self._add_multiplexed(circuit, circuit.rz, np.array(angles), qubits)
        self._add_unitary(circuit, after, qubits[:-1])

    def _add_multiplexed(
        self, circuit: QuantumCircuit, add_gate: Any, angles: FloatArray, qubits: range
    ) -> None:
        """Rotate the last qubit by ``angles``, with axes (matrix, state of the other qubits)."""
        size = angles.shape[1]
        weights = angles @ scipy.linalg.hadamard(size) / size
        gray_codes = [i ^ (i >> 1) for i in range(size)]
        for code, next_code in zip(gray_codes, [*gray_codes[1:], 0], strict=True):
            self._add_rotation(add_gate, weights[:, code], qubits[-1])
            circuit.cx(qubits[(code ^ next_code).bit_length() - 1], qubits[-1])


def _matrix_at(holder: QuantumCircuit, values: list[float]) -> ComplexArray:
    """Return the matrix of a circuit's only gate at some values, checked to be unitary."""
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
