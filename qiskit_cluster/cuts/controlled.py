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
    """A controlled gate with only phases between its sides, up to a global phase.

    Args:
        base: On one qubit, with any unbound angle in ``rx``, ``ry`` or ``rz``.
        states: Of each control.
        sides: Of each control and last of the target, counted from 0.

    Returns:
        A circuit on those qubits and then a spare one for each side, which starts and ends in 0.
    """
    target, circuit = len(states), QuantumCircuit(len(sides) + max(sides) + 1)
    controls = [[q for q in range(target) if sides[q] == side] for side in range(max(sides) + 1)]
    opened = [qubit for qubit, state in enumerate(states) if not state]

    @contextlib.contextmanager
    def conjunction(qubits: list[int], side: int) -> Iterator[list[int]]:
        """The qubit that holds the AND of some, if there are any."""
        if len(qubits) > 1:
            circuit.mcx(qubits, len(sides) + side)
        yield qubits if len(qubits) <= 1 else [len(sides) + side]
        if len(qubits) > 1:
            circuit.mcx(qubits, len(sides) + side)

    def phase(angle: Any, near: list[int]) -> None:
        if not _vanishes(angle):
            with conjunction(near, sides[-1]) as own:
                qubits = [*far, *own]
                if len(qubits) == 2:
                    circuit.append(CutGate(CPhaseGate(angle)), qubits)
                elif len(qubits) == 1:
                    circuit.p(angle, qubits[0])
                else:
                    circuit.mcp(angle, qubits[:-1], qubits[-1])

    for qubit in opened:
        circuit.x(qubit)
    with contextlib.ExitStack() as stack:
        held = (conjunction(own, side) for side, own in enumerate(controls) if side != sides[-1])
        far = [qubit for own in held for qubit in stack.enter_context(own)]
        common, steps = _eigenphases(base)
        phase(common, controls[sides[-1]])
        for frame, angle in steps:
            circuit.unitary(frame, target)
            phase(angle, [*controls[sides[-1]], target])
            circuit.unitary(frame.conj().T, target)
    for qubit in opened:
        circuit.x(qubit)
    return circuit


def _eigenphases(base: QuantumCircuit) -> tuple[Any, list[tuple[ComplexArray, Any]]]:
    """The phase a; and for each step, the gate into its eigenbasis and its phase d."""
    if not base.parameters:
        diagonal, vectors = schur(Operator(base).data, output="complex")
        angles = np.angle(diagonal.diagonal())
        first, second = order = np.argsort(abs(angles))
        return angles[first], [(vectors[:, order].conj().T, angles[second] - angles[first])]
    common, steps = base.global_phase, []
    for step in base.data:
        if step.name in _AXES and step.is_parameterized():
            own, more = -step.params[0] / 2, [(ROTATIONS[_AXES[step.name]], step.params[0])]
        else:
            own, more = _eigenphases(QuantumCircuit(1).compose(step.operation))
        common += own
        steps += more
    return common, steps


def _vanishes(angle: Any) -> bool:
    if isinstance(angle, ParameterExpression) and angle.parameters:
        # Qiskit keeps the parameters of an expression that has cancelled to a number.
        with contextlib.suppress(TypeError):
            return _vanishes(angle.numeric(strict=False))
        return False
    return bool(abs(np.sin(float(angle) / 2)) < NEGLIGIBLE_ANGLE)
