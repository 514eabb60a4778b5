"""Read the cuts of qiskit-addon-cutting as marks, without importing it.

An addon's cut holds a ``basis``: pairs of one-qubit ``maps``, and their ``coeffs``. Their weighted
sum is the channel that was cut, so the gate is recovered from that and not from its label.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit, Reset
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..common.arrays import ComplexArray
from ..common.gates import nearest_unitary
from ..errors import InputError
from .instructions import CutGate, CutWire

# Channels on one qubit, with axes (row out, column out, row in, column in).
_EYE = np.eye(2)
_IDENTITY = np.einsum("ai,bj->abij", _EYE, _EYE)
_RESET = np.einsum("a,b,ij->abij", _EYE[0], _EYE[0], _EYE)
_SIGNED_MEASUREMENT = _IDENTITY * np.diag([1, -1])
# The Choi matrix of the addon's Move, with axes (row out, row in, column out, column in). Each of
# those is two qubits, with the second one first.
_MOVE = np.einsum("abkl,cd,ij->acikbdjl", _IDENTITY, np.diag([1, 0]), _EYE).reshape(16, 16)

_CUTTING_CALLS = "cut_gates, cut_wires or find_cuts"
_CALLS_BY_INSTRUCTION = {
    "qpd_2q": _CUTTING_CALLS,
    "qpd_1q": "partition_problem, and any decompose() after cutting",
    "qpd_measure": "generate_cutting_experiments",
}
"""The addon's functions that put each of its instructions into a circuit."""


def advice(operation: Any) -> str | None:
    """Return the remedy for an instruction that cannot be run, if it seems to be the addon's."""
    if operation.name not in _CALLS_BY_INSTRUCTION:
        return None
    calls = _CALLS_BY_INSTRUCTION[operation.name]
    return (
        f"If it comes from qiskit-addon-cutting, leave out {calls}, and pass the "
        f"whole circuit: uncut, or straight from {_CUTTING_CALLS}, not from a file."
    )


def as_marks(operation: Any) -> QuantumCircuit | None:
    """Return the marked circuit that an addon's cut stands for, or ``None`` for anything else."""
    basis: Any = getattr(operation, "basis", None)
    is_cut = hasattr(basis, "maps") and hasattr(basis, "coeffs") and operation.num_qubits == 2
    if not is_cut or getattr(operation, "basis_id", 0) is not None:
        return None
    products = [
        weight * np.einsum("abij,cdkl->acikbdjl", _channel(second), _channel(first))
        for weight, (first, second) in zip(basis.coeffs, basis.maps, strict=True)
    ]
    choi = np.sum(products, axis=0).reshape(16, 16)
    marked = QuantumCircuit(2)
    if np.allclose(choi, _MOVE, rtol=0, atol=1e-9):
        marked.reset(1)
        marked.append(CutWire(), [0])
        marked.swap(0, 1)
        return marked
    # A unitary's Choi matrix is its entries times their conjugates. Some entry of a row is above
    # 0.4, and taking the first such leaves the phase to no rounding error.
    column = choi[:, np.argmax(choi.diagonal().real > 0.16)]
    unitary = nearest_unitary(np.nan_to_num(column).reshape(4, 4))
    if not np.allclose(choi, np.outer(unitary, unitary.conj()), rtol=0, atol=1e-7):
        raise InputError(
            f"The decomposition in {operation.name!r} is neither a unitary gate nor a Move, so it "
            f"cannot be taken as a mark. Leave out {_CUTTING_CALLS}, and pass the uncut circuit."
        )
    marked.append(CutGate(UnitaryGate(unitary)), [0, 1])
    return marked


def _channel(operations: Iterable[Any]) -> ComplexArray:
    """Return the channel of a sequence of one-qubit operations, or NaN if it is not known."""
    channel = _IDENTITY
    for operation in operations:
        if isinstance(operation, Reset):
            step = _RESET
        elif type(operation).__name__ == "QPDMeasure" and not isinstance(operation, Gate):
            step = _SIGNED_MEASUREMENT
        else:
            try:
                matrix = Operator(operation).data
            except (QiskitError, TypeError):
                matrix = np.full((2, 2), np.nan)
            step = np.einsum("ai,bj->abij", matrix, matrix.conj())
        channel = np.tensordot(step, channel)
    return channel
