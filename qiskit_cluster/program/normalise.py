"""From unrolled steps to a program."""

from __future__ import annotations

from typing import Any

from ..common.letters import X, Y, Z
from ..common.progress import ticking
from .merge import merge_runs, price_runs
from .ops import CutOp, Measure, Op, Reset, Rotation, Unitary
from .program import Program
from .unrolling.unroll import CUT, PASSIVE, Step, Unrolled

_AXES = {"rx": X, "ry": Y, "rz": Z, "rzz": Z}


def normalise(
    circuit: Unrolled, *, fresh_resets: bool = False, keep_layers: bool = False
) -> Program:
    """Merge runs of gates, turn swaps into relabellings and remove final measurements.

    Args:
        fresh_resets: Replace each reset by a new wire, which costs a qubit and needs no reset.
        keep_layers: As for :func:`~.merge.merge_runs`.
    """
    final = _final_measurements(circuit.steps)
    wire_of = list(range(circuit.num_qubits))
    num_wires, num_bits = circuit.num_qubits, 0
    used: set[int] = set()
    bit_of: dict[int, int] = {}
    read_from: dict[int, int] = {}
    slots: dict[Any, int] = {}
    ops: list[Op] = []
    for number, step in enumerate(ticking(circuit.steps)):
        name, qubits, condition = step.name, step.qubits, step.condition
        if condition:
            # A bit that nothing has written yet is 0.
            if any(value and clbit not in bit_of for clbit, value in condition):
                continue
            condition = tuple((bit_of[c], value) for c, value in condition if c in bit_of)
        wires = tuple([wire_of[qubit] for qubit in qubits])
        mark = step.mark if len(wires) == 2 else None
        op: Op
        if step.matrix is not None:
            if name == "swap" and not (condition or mark or circuit.keeps_swaps):
                wire_of[qubits[0]], wire_of[qubits[1]] = wires[::-1]
                continue
            op = Unitary(wires, step.matrix, condition=condition, mark=mark, sources=number)
        elif name in PASSIVE:
            continue
        elif name in _AXES:
            slot = slots.setdefault(step.source.params[0], len(slots))
            op = Rotation(wires, _AXES[name], slot, condition=condition, mark=mark, sources=number)
        elif name == CUT and step.mark:
            op = CutOp(wires, mark=step.mark, sources=number)
        elif name == "reset":
            if wires[0] not in used:
                continue
            if fresh_resets and not condition:
                wire_of[qubits[0]], num_wires = num_wires, num_wires + 1
                continue
            op = Reset(wires, condition=condition, sources=number)
        elif number in final:
            read_from[step.clbits[0]] = wires[0]
            continue
        else:
            if not condition or step.clbits[0] not in bit_of:
                bit_of[step.clbits[0]], num_bits = num_bits, num_bits + 1
            op = Measure(wires, bit_of[step.clbits[0]], condition=condition, sources=number)
            read_from.pop(step.clbits[0], None)
        used.update(wires)
        ops.append(op)
    merged = merge_runs(ops, num_wires, keep_layers=keep_layers)
    ops, ends = price_runs(merged, num_wires, keep_swaps=circuit.keeps_swaps)
    measured = {clbit: num_wires + bit for clbit, bit in bit_of.items()}
    measured |= {clbit: ends[wire] for clbit, wire in read_from.items()}
    outputs = tuple(ends[wire] for wire in wire_of[: circuit.num_qubits - circuit.num_spare])
    return Program(ops, num_wires, outputs, measured, tuple(slots))


def _final_measurements(steps: list[Step]) -> set[int]:
    """The measurements after which nothing acts on the qubit or depends on the bit."""
    final = set()
    busy: set[int] = set()
    read: set[int] = set()
    for number in range(len(steps) - 1, -1, -1):
        step = steps[number]
        if step.name in (*PASSIVE, CUT):
            continue
        if step.condition:
            read.update(step.clbits, (clbit for clbit, _ in step.condition))
        elif step.name == "measure":
            if step.qubits[0] not in busy and step.clbits[0] not in read:
                final.add(number)
                continue
            read.discard(step.clbits[0])
        busy.update(step.qubits)
    return final
