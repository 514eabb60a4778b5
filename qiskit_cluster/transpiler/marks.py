"""Write a plan's cuts into the circuit as marks."""

from __future__ import annotations

import contextlib
from collections import defaultdict

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.circuit.library import RZZGate, SwapGate, UnitaryGate
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit

from ..cuts.instructions import CutGate
from ..cuts.marks import Mark
from ..plan.cut_circuit import CutCircuit
from ..program.ops import CutOp, Gate, Rotation
from ..program.unrolling.conditions import as_condition
from ..program.unrolling.definitions import operation_of
from ..program.unrolling.unroll import CUT, Step, Unrolled


def write_marks(dag: DAGCircuit, unrolled: Unrolled, cut_circuit: CutCircuit) -> QuantumCircuit:
    """Write out an unrolled circuit, with a mark on each cut wire and each cut run of gates.

    Args:
        dag: The user's circuit, which gives the result its bits, registers and metadata.
        unrolled: The steps of that circuit.
        cut_circuit: The cuts that were chosen for those steps.

    Returns:
        A circuit that equals the user's.
    """
    # Each mark is filed under the number of the step at which it is written.
    wire_marks: defaultdict[int, list[Mark]] = defaultdict(list)
    cut_gates: dict[int, tuple[Gate, Mark]] = {}
    cut_gate_steps: set[int] = set()
    # A gate that was split is written whole. The primitive finds any further cuts in it again.
    split_gates = {gate.steps.start: gate for gate in unrolled.controlled if unrolled.num_spare}
    split_gate_steps = {number for gate in split_gates.values() for number in gate.steps}
    for op in cut_circuit.circuits[0].ops:
        if op.mark and not split_gate_steps.isdisjoint(op.steps):
            continue
        if isinstance(op, CutOp):
            wire_marks[op.steps[0]].append(op.mark)
        elif isinstance(op, Gate) and op.mark:
            cut_gates[op.steps[0]] = op, op.mark
            cut_gate_steps.update(op.steps)
    circuit = dag_to_circuit(dag.copy_empty_like())
    circuit.global_phase = unrolled.global_phase
    for number, step in enumerate(unrolled.steps):
        for mark in wire_marks.get(number, ()):
            circuit.append(mark.kind.instruction(), [step.qubits[mark.side]])
        if number in split_gates:
            circuit.append(CutGate(split_gates[number].operation), split_gates[number].qubits)
        elif number in cut_gates:
            gate, mark = cut_gates[number]
            circuit.append(
                mark.kind.instruction(_as_operation(gate, step, cut_circuit)), step.qubits
            )
            if not isinstance(gate, Rotation) and gate.swapped:
                circuit.append(SwapGate(), step.qubits)
        elif number not in cut_gate_steps and number not in split_gate_steps and step.name != CUT:
            with contextlib.ExitStack() as scope:
                if step.condition:
                    scope.enter_context(circuit.if_test(as_condition(step.condition, circuit)))
                circuit.append(operation_of(step.source), step.qubits, step.clbits)
    return circuit


def _as_operation(gate: Gate, first_step: Step, cut_circuit: CutCircuit) -> Operation:
    """Return the Qiskit operation for a gate of the plan, without any swap that it has absorbed.

    A gate that stands for one step keeps the user's operation. A merged run becomes a unitary.
    """
    if isinstance(gate, Rotation):
        return RZZGate(cut_circuit.program.expressions[gate.slot])
    if len(gate.steps) == 1 and not gate.swapped:
        return operation_of(first_step.source)
    return UnitaryGate(gate.matrix, check_input=False)
