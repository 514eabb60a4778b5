"""Turn the steps of an unrolled circuit into the program that the planner works on."""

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
        circuit: The unrolled circuit.
        fresh_resets: Whether to replace each reset by a new wire, which costs a qubit and needs no
            reset on the device.
        keep_layers: Whether to keep layers of commuting gates apart, as :func:`~.merge.merge_runs`
            describes.
    """
    final_measurements = _final_measurements(circuit.steps)
    wire_of = list(range(circuit.num_qubits))
    num_wires = circuit.num_qubits
    num_bits = 0
    used_wires: set[int] = set()
    # For each clbit, the program's bit that holds it, or the wire that is read into it at the end.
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
            condition = tuple(
                (bit_of[clbit], value) for clbit, value in condition if clbit in bit_of
            )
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
            if wires[0] not in used_wires:
                continue
            if fresh_resets and not condition:
                wire_of[qubits[0]] = num_wires
                num_wires += 1
                continue
            op = Reset(wires, condition=condition, sources=number)
        elif number in final_measurements:
            read_from[step.clbits[0]] = wires[0]
            continue
        else:
            if not condition or step.clbits[0] not in bit_of:
                bit_of[step.clbits[0]] = num_bits
                num_bits += 1
            op = Measure(wires, bit_of[step.clbits[0]], condition=condition, sources=number)
            read_from.pop(step.clbits[0], None)
        used_wires.update(wires)
        ops.append(op)
    merged = merge_runs(ops, num_wires, keep_layers=keep_layers)
    ops, final_wires = price_runs(merged, num_wires, keep_swaps=circuit.keeps_swaps)
    measured = {clbit: num_wires + bit for clbit, bit in bit_of.items()}
    measured |= {clbit: final_wires[wire] for clbit, wire in read_from.items()}
    num_user_qubits = circuit.num_qubits - circuit.num_spare
    outputs = tuple(final_wires[wire] for wire in wire_of[:num_user_qubits])
    return Program(ops, num_wires, outputs, measured, tuple(slots))


def _final_measurements(steps: list[Step]) -> set[int]:
    """Return the steps that measure a qubit that nothing acts on later, into an untested bit."""
    final = set()
    qubits_used_later: set[int] = set()
    clbits_read_later: set[int] = set()
    for number in range(len(steps) - 1, -1, -1):
        step = steps[number]
        if step.name in (*PASSIVE, CUT):
            continue
        if step.condition:
            clbits_read_later.update(step.clbits, (clbit for clbit, _ in step.condition))
        elif step.name == "measure":
            if step.qubits[0] not in qubits_used_later and step.clbits[0] not in clbits_read_later:
                final.add(number)
                continue
            clbits_read_later.discard(step.clbits[0])
        qubits_used_later.update(step.qubits)
    return final
