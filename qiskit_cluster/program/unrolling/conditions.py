"""Write classical conditions as lists of bit patterns that exclude each other.

Within this module a set of classical bits is an integer, with one binary digit for each. A pattern
is then two such sets: the bits that it tests, and the *ones*, which are those that must be 1.
"""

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
"""A pattern, as its tested bits and its ones, and the number of the block that it runs."""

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
    operation: Any, clbit_numbers: Mapping[Clbit, int], outer_condition: Pattern
) -> list[tuple[Pattern, QuantumCircuit]]:
    """Return the bodies of an ``if_else`` or ``switch_case``, once for each pattern that runs them.

    Args:
        operation: The control-flow instruction.
        clbit_numbers: The number in the whole circuit of each classical bit in scope.
        outer_condition: The condition under which the instruction itself runs. Patterns that
            contradict it may be left out.
    """
    bits, cases = _cases(operation, clbit_numbers, dict(outer_condition))
    blocks = operation.blocks
    return [
        (tuple([(bit, ones >> bit & 1) for bit in bits if tested >> bit & 1]), blocks[block])
        for tested, ones, block in cases
    ]


def check_branching(nodes: Iterable[Any], clbit_numbers: Mapping[Clbit, int]) -> None:
    """Refuse a circuit's DAG nodes if their conditions would unroll too far, without unrolling."""
    gates = 0
    for node in nodes:
        if node.is_control_flow():
            flow = _ControlFlow(node.op, node.cargs, clbit_numbers)
            gates += flow.size(known=0, ones=0, budget=[limits.CONDITION_CASES])
            _check_size(gates, limits.GATES, "gates")


class _ControlFlow:
    """A control-flow instruction, which remembers its size for the values of the bits it uses."""

    def __init__(
        self, operation: Any, cargs: Sequence[Clbit], clbit_numbers: Mapping[Clbit, int]
    ) -> None:
        self._repeats = len(operation.params[0]) if operation.name == "for_loop" else 1
        tested_bits: list[int] = []
        self._cases = [(0, 0, 0)] if self._repeats else []
        if operation.name in ("if_else", "switch_case"):
            tested_bits, self._cases = _cases(operation, clbit_numbers, {})
        clbits = [clbit_numbers[bit] for bit in cargs]
        self._tested = sum(1 << bit for bit in tested_bits)
        self._used = sum(1 << bit for bit in {*tested_bits, *clbits})
        # For each block, the number of its plain instructions, and the control flow nested in it.
        self._bodies: dict[int, tuple[int, list[_ControlFlow]]] = {}
        blocks = operation.blocks
        for block in {case[2] for case in self._cases}:
            body = blocks[block]
            inner_numbers = dict(zip(body.clbits, clbits, strict=True))
            nested_flows = [
                _ControlFlow(instruction.operation, instruction.clbits, inner_numbers)
                for instruction in body.data
                if instruction.is_control_flow()
            ]
            self._bodies[block] = len(body.data) - len(nested_flows), nested_flows
        self._sizes: dict[tuple[int, int], int] = {}
        # For each set of known bits, the cases by which of those they test, and then by their ones.
        self._cases_by_known: dict[int, dict[int, dict[int, list[_Case]]]] = {}

    def size(self, known: int, ones: int, budget: list[int]) -> int:
        """Count the gates that the instruction unrolls to. An empty branch counts as one.

        Args:
            known: The bits whose values are fixed by the conditions around the instruction.
            ones: The known bits that are 1.
            budget: How many more times an instruction may be counted anew. It is a list of one
                number, which all the nested calls draw on.
        """
        known &= self._used
        ones &= self._used
        key = known, ones
        if key not in self._sizes:
            budget[0] -= bool(self._sizes)
            _check_size(limits.CONDITION_CASES - budget[0], limits.CONDITION_CASES, "cases")
            total = 0
            for tested, case_ones, block in self._matching(known & self._tested, ones):
                gates, nested_flows = self._bodies[block]
                for flow in nested_flows:
                    gates += flow.size(known | tested, ones | case_ones, budget)
                total += self._repeats * (gates or 1)
                if total > limits.GATES:
                    break
            _check_size(total, limits.GATES, "gates")
            self._sizes[key] = total or 1
        return self._sizes[key]

    def _matching(self, known: int, ones: int) -> Iterator[_Case]:
        """Yield the cases that do not contradict the values of the known bits."""
        if known not in self._cases_by_known:
            groups = self._cases_by_known.setdefault(known, {})
            for case in self._cases:
                tested, case_ones, _ = case
                groups.setdefault(tested & known, {}).setdefault(case_ones & known, []).append(case)
        for shared_bits, cases_by_ones in self._cases_by_known[known].items():
            yield from cases_by_ones.get(ones & shared_bits, ())


def _check_size(size: int, limit: int, unit: str) -> None:
    """Refuse conditions that unroll to more gates or cases than a limit."""
    if size > limit:
        raise InputError(
            f"The circuit's conditions unroll to more than {limit:,} {unit}, which is the limit: a "
            "block is repeated for each value of the bits that runs it. Nest fewer conditions, or "
            "test single bits, or write if_test((register, value)) without an else."
        )


def conjoin(first: Pattern, second: Pattern) -> Pattern | None:
    """Return the pattern that holds where two patterns do, or ``None`` if they contradict."""
    both = dict(first)
    if any(both.setdefault(bit, value) != value for bit, value in second):
        return None
    return tuple(both.items())


def as_condition(pattern: Pattern, circuit: QuantumCircuit) -> Any:
    """Return the argument of ``circuit.if_test`` that tests a pattern."""
    if len(pattern) == 1:
        bit, value = pattern[0]
        return circuit.clbits[bit], value
    tests = [
        (expr.lift if value else expr.logic_not)(circuit.clbits[bit]) for bit, value in pattern
    ]
    condition = tests[0]
    for test in tests[1:]:
        condition = expr.logic_and(condition, test)
    return condition


def _bits(target: Any) -> list[Clbit]:
    """Return the bits of a register or a single clbit, and refuse any other classical variable."""
    if isinstance(target, Clbit | ClassicalRegister):
        return [target] if isinstance(target, Clbit) else list(target)
    raise InputError(
        "A condition reads a classical variable, which cannot be cut. Test measured bits or "
        "registers instead."
    )


def _cases(
    operation: Any, clbit_numbers: Mapping[Clbit, int], known_values: Mapping[int, int]
) -> tuple[list[int], list[_Case]]:
    """Return the bits that an ``if_else`` or ``switch_case`` tests, and the cases that run a block.

    Cases that contradict the ``known_values`` of some bits may be left out.
    """
    block_of: dict[Any, int | None]
    if operation.name == "switch_case":
        condition = expr.lift(operation.target)
        specifier = enumerate(operation.cases_specifier())
        block_of = {value: block for block, (values, _) in specifier for value in values}
    else:
        condition = operation.condition
        else_block = None if operation.params[1] is None else 1
        block_of = {CASE_DEFAULT: 0, 0: else_block}
    if isinstance(condition, tuple):
        bits = [clbit_numbers[bit] for bit in _bits(condition[0])]
        table = _comparison(bits, int(condition[1]))
    else:
        bits, table = _truth_table(condition, clbit_numbers, known_values)
    default = block_of.get(CASE_DEFAULT)
    cases = [(tested, ones, block_of.get(value, default)) for tested, ones, value in table]
    return bits, [(tested, ones, block) for tested, ones, block in cases if block is not None]


def _comparison(bits: list[int], value: int) -> list[tuple[int, int, int]]:
    """Return the patterns of ``bits == value``, each as its tested bits, its ones and its truth.

    Either all bits agree with the value, or there is a first one that does not. So n bits need only
    n + 1 patterns.
    """
    tested = ones = 0
    differing = []
    for place, bit in enumerate(bits):
        tested |= 1 << bit
        ones |= (value >> place & 1) << bit
        differing.append((tested, ones ^ 1 << bit, 0))
    value_fits = value >> len(bits) == 0
    return [(tested, ones, value_fits), *differing]


def _truth_table(
    node: expr.Expr, clbit_numbers: Mapping[Clbit, int], known_values: Mapping[int, int]
) -> tuple[list[int], list[tuple[int, int, int]]]:
    """Evaluate an expression for all values of its bits, other than those with ``known_values``.

    Returns:
        The bits that the expression reads; and for each pattern, its tested bits, its ones and the
        value of the expression.
    """
    bits = {bit: clbit_numbers[bit] for var in expr.iter_vars(node) for bit in _bits(var.var)}
    if len(bits) > limits.CONDITION_BITS:
        raise InputError(
            f"A condition depends on {len(bits)} classical bits and the limit is "
            f"{limits.CONDITION_BITS}. Write it as if_test((register, value)), which has no limit."
        )
    free_bits = [number for number in bits.values() if number not in known_values]
    # The ones of each pattern, in the order of counting with the last free bit as the lowest digit.
    patterns = [sum(known_values.get(number, 0) << number for number in bits.values())]
    for number in free_bits:
        patterns = [ones | digit for ones in patterns for digit in (0, 1 << number)]
    counter = np.arange(len(patterns))
    free_columns = {
        number: counter >> place & 1 for place, number in enumerate(reversed(free_bits))
    }
    columns = free_columns | dict(known_values)
    values = _evaluate(node, {bit: columns[number] for bit, number in bits.items()})
    tested = sum(1 << number for number in bits.values())
    table = zip(patterns, np.broadcast_to(values, len(patterns)).tolist(), strict=True)
    return list(bits.values()), [(tested, ones, value) for ones, value in table]


def _evaluate(node: Any, bits: Mapping[Clbit, Any]) -> np.ndarray:
    """Return an expression's value for each pattern of a truth table, given each bit's column.

    The values are Python's integers, since a type may have any width.
    """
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
