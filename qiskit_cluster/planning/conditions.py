"""Classical conditions as lists of bit patterns that exclude each other."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit, QuantumCircuit
from qiskit.circuit.classical import expr, types

from .. import limits
from ..errors import InputError

Pattern = tuple[tuple[int, int], ...]
"""Pairs of a classical bit and the value that it must have. The empty pattern always holds."""

_BINARY: dict[str, Callable[[int, int], int]] = {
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


def branches(operation: Any, index: Mapping[Clbit, int]) -> list[tuple[Pattern, QuantumCircuit]]:
    """The bodies of an ``if_else`` or a ``switch_case``, once for each pattern that runs them."""
    if operation.name == "switch_case":
        cases = {value: body for values, body in operation.cases_specifier() for value in values}
        table = _truth_table(expr.lift(operation.target), index)
        found = [(bits, cases.get(value, cases.get(CASE_DEFAULT))) for bits, value in table]
    else:
        true_body, false_body = operation.params
        if isinstance(operation.condition, tuple):
            table = _comparison(operation.condition[0], operation.condition[1], index)
        else:
            table = _truth_table(operation.condition, index)
        found = [(bits, true_body if value else false_body) for bits, value in table]
    return [(bits, body) for bits, body in found if body is not None]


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


def _comparison(
    target: Any, value: int, index: Mapping[Clbit, int]
) -> Iterator[tuple[Pattern, int]]:
    wanted = tuple((index[bit], int(value) >> i & 1) for i, bit in enumerate(_bits(target)))
    yield wanted, int(value) >> len(wanted) == 0
    for i, (bit, expected) in enumerate(wanted):
        yield (*wanted[:i], (bit, 1 - expected)), False


def _truth_table(node: expr.Expr, index: Mapping[Clbit, int]) -> Iterator[tuple[Pattern, int]]:
    bits = list(dict.fromkeys(bit for var in expr.iter_vars(node) for bit in _bits(var.var)))
    if len(bits) > limits.CONDITION_BITS:
        raise InputError(
            f"A condition depends on {len(bits)} classical bits and the limit is "
            f"{limits.CONDITION_BITS}. Write it as if_test((register, value)), which has no limit."
        )
    for values in itertools.product((0, 1), repeat=len(bits)):
        assignment = dict(zip(bits, values, strict=True))
        yield tuple((index[b], v) for b, v in assignment.items()), _evaluate(node, assignment)


def _evaluate(node: Any, bits: Mapping[Clbit, int]) -> int:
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
        value = int(not value) if node.type.kind is types.Bool else ~value
    elif isinstance(node, expr.Binary) and node.op.name in _BINARY:
        value = _BINARY[node.op.name](_evaluate(node.left, bits), _evaluate(node.right, bits))
    else:
        raise InputError(
            f"The condition {node} uses arithmetic, which cannot be cut. Write it with "
            "comparisons, shifts and logical or bitwise operations."
        )
    if node.type.kind is types.Uint:
        return int(value) % (1 << node.type.width)
    return int(bool(value))
