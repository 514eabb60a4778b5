"""Classical conditions as lists of bit patterns that exclude each other."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types

from ...common import limits
from ...errors import InputError
from ..ops import Pattern

_Case = tuple[int, int, int]
"""A pattern as the set of its bits and the set of those that are 1, and the block that it runs."""

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
}


def branches(
    operation: Any, index: Mapping[Clbit, int], given: Pattern
) -> list[tuple[Pattern, QuantumCircuit]]:
    """The bodies of an ``if_else`` or a ``switch_case``, once for each pattern that runs them.

    Patterns that contradict ``given`` may be left out.
    """
    bits, cases = _cases(operation, index, dict(given))
    blocks = operation.blocks
    return [
        (tuple([(bit, ones >> bit & 1) for bit in bits if tested >> bit & 1]), blocks[block])
        for tested, ones, block in cases
    ]


def check_branching(nodes: Iterable[Any], index: Mapping[Clbit, int]) -> None:
    """Refuse conditions that would unroll too far, without unrolling them."""
    gates = 0
    for node in nodes:
        if node.is_control_flow():
            gates += _Flow(node.op, node.cargs, index).size(0, 0, [limits.CONDITION_CASES])
            _check_size(gates, limits.GATES, "gates")


class _Flow:
    """A control-flow instruction, which remembers its size for the values of the bits it uses."""

    def __init__(self, operation: Any, cargs: Sequence[Clbit], index: Mapping[Clbit, int]) -> None:
        self._repeats = len(operation.params[0]) if operation.name == "for_loop" else 1
        bits: list[int] = []
        self._cases = [(0, 0, 0)] if self._repeats else []
        if operation.name in ("if_else", "switch_case"):
            bits, self._cases = _cases(operation, index, {})
        clbits = [index[bit] for bit in cargs]
        self._tested = sum(1 << bit for bit in bits)
        self._used = sum(1 << bit for bit in {*bits, *clbits})
        self._bodies: dict[int, tuple[int, list[_Flow]]] = {}
        blocks = operation.blocks
        for block in {case[2] for case in self._cases}:
            body = blocks[block]
            inner = dict(zip(body.clbits, clbits, strict=True))
            flows = [_Flow(s.operation, s.clbits, inner) for s in body.data if s.is_control_flow()]
            self._bodies[block] = len(body.data) - len(flows), flows
        self._sizes: dict[tuple[int, int], int] = {}
        self._by_known: dict[int, dict[int, dict[int, list[_Case]]]] = {}

    def size(self, known: int, ones: int, budget: list[int]) -> int:
        """The gates that it unrolls to, where the bits ``known`` are fixed. An idle branch is one.

        Args:
            budget: How many more times an instruction may be counted anew.
        """
        known, ones = key = known & self._used, ones & self._used
        if key not in self._sizes:
            budget[0] -= bool(self._sizes)
            _check_size(limits.CONDITION_CASES - budget[0], limits.CONDITION_CASES, "cases")
            total = 0
            for tested, own, block in self._matching(known & self._tested, ones):
                gates, flows = self._bodies[block]
                for flow in flows:
                    gates += flow.size(known | tested, ones | own, budget)
                total += self._repeats * (gates or 1)
                if total > limits.GATES:
                    break
            _check_size(total, limits.GATES, "gates")
            self._sizes[key] = total or 1
        return self._sizes[key]

    def _matching(self, known: int, ones: int) -> Iterator[_Case]:
        if known not in self._by_known:
            groups = self._by_known.setdefault(known, {})
            for case in self._cases:
                groups.setdefault(case[0] & known, {}).setdefault(case[1] & known, []).append(case)
        for shared, cases in self._by_known[known].items():
            yield from cases.get(ones & shared, ())


def _check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(
            f"The circuit's conditions unroll to more than {limit:,} {unit}, which is the limit: a "
            "block is repeated for each value of the bits that runs it. Nest fewer conditions, or "
            "test single bits, or write if_test((register, value)) without an else."
        )


def conjoin(first: Pattern, second: Pattern) -> Pattern | None:
    """The pattern that holds where both do, or ``None`` where they contradict each other."""
    both = dict(first)
    if any(both.setdefault(bit, value) != value for bit, value in second):
        return None
    return tuple(both.items())


def as_condition(pattern: Pattern, circuit: QuantumCircuit) -> Any:
    """The argument of ``circuit.if_test`` that tests a pattern."""
    if len(pattern) == 1:
        return circuit.clbits[pattern[0][0]], pattern[0][1]
    bits = [(expr.lift if value else expr.logic_not)(circuit.clbits[b]) for b, value in pattern]
    condition = bits[0]
    for bit in bits[1:]:
        condition = expr.logic_and(condition, bit)
    return condition


def _bits(target: Any) -> list[Clbit]:
    if isinstance(target, Clbit | ClassicalRegister):
        return [target] if isinstance(target, Clbit) else list(target)
    raise InputError(
        "A condition reads a classical variable, which cannot be cut. Test measured bits or "
        "registers instead."
    )


def _cases(
    operation: Any, index: Mapping[Clbit, int], given: Mapping[int, int]
) -> tuple[list[int], list[_Case]]:
    """The bits that an ``if_else`` or a ``switch_case`` tests, and the cases that run a block."""
    blocks: dict[Any, int | None]
    if operation.name == "switch_case":
        condition = expr.lift(operation.target)
        specifier = enumerate(operation.cases_specifier())
        blocks = {value: block for block, (values, _) in specifier for value in values}
    else:
        condition = operation.condition
        blocks = {CASE_DEFAULT: 0, 0: None if operation.params[1] is None else 1}
    if isinstance(condition, tuple):
        bits = [index[bit] for bit in _bits(condition[0])]
        table = _comparison(bits, int(condition[1]))
    else:
        bits, table = _truth_table(condition, index, given)
    default = blocks.get(CASE_DEFAULT)
    found = [(tested, ones, blocks.get(value, default)) for tested, ones, value in table]
    return bits, [(tested, ones, block) for tested, ones, block in found if block is not None]


def _comparison(bits: list[int], value: int) -> list[tuple[int, int, int]]:
    """All bits agree with the value, or else there is a first one that does not."""
    tested = ones = 0
    differing = []
    for i, bit in enumerate(bits):
        tested, ones = tested | 1 << bit, ones | (value >> i & 1) << bit
        differing.append((tested, ones ^ 1 << bit, 0))
    return [(tested, ones, value >> len(bits) == 0), *differing]


def _truth_table(
    node: expr.Expr, index: Mapping[Clbit, int], given: Mapping[int, int]
) -> tuple[list[int], list[tuple[int, int, int]]]:
    bits = {bit: index[bit] for var in expr.iter_vars(node) for bit in _bits(var.var)}
    if len(bits) > limits.CONDITION_BITS:
        raise InputError(
            f"A condition depends on {len(bits)} classical bits and the limit is "
            f"{limits.CONDITION_BITS}. Write it as if_test((register, value)), which has no limit."
        )
    free = [number for number in bits.values() if number not in given]
    rows = [sum(given.get(number, 0) << number for number in bits.values())]
    for number in free:
        rows = [ones | one for ones in rows for one in (0, 1 << number)]
    counting = np.arange(len(rows))
    columns = {number: counting >> i & 1 for i, number in enumerate(reversed(free))} | dict(given)
    values = _evaluate(node, {bit: columns[number] for bit, number in bits.items()})
    tested = sum(1 << number for number in bits.values())
    table = zip(rows, np.broadcast_to(values, len(rows)).tolist(), strict=True)
    return list(bits.values()), [(tested, ones, value) for ones, value in table]


def _evaluate(node: Any, bits: Mapping[Clbit, Any]) -> np.ndarray:
    """The value in each row of a truth table, in Python's integers, since a type has any width."""
    value: Any
    if isinstance(node, expr.Var):
        value = sum(bits[bit] << i for i, bit in enumerate(_bits(node.var)))
    elif isinstance(node, expr.Value) and node.type.kind in (types.Bool, types.Uint):
        value = int(node.value)
    elif isinstance(node, expr.Cast):
        value = _evaluate(node.operand, bits)
    elif isinstance(node, expr.Index):
        value = _evaluate(node.target, bits) >> _evaluate(node.index, bits) & 1
    elif isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        value = _evaluate(node.operand, bits)
        value = value == 0 if node.type.kind is types.Bool else ~value
    elif isinstance(node, expr.Binary) and node.op.name in _BINARY:
        value = _BINARY[node.op.name](_evaluate(node.left, bits), _evaluate(node.right, bits))
    else:
        raise InputError(
            f"The condition {node} uses arithmetic, which cannot be cut. Write it with "
            "comparisons, shifts and logical or bitwise operations."
        )
    value = np.array(value, dtype=object, ndmin=1)
    if node.type.kind is types.Uint:
        return value % (1 << node.type.width)
    return (value != 0).astype(int).astype(object)
