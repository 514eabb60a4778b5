"""Amplify a transpiled circuit's gate errors, by running a gate, its inverse, and it again."""

from __future__ import annotations

import math

from qiskit.circuit import CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import RZGate

_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "id")
"""They take no pulse."""
_ONE_QUBIT_ERROR = 0.05
"""Of a two-qubit gate's, on today's devices. It matters only where a factor is not odd."""


def folded(circuit: QuantumCircuit, factor: float) -> QuantumCircuit:
    """An equal circuit in the same basis, with about ``factor`` times the gates that can err.

    qiskit-mitigation folds the usual two-qubit gates. The others are folded here: on a shallow
    fragment, one-qubit gates cause a good part of the error.
    """
    from qiskit_mitigation.zne.gate_folding import SUPPORTED_FOLDED_GATES, GateFoldingPass

    result, count, rate = circuit.copy_empty_like(), 0, (factor - 1) / 2
    for step in circuit.data:
        result._append(step)
        if not isinstance(step.operation, SUPPORTED_FOLDED_GATES) and (undo := _inverse(step)):
            count += 1
            for _ in range(math.floor(count * rate + 0.5) - math.floor((count - 1) * rate + 0.5)):
                for own in (*undo, step):
                    result._append(own)
    return GateFoldingPass(factor, seed=0)(result)


def noise_factor(circuit: QuantumCircuit, plain: QuantumCircuit) -> float:
    """What folding has reached, where whole gates could not give the factor asked for."""
    before, after = (
        sum(_ONE_QUBIT_ERROR if len(step.qubits) == 1 else 1 for step in own.data if _inverse(step))
        for own in (plain, circuit)
    )
    return round(after / before, 9) if before else 1.0


def _inverse(step: CircuitInstruction) -> list[CircuitInstruction]:
    """Of a gate that can err, in gates of the same name; or nothing."""
    if not isinstance(step.operation, Gate) or step.name in _VIRTUAL:
        return []
    if step.name == "sx":
        turn = step.replace(operation=RZGate(math.pi))
        return [turn, step, turn]
    inverse = step.operation.inverse()
    return [step.replace(operation=inverse)] if inverse.name == step.name else []
