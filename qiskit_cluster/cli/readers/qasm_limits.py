"""Hold an OpenQASM program to the limits before a parser allocates anything for it."""

import re
from dataclasses import dataclass, field

from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

# Qiskit's OpenQASM 2 parser aborts on a larger integer, and overflows the stack on a longer sum.
_INTEGER_DIGITS = 18
_OPERATORS = 10_000

_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
_DECLARATION = re.compile(
    r"\b(?:(qreg|creg)\s+(\w+)|(qubit|bit)\b)\s*+(?:\[([^\[\]]*+)\])?+\s*+(?(3)(\w+))"
)
_DEFINITION = re.compile(r"gate\s+(\w+)")
_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*+)(?!\s*+\[[\s\d]*+\])")
"""A name that is not followed by a single index: a gate, or a register with many of its bits."""
_CONDITION = re.compile(r"if\s*\([^()]*\)")
_LONG_INDEX = re.compile(rf"(?:\[|OPENQASM\s++(?:\d++\.)?)\s*+(\d{{{_INTEGER_DIGITS + 1},}}+)")
_NUMBERED = re.compile(r"(?:\$|ctrl\s*+\(\s*+)(\d++)")


@dataclass
class _Size:
    """The gates of a program or a definition after unrolling, and how deep they are nested."""

    gates: int = 0
    depth: int = 0


@dataclass
class _Tally:
    """What the statements so far have declared and applied."""

    bits: dict[str, int] = field(default_factory=lambda: {"qubits": 0, "classical bits": 0})
    registers: dict[str, int] = field(default_factory=dict)
    definitions: dict[str, _Size] = field(default_factory=dict)
    program: _Size = field(default_factory=_Size)
    defining: _Size | None = None
    blocks: int = 0

    def add(self, statement: str, end: str) -> None:
        if end == "{" and (definition := _DEFINITION.match(statement)):
            self.defining = self.definitions[definition[1]] = _Size()
        elif declaration := _DECLARATION.search(statement):
            self._declare(declaration)
        elif statement:
            self._apply(statement)
        self.blocks += (end == "{") - (end == "}")
        if self.blocks > limits.NESTING:
            raise InputError(f"blocks are nested past the limit of {limits.NESTING}")
        if self.blocks <= 0:
            self.defining = None

    def _declare(self, match: re.Match[str]) -> None:
        kind = "qubits" if (match[1] or match[3]).startswith("q") else "classical bits"
        digits = (match[4] or "1").strip().replace("_", "")
        if not digits.isdecimal():
            raise InputError(f"write the size of a register as a number, not {excerpt(digits)}")
        size = _bounded(digits)
        self.registers[match[2] or match[5]] = size
        self.bits[kind] += size
        if self.bits[kind] > limits.QUBITS:
            raise InputError(f"the circuit has more than the limit of {limits.QUBITS:,} {kind}")

    def _apply(self, statement: str) -> None:
        size = self.defining or self.program
        gates = repeats = 1
        for name in _NAME.findall(_CONDITION.sub(" ", statement)):
            if called := self.definitions.get(name):
                gates = max(called.gates, 1)
                size.depth = max(size.depth, called.depth + 1)
            elif self.defining is None:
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
        raise InputError(
            f"{source.excerpts[0].path} has more than the limit of {limits.GATES:,} gates."
        )
    if match := _LONG_INDEX.search(source.text):
        raise source.error_at(match.start(1), f"{excerpt(match[1])} is past every limit")
    for match in _NUMBERED.finditer(source.text):
        if _bounded(match[1]) >= limits.QUBITS:
            cause = f"the circuit has more than the limit of {limits.QUBITS:,} qubits"
            raise source.error_at(match.start(), cause)
    tally = _Tally()
    for match in _STATEMENT.finditer(source.text):
        try:
            if len(match[1]) > limits.NESTING:
                _check_expressions(match[1])
            tally.add(match[1], match[2])
        except InputError as error:
            raise source.error_at(match.start(1), str(error)) from None


def _check_expressions(statement: str) -> None:
    if sum(map(statement.count, "+-*/^")) > _OPERATORS:
        raise InputError(f"the statement has more than the limit of {_OPERATORS:,} operators")
    depth = 0
    for bracket in re.finditer(r"[()]", statement):
        depth += 1 if bracket[0] == "(" else -1
        if depth > limits.NESTING:
            raise InputError(f"parentheses are nested past the limit of {limits.NESTING}")


def _bounded(digits: str) -> int:
    return int(digits) if len(digits) <= _INTEGER_DIGITS else 10**_INTEGER_DIGITS
