"""Write a fragment in Clifford gates, for a simulator that knows no others."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from ..common.arrays import FloatArray
from ..common.gates import NEGLIGIBLE_ANGLE, as_clifford
from ..errors import InputError


def in_clifford_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each matrix in a circuit by Clifford gates.

    The transpiler's own synthesis would write even a Clifford matrix with arbitrary angles.

    Raises:
        InputError: If a matrix is not a Clifford gate.
    """

    def synthesised(gate: Operation) -> QuantumCircuit | None:
        if not isinstance(gate, UnitaryGate):
            return None
        clifford = as_clifford(gate.to_matrix())
        if clifford is None:
            raise InputError(
                "Aer's stabilizer method runs only Clifford gates, and this circuit has others. "
                "Choose another method, such as matrix_product_state. Nothing was submitted."
            )
        return clifford.to_circuit()

    return _rewritten(circuit, synthesised)


def with_exact_angles(circuit: QuantumCircuit) -> QuantumCircuit:
    """Remove the rounding errors from a transpiled circuit's fixed angles of ``rz``."""

    def exact(gate: Operation) -> QuantumCircuit | None:
        if gate.name != "rz" or gate.is_parameterized():
            return None
        angle = np.array(float(gate.params[0]))
        rotation = QuantumCircuit(1)
        rotation.rz(float(exact_quarter_turns(angle)), 0)
        return rotation

    return _rewritten(circuit, exact)


def exact_quarter_turns(angles: FloatArray) -> FloatArray:
    """Make exact those angles that are nearly multiples of pi / 2. Aer allows no rounding there."""
    nearest = np.rint(angles / (np.pi / 2)) * (np.pi / 2)
    return np.where(abs(angles - nearest) < NEGLIGIBLE_ANGLE, nearest, angles)


def _rewritten(
    circuit: QuantumCircuit, rewrite: Callable[[Operation], QuantumCircuit | None]
) -> QuantumCircuit:
    """Replace each operation, in blocks too, for which a function gives a circuit."""
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.is_control_flow():
            blocks = [_rewritten(block, rewrite) for block in step.operation.blocks]
            result.append(step.replace(operation=step.operation.replace_blocks(blocks)))
            continue
        replacement = rewrite(step.operation)
        if replacement is not None:
            result.compose(replacement, step.qubits, inplace=True)
        else:
            result.append(step)
    return result
