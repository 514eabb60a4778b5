"""Hold an OpenQASM program to the limits before a parser allocates anything for it."""

import re
from dataclasses import dataclass, field

from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

# Qiskit's OpenQASM 2 parser aborts on a larger integer, and overflows the stack on a longer sum.
_MAX_INTEGER_DIGITS = 18
_MAX_OPERATORS = 10_000

_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
"""This captures a statement and what ends it: a semicolon, a brace, or the end of the text."""
_DECLARATION = re.compile(
    r"\b(?:(?P<qasm2_type>qreg|creg)\s+(?P<qasm2_name>\w+)|(?P<qasm3_type>qubit|bit)\b)"
    r"\s*+(?:\[(?P<size>[^\[\]]*+)\])?+"
    r"\s*+(?(qasm3_type)(?P<qasm3_name>\w+))"  # Only in OpenQASM 3 does the name come last.
)
"""This matches a declaration such as ``qreg q[5]`` or ``qubit[5] q``. The size is optional."""
_DEFINITION = re.compile(r"gate\s+(\w+)")
_UNINDEXED_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*+)(?!\s*+\[[\s\d]*+\])")
"""This captures a name without a single index after it: a gate, or many bits of a register."""
_CONDITION = re.compile(r"if\s*\([^()]*\)")
_LONG_INTEGER = re.compile(
    rf"(?:\[|OPENQASM\s++(?:\d++\.)?)\s*+(\d{{{_MAX_INTEGER_DIGITS + 1},}}+)"
)
"""This captures an integer with too many digits, in square brackets or in the version number."""
_IMPLIED_WIDTH = re.compile(r"(?:\$|ctrl\s*+\(\s*+)(\d++)")
"""This captures a number that implies a width: the 5 of the qubit ``$5`` or of ``ctrl(5)``."""


@dataclass
class _Size:
    """The size of a program or of a gate's definition.

    Attributes:
        gates: The number of gates after unrolling.
        depth: The length of the longest chain of definitions that it calls.
    """

    gates: int = 0
    depth: int = 0


@dataclass
class _SizeCounter:
    """A running count of what the statements of a program declare and apply.

    Attributes:
        bits: The numbers of qubits and of classical bits, keyed by their names in messages.
        registers: The size of each register, by name.
        definitions: The size of each gate that the program defines, by name.
        program: The size of the program outside its definitions.
        open_definition: The size of the definition being read, or None outside of one.
        open_blocks: The number of braces that are open.
    """

    bits: dict[str, int] = field(default_factory=lambda: {"qubits": 0, "classical bits": 0})
    registers: dict[str, int] = field(default_factory=dict)
    definitions: dict[str, _Size] = field(default_factory=dict)
    program: _Size = field(default_factory=_Size)
    open_definition: _Size | None = None
    open_blocks: int = 0

    def add(self, statement: str, terminator: str) -> None:
        """Count a statement, and raise an error if the program then passes a limit.

        Args:
            statement: The text of the statement.
            terminator: The semicolon or brace after it, or "" at the end of the program.
        """
        definition = _DEFINITION.match(statement) if terminator == "{" else None
        declaration = None if definition else _DECLARATION.search(statement)
        if definition:
            self.open_definition = self.definitions[definition[1]] = _Size()
        elif declaration:
            self._declare(declaration)
        elif statement:
            self._apply(statement)
        if terminator == "{":
            self.open_blocks += 1
        elif terminator == "}":
            self.open_blocks -= 1
        if self.open_blocks > limits.NESTING:
            raise InputError(f"blocks are nested past the limit of {limits.NESTING}")
        if self.open_blocks <= 0:
            self.open_definition = None

    def _declare(self, declaration: re.Match[str]) -> None:
        """Count the bits of a register."""
        keyword = declaration["qasm2_type"] or declaration["qasm3_type"]
        name = declaration["qasm2_name"] or declaration["qasm3_name"]
        kind = "qubits" if keyword.startswith("q") else "classical bits"
        digits = (declaration["size"] or "1").strip().replace("_", "")
        if not digits.isdecimal():
            raise InputError(f"write the size of a register as a number, not {excerpt(digits)}")
        size = _capped_integer(digits)
        self.registers[name] = size
        self.bits[kind] += size
        if self.bits[kind] > limits.QUBITS:
            raise InputError(f"the circuit has more than the limit of {limits.QUBITS:,} {kind}")

    def _apply(self, statement: str) -> None:
        """Count the gates that a statement unrolls to, once for each bit of a register operand."""
        size = self.open_definition or self.program
        gates = repeats = 1
        for name in _UNINDEXED_NAME.findall(_CONDITION.sub(" ", statement)):
            called = self.definitions.get(name)
            if called:
                gates = max(called.gates, 1)
                size.depth = max(size.depth, called.depth + 1)
            elif self.open_definition is None:
                repeats = max(repeats, self.registers.get(name, 1))
        size.gates += gates * repeats
        if size.depth > limits.NESTING:
            raise InputError(f"gate definitions are nested past the limit of {limits.NESTING}")
        if self.program.gates > limits.GATES:
            raise InputError(
                f"the circuit unrolls to more than the limit of {limits.GATES:,} gates"
            )


def check_limits(source: Source) -> None:
    """Refuse a program that is too wide, too long or too deeply nested.

    This reads the program only as far as its size needs. The parser judges its syntax.
    """
    if source.text.count(";") > limits.GATES + 2 * limits.QUBITS:
        raise InputError(f"{source.path} has more than the limit of {limits.GATES:,} gates.")
    long_integer = _LONG_INTEGER.search(source.text)
    if long_integer:
        cause = f"{excerpt(long_integer[1])} is past every limit"
        raise source.error_at(long_integer.start(1), cause)
    for match in _IMPLIED_WIDTH.finditer(source.text):
        if _capped_integer(match[1]) >= limits.QUBITS:
            cause = f"the circuit has more than the limit of {limits.QUBITS:,} qubits"
            raise source.error_at(match.start(), cause)
    counter = _SizeCounter()
    for match in _STATEMENT.finditer(source.text):
        statement, terminator = match.groups()
        try:
            # A shorter statement cannot pass either limit on expressions.
            if len(statement) > limits.NESTING:
                _check_expressions(statement)
            counter.add(statement, terminator)
        except InputError as error:
            raise source.error_at(match.start(1), str(error)) from None


def _check_expressions(statement: str) -> None:
    """Refuse a statement with too many operators, or with parentheses nested too deeply."""
    if sum(map(statement.count, "+-*/^")) > _MAX_OPERATORS:
        raise InputError(f"the statement has more than the limit of {_MAX_OPERATORS:,} operators")
    depth = 0
    for bracket in re.finditer(r"[()]", statement):
        depth += 1 if bracket[0] == "(" else -1
        if depth > limits.NESTING:
            raise InputError(f"parentheses are nested past the limit of {limits.NESTING}")


def _capped_integer(digits: str) -> int:
    """Convert digits to an integer, or to a value past every limit if there are too many."""
    return int(digits) if len(digits) <= _MAX_INTEGER_DIGITS else 10**_MAX_INTEGER_DIGITS
