"""A circuit in the form that the planner works on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import FloatArray
from ..common.cache import digest
from ..common.letters import X, Y, Z
from ..cuts.instructions import WIRE_MARK
from ..errors import InputError
from .merge import merge_runs, price_runs
from .ops import Code, Op, digest_ops
from .unrolling.tabulated import Table
from .unrolling.unroll import PASSIVE, Step, Unrolled

_AXES = {"rx": X, "ry": Y, "rz": Z, "rzz": Z}


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit with runs merged, swaps turned into relabellings and final measurements removed.

    A *site* is something that can be read at the end: a wire, or ``num_wires`` plus the number of
    a classical bit. Each measurement writes a bit of its own, so reusing a clbit ties nothing.

    Attributes:
        outputs: The wire on which each qubit ends.
        measured: The site that each written clbit ends up holding.
        expressions: The unbound angle in each slot.
    """

    ops: list[Op]
    num_wires: int
    outputs: tuple[int, ...]
    measured: dict[int, int]
    expressions: tuple[Any, ...]

    @cached_property
    def key(self) -> str:
        return digest(digest_ops(self.ops), self.num_wires, self.outputs, self.measured)

    def angles(self, table: Table) -> FloatArray:
        """Evaluate the slots, with axes (row, slot)."""
        angles = np.empty((table.num_rows, len(self.expressions)))
        for slot, expression in enumerate(self.expressions):
            parameters = list(expression.parameters)
            given = np.array([table.columns[parameter.name] for parameter in parameters]).T
            if expression.is_symbol():
                angles[:, slot] = given[:, 0]
            else:
                rows = (dict(zip(parameters, row, strict=True)) for row in given.tolist())
                angles[:, slot] = [_evaluate(expression, row) for row in rows]
        return angles


def _evaluate(expression: Any, values: dict[Any, float]) -> float:
    try:
        angle = complex(expression.bind_all(values))
    except (ArithmeticError, RuntimeError, ValueError):
        angle = complex(math.nan)
    if not math.isfinite(angle.real) or not abs(angle.imag) < 1e-12:
        given = ", ".join(f"{parameter} = {value}" for parameter, value in values.items())
        raise InputError(
            f"The angle {expression} is not a finite real number at {given}. Give other values."
        )
    return angle.real


def normalise(circuit: Unrolled, *, fresh_resets: bool = False) -> Program:
    """Turn unrolled steps into a program.

    Args:
        fresh_resets: Replace each reset by a new wire, which costs a qubit and needs no reset.
    """
    final = _final_measurements(circuit.steps)
    wire_of = list(range(circuit.num_qubits))
    num_wires, num_bits = circuit.num_qubits, 0
    used: set[int] = set()
    bit_of: dict[int, int] = {}
    read_from: dict[int, int] = {}
    slots: dict[Any, int] = {}
    ops = []
    for number, step in enumerate(circuit.steps):
        name, qubits, condition = step.name, step.qubits, step.condition
        if condition:
            # A bit that nothing has written yet is 0.
            if any(value and clbit not in bit_of for clbit, value in condition):
                continue
            condition = tuple((bit_of[c], value) for c, value in condition if c in bit_of)
        wires = tuple([wire_of[qubit] for qubit in qubits])
        code, axis, index = Code.UNITARY, 0, -1
        if step.matrix is not None:
            if name == "swap" and not condition and not step.mark:
                wire_of[qubits[0]], wire_of[qubits[1]] = wires[::-1]
                continue
        elif name in PASSIVE:
            continue
        elif name in _AXES:
            code, axis = Code.ROTATION, _AXES[name]
            index = slots.setdefault(step.source.params[0], len(slots))
        elif name == WIRE_MARK:
            code = Code.CUT_WIRE
        elif name == "reset":
            code = Code.RESET
            if wires[0] not in used:
                continue
            if fresh_resets and not condition:
                wire_of[qubits[0]], num_wires = num_wires, num_wires + 1
                continue
        elif number in final:
            read_from[step.clbits[0]] = wires[0]
            continue
        else:
            if not condition or step.clbits[0] not in bit_of:
                bit_of[step.clbits[0]], num_bits = num_bits, num_bits + 1
            code, index = Code.MEASURE, bit_of[step.clbits[0]]
            read_from.pop(step.clbits[0], None)
        used.update(wires)
        mark = step.mark if len(wires) == 2 else 0
        ops.append(Op(code, wires, step.matrix, axis, index, condition, (), mark, number))
    ops, ends = price_runs(merge_runs(ops, num_wires), num_wires)
    measured = {clbit: num_wires + bit for clbit, bit in bit_of.items()}
    measured |= {clbit: ends[wire] for clbit, wire in read_from.items()}
    return Program(ops, num_wires, tuple(ends[w] for w in wire_of), measured, tuple(slots))


def _final_measurements(steps: list[Step]) -> set[int]:
    """The measurements after which nothing acts on the qubit or depends on the bit."""
    final = set()
    busy: set[int] = set()
    read: set[int] = set()
    for number in range(len(steps) - 1, -1, -1):
        step = steps[number]
        if step.name in PASSIVE or step.name == WIRE_MARK:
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
