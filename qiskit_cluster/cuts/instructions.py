"""Instructions that mark a cut by hand.

Stored circuits carry the marks by name and definition alone. Those are format 1 of a marked
circuit; a later format takes new names and keeps reading these.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qiskit.circuit import (
    AnnotatedOperation,
    ControlledGate,
    ControlModifier,
    Gate,
    Instruction,
    Operation,
    QuantumCircuit,
)

from ..errors import InputError

WIRE_MARK = "cut_wire"
GATE_MARK = "cut_gate"


class _Mark(Instruction):
    """Not a ``Gate``, which optimisations would absorb, but appended to registers like one."""

    def broadcast_arguments(self, qargs: list[Any], cargs: list[Any]) -> Iterable[Any]:
        return Gate(self.name, self.num_qubits, []).broadcast_arguments(qargs, cargs)


class CutWire(_Mark):
    """Marks the place where a qubit's wire is cut. Its definition is the identity."""

    def __init__(self) -> None:
        super().__init__(WIRE_MARK, 1, 0, [], label="cut")
        self.definition = QuantumCircuit(1)

    def inverse(self, annotated: bool = False) -> CutWire:
        return CutWire()


def controls_of(gate: Any) -> tuple[list[int], Any] | None:
    """The state of each control and what they control, if that is on one qubit."""
    states: list[int] = []
    if isinstance(gate, ControlledGate) and gate.base_gate is not None:
        controls, base = [gate], gate.base_gate
        if gate.num_qubits != gate.num_ctrl_qubits + 1:
            return None
    elif isinstance(gate, AnnotatedOperation):
        controls, base = gate.modifiers[::-1], gate.base_op
        if not all(isinstance(own, ControlModifier) for own in controls):
            return None
    else:
        return (states, gate) if isinstance(gate, Operation) and gate.num_qubits == 1 else None
    states = [own.ctrl_state >> i & 1 for own in controls for i in range(own.num_ctrl_qubits)]
    inner = controls_of(base)
    return inner and (states + inner[0], inner[1])


class CutGate(_Mark):
    """Marks a gate to be cut: one on two qubits, or a one-qubit gate with any number of controls.

    Its definition is that gate.
    """

    def __init__(self, gate: Operation) -> None:
        width = gate.num_qubits if isinstance(gate, Operation) and not gate.num_clbits else 0
        if width < 2 or (width > 2 and not controls_of(gate)):
            raise InputError(
                "CutGate takes a gate on two qubits, such as CXGate(), or a one-qubit gate with "
                f"controls, not {gate!r}. Decompose any other first, or mark one of its wires with "
                "CutWire()."
            )
        definition = QuantumCircuit(width)
        definition.append(gate, range(width))
        parameters = list(definition.parameters)
        super().__init__(GATE_MARK, width, 0, parameters, label=f"cut {gate.name}")
        self.definition = definition

    def inverse(self, annotated: bool = False) -> CutGate:
        return CutGate(self.definition.data[0].operation.inverse())
