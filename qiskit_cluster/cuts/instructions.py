"""Instructions that mark a cut by hand.

Stored circuits carry the marks by name and definition alone. Those are format 1 of a marked
circuit; a later format takes new names and keeps reading these.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qiskit.circuit import Gate, Instruction, Operation, QuantumCircuit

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


class CutGate(_Mark):
    """Marks a two-qubit gate to be cut. Its definition is that gate."""

    def __init__(self, gate: Operation) -> None:
        if not isinstance(gate, Operation) or gate.num_qubits != 2 or gate.num_clbits:
            raise InputError(
                f"CutGate takes a gate on two qubits, such as CXGate(), not {gate!r}. Decompose a "
                "wider gate first, or mark one of its wires with CutWire()."
            )
        definition = QuantumCircuit(2)
        definition.append(gate, [0, 1])
        super().__init__(GATE_MARK, 2, 0, list(definition.parameters), label=f"cut {gate.name}")
        self.definition = definition

    def inverse(self, annotated: bool = False) -> CutGate:
        return CutGate(self.definition.data[0].operation.inverse())
