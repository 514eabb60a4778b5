"""Write a plan's cuts into the circuit as marks."""

from __future__ import annotations

import contextlib
from collections import defaultdict

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZZGate, SwapGate, UnitaryGate
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit

from ..cuts.instructions import WIRE_MARK, CutGate, CutWire
from ..plan.plan import Plan
from ..program.ops import Code, Op
from ..program.unrolling.conditions import as_condition
from ..program.unrolling.definitions import operation_of
from ..program.unrolling.unroll import Step, Unrolled


def write_marks(dag: DAGCircuit, unrolled: Unrolled, plan: Plan) -> QuantumCircuit:
    """The unrolled circuit, with each cut run of gates as one ``CutGate``, and with ``CutWire``."""
    wires: defaultdict[int, list[int]] = defaultdict(list)
    gates: dict[int, Op] = {}
    absorbed: set[int] = set()
    by_hand = set()
    for op in plan.circuits[0].ops:
        if op.code is Code.CUT_WIRE and op.index >= 0:
            wires[op.steps[0]].append(op.index)
        elif op.code is Code.CUT_WIRE:
            by_hand.add(op.steps[0])
        elif op.mark:
            gates[op.steps[0]] = op
            absorbed.update(op.steps)
    circuit = dag_to_circuit(dag.copy_empty_like())
    circuit.global_phase = unrolled.global_phase
    for number, step in enumerate(unrolled.steps):
        for side in wires.get(number, ()):
            circuit.append(CutWire(), [step.qubits[side]])
        if number in gates:
            circuit.append(_cut_gate(gates[number], step, plan), step.qubits)
            if gates[number].swapped:
                circuit.append(SwapGate(), step.qubits)
        elif number not in absorbed and (step.name != WIRE_MARK or number in by_hand):
            with contextlib.ExitStack() as scope:
                if step.condition:
                    scope.enter_context(circuit.if_test(as_condition(step.condition, circuit)))
                circuit.append(operation_of(step.source), step.qubits, step.clbits)
    return circuit


def _cut_gate(op: Op, first: Step, plan: Plan) -> CutGate:
    if op.matrix is None:
        return CutGate(RZZGate(plan.program.expressions[op.index]))
    if len(op.steps) == 1 and not op.swapped:
        return CutGate(operation_of(first.source))
    return CutGate(UnitaryGate(op.matrix, check_input=False))
