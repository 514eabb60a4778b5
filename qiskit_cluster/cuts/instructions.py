"""Instructions that mark a cut by hand.

A stored circuit carries its marks by name and definition alone. The names and definitions here are
format 1 of a marked circuit. A later format must take new names, and keep reading these.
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
    """The base class of the marks. It is not a ``Gate``, which optimisations would absorb."""

    def broadcast_arguments(self, qargs: list[Any], cargs: list[Any]) -> Iterable[Any]:
        """Spread the mark over registers and lists of qubits, as a gate would be."""
        return Gate(self.name, self.num_qubits, []).broadcast_arguments(qargs, cargs)


class CutWire(_Mark):
    """An instruction that marks the place where a qubit's wire is to be cut.

    Its definition is the identity, so a marked circuit equals the unmarked one. A mark is not a
    gate, so ``to_gate()`` and ``control()`` refuse a marked circuit. Use ``to_instruction()``, or
    mark afterwards.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_cluster import ClusterEstimator, CutWire
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.cx(0, 1)
        >>> _ = circuit.append(CutWire(), [1])
        >>> _ = circuit.cx(1, 2)
        >>> plan = ClusterEstimator().plan(circuit)
        >>> plan.num_wire_cuts, plan.num_fragments, plan.width
        (1, 2, 2)
    """

    def __init__(self) -> None:
        super().__init__(WIRE_MARK, 1, 0, [], label="cut")
        self.definition = QuantumCircuit(1)

    def inverse(self, annotated: bool = False) -> CutWire:
        """Invert the mark, so that the inverse of a circuit is cut at the same place.

        Args:
            annotated: This is ignored, since the inverse is always a mark.

        Returns:
            A new ``CutWire``.
        """
        return CutWire()


def split_controls(gate: Any) -> tuple[list[int], Any] | None:
    """Take apart a one-qubit operation with any number of controls, which may be nested.

    Returns:
        The state, 0 or 1, that each control asks for, in the order of the qubits, and the one-qubit
        operation that they control. The result is ``None`` if ``gate`` is not of that form.
    """
    states: list[int] = []
    if isinstance(gate, ControlledGate) and gate.base_gate is not None:
        controls, base = [gate], gate.base_gate
        if gate.num_qubits != gate.num_ctrl_qubits + 1:
            return None
    elif isinstance(gate, AnnotatedOperation):
        controls, base = gate.modifiers[::-1], gate.base_op
        if not all(isinstance(modifier, ControlModifier) for modifier in controls):
            return None
    else:
        return (states, gate) if isinstance(gate, Operation) and gate.num_qubits == 1 else None
    for control in controls:
        states += [control.ctrl_state >> bit & 1 for bit in range(control.num_ctrl_qubits)]
    inner = split_controls(base)
    if inner is None:
        return None
    inner_states, target_operation = inner
    return states + inner_states, target_operation


class CutGate(_Mark):
    """An instruction that applies a gate, and marks that gate to be cut.

    Its definition is the gate, so a marked circuit equals the unmarked one. A mark is not itself a
    gate, so ``to_gate()`` and ``control()`` refuse a marked circuit. Use ``to_instruction()``, or
    mark afterwards.

    Args:
        gate: A gate on two qubits, or a one-qubit gate with any number of controls, which is split
            where the rest of the circuit comes apart. Its parameters may be unbound.

    Raises:
        ClusterError: If ``gate`` is of neither kind.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit.circuit.library import CXGate
        >>> from qiskit_cluster import ClusterEstimator, CutGate
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.h(0)
        >>> _ = circuit.append(CutGate(CXGate()), [0, 1])
        >>> plan = ClusterEstimator().plan(circuit)
        >>> plan.num_gate_cuts, plan.num_fragments
        (1, 2)
    """

    def __init__(self, gate: Operation) -> None:
        width = gate.num_qubits if isinstance(gate, Operation) and not gate.num_clbits else 0
        if width < 2 or (width > 2 and not split_controls(gate)):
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
        """Invert the gate, and keep it marked.

        Args:
            annotated: This is ignored, since the inverse is always a mark.

        Returns:
            A ``CutGate`` of the inverse gate.
        """
        return CutGate(self.definition.data[0].operation.inverse())
