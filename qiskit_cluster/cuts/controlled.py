"""The cut of a multi-controlled gate, whatever its size.

In its eigenbasis a one-qubit gate is a phase ``a``, and a further phase ``d`` on 1. So the
controlled gate is the phase a where all controls hold, and d where the target is 1 as well. Each
side computes the AND of its own qubits into a spare one, a controlled phase joins the two, and they
uncompute. Only that phase is cut, at ``gamma = 1 + 2 |sin(d / 2)|``, which is at most 3. Where the
target's side has controls too and no eigenvalue is 1, as for ``ry``, a is a second rotation to cut.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.circuit.library import CPhaseGate
from qiskit.quantum_info import Operator
from scipy.linalg import schur

from ..common.arrays import ComplexArray
from ..common.gates import NEGLIGIBLE_ANGLE
from ..common.letters import ROTATIONS, X, Y, Z
from .instructions import CutGate

_AXES = {"rx": X, "ry": Y, "rz": Z}


def split(base: QuantumCircuit, states: Sequence[int], sides: Sequence[int]) -> QuantumCircuit:
    """Rewrite a controlled gate, up to a global phase, with only phase gates between its sides.

    Args:
        base: The one-qubit gate under control, with any unbound angle in ``rx``, ``ry`` or ``rz``.
        states: The state that each control must have, 0 or 1.
        sides: The side of each control and last of the target, counted from 0.

    Returns:
        A circuit on those qubits and then a spare one for each side, which starts and ends in 0.
    """
    target = len(states)
    target_side = sides[-1]
    num_sides = max(sides) + 1
    circuit = QuantumCircuit(len(sides) + num_sides)
    controls_by_side = [
        [qubit for qubit in range(target) if sides[qubit] == side] for side in range(num_sides)
    ]
    open_controls = [qubit for qubit, state in enumerate(states) if not state]

    @contextlib.contextmanager
    def conjunction(qubits: list[int], side: int) -> Iterator[list[int]]:
        """Yield, in a list, the qubit that holds the AND of ``qubits``, if there are any.

        The AND of several is computed into the side's spare qubit, and uncomputed on leaving.
        """
        spare = len(sides) + side
        if len(qubits) > 1:
            circuit.mcx(qubits, spare)
        yield qubits if len(qubits) <= 1 else [spare]
        if len(qubits) > 1:
            circuit.mcx(qubits, spare)

    def add_phase(angle: Any, near_qubits: list[int], far_qubits: list[int]) -> None:
        """Add a phase where all the qubits are 1. The near ones are on the target's side."""
        if _vanishes(angle):
            return
        with conjunction(near_qubits, target_side) as near_conjunction:
            qubits = [*far_qubits, *near_conjunction]
            if len(qubits) == 2:
                circuit.append(CutGate(CPhaseGate(angle)), qubits)
            elif len(qubits) == 1:
                circuit.p(angle, qubits[0])
            else:
                circuit.mcp(angle, qubits[:-1], qubits[-1])

    for qubit in open_controls:
        circuit.x(qubit)
    with contextlib.ExitStack() as stack:
        far_qubits: list[int] = []
        for side, controls in enumerate(controls_by_side):
            if side != target_side:
                far_qubits += stack.enter_context(conjunction(controls, side))
        near_controls = controls_by_side[target_side]
        common_phase, factors = _eigenphases(base)
        add_phase(common_phase, near_controls, far_qubits)
        for to_eigenbasis, relative_phase in factors:
            circuit.unitary(to_eigenbasis, target)
            add_phase(relative_phase, [*near_controls, target], far_qubits)
            circuit.unitary(to_eigenbasis.conj().T, target)
    for qubit in open_controls:
        circuit.x(qubit)
    return circuit


def _eigenphases(base: QuantumCircuit) -> tuple[Any, list[tuple[ComplexArray, Any]]]:
    """Diagonalise a one-qubit circuit: as one factor if it is bound, and otherwise gate by gate.

    Returns:
        The common phase a; and for each factor, the gate into its eigenbasis and its phase d.
    """
    if not base.parameters:
        diagonal, vectors = schur(Operator(base).data, output="complex")
        angles = np.angle(diagonal.diagonal())
        order = np.argsort(abs(angles))
        smaller, larger = angles[order]
        return smaller, [(vectors[:, order].conj().T, larger - smaller)]
    common_phase = base.global_phase
    factors = []
    for instruction in base.data:
        if instruction.name in _AXES and instruction.is_parameterized():
            angle = instruction.params[0]
            gate_phase = -angle / 2
            gate_factors = [(ROTATIONS[_AXES[instruction.name]], angle)]
        else:
            gate = QuantumCircuit(1).compose(instruction.operation)
            gate_phase, gate_factors = _eigenphases(gate)
        common_phase += gate_phase
        factors += gate_factors
    return common_phase, factors


def _vanishes(angle: Any) -> bool:
    """Return whether a phase is a multiple of 2 pi, whatever the values of its parameters."""
    if isinstance(angle, ParameterExpression) and angle.parameters:
        # Qiskit keeps the parameters of an expression that has cancelled to a number.
        with contextlib.suppress(TypeError):
            return _vanishes(angle.numeric(strict=False))
        return False
    return bool(abs(np.sin(float(angle) / 2)) < NEGLIGIBLE_ANGLE)
