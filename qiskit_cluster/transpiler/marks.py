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


def write_marks(dag: DAGCircuit, unrolled: Unrolled, plan: CutCircuit) -> QuantumCircuit:
    """The unrolled circuit, with a mark on each cut wire and each cut run of gates."""
    wires: defaultdict[int, list[Mark]] = defaultdict(list)
    gates: dict[int, tuple[Gate, Mark]] = {}
    absorbed: set[int] = set()
    # A gate that was split is written whole. The primitive finds any further cuts in it again.
    split = {gate.steps.start: gate for gate in unrolled.controlled if unrolled.num_spare}
    inside = {number for gate in split.values() for number in gate.steps}
    for op in plan.circuits[0].ops:
        if op.mark and not inside.isdisjoint(op.steps):
            continue
        if isinstance(op, CutOp):
            wires[op.steps[0]].append(op.mark)
        elif isinstance(op, Gate) and op.mark:
            gates[op.steps[0]] = op, op.mark
            absorbed.update(op.steps)
    circuit = dag_to_circuit(dag.copy_empty_like())
    circuit.global_phase = unrolled.global_phase
    for number, step in enumerate(unrolled.steps):
        for mark in wires.get(number, ()):
            circuit.append(mark.kind.instruction(), [step.qubits[mark.side]])
        if number in split:
            circuit.append(CutGate(split[number].operation), split[number].qubits)
        elif number in gates:
            gate, mark = gates[number]
            circuit.append(mark.kind.instruction(_operation(gate, step, plan)), step.qubits)
            if not isinstance(gate, Rotation) and gate.swapped:
                circuit.append(SwapGate(), step.qubits)
        elif number not in absorbed and number not in inside and step.name != CUT:
            with contextlib.ExitStack() as scope:
                if step.condition:
                    scope.enter_context(circuit.if_test(as_condition(step.condition, circuit)))
                circuit.append(operation_of(step.source), step.qubits, step.clbits)
    return circuit


def _operation(gate: Gate, first: Step, plan: CutCircuit) -> Operation:
    if isinstance(gate, Rotation):
        return RZZGate(plan.program.expressions[gate.slot])
    if len(gate.steps) == 1 and not gate.swapped:
        return operation_of(first.source)
    return UnitaryGate(gate.matrix, check_input=False)
