"""Parse OpenQASM 3 with Qiskit's importer, and keep it from changing a program's meaning."""

import contextlib
import operator
import re
from ast import literal_eval
from collections.abc import Mapping, Sequence
from typing import Any

from openqasm3 import ast
from openqasm3.visitor import QASMVisitor
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr
from qiskit.circuit.classical import types as classical_types
from qiskit_qasm3_import import ConversionError, types
from qiskit_qasm3_import.converter import ConvertVisitor
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.state import State

from qiskit_cluster.cli.readers.dialects import Known
from qiskit_cluster.cli.readers.qasm3_syntax import MESSAGE_LENGTH, GrammarError, parse_program
from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.errors import InputError

_POSITION = re.compile(r"L?(\d+)(?::C|,)\d+: (.*)")
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.floordiv}
_CONDITIONS = {"==": "equal", "!=": "not_equal", "&&": "logic_and", "||": "logic_or"}
_CONDITIONS |= {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_BARE_CALL = r"(?:[^;{}]*@)?\s*+\w++\s*+(?:\([^;{}]*\))?+\s*+;"
_GATE_ON_NO_QUBITS = re.compile(
    rf"\bgate\s++(\w++)\s*+(?:\([^()]*+\))?+\s*+\{{(?:{_BARE_CALL})*+\s*+\}}"
)
"""If the body does use qubits, the definition has forgotten them and stays a syntax error."""
_EMPTY_GLOBAL_PHASE = re.compile(r"(\bgate\s++global_phase\w*+\((\w++)\)\s*+\{)(?=\s*+\})")
"""Qiskit defines its ``GlobalPhaseGate`` like this, leaving the phase out."""
_NO_QUBIT = "_no_qubit_"
"""The grammar requires an operand, so this stands in for one until a statement is mended."""


def parse_qasm3(source: Source, gates: Mapping[str, Known]) -> QuantumCircuit:
    """Build the circuit of an OpenQASM 3 program."""
    converter = _Converter(gates)
    try:
        return converter.convert(parse_program(_with_operands(source.text))).circuit
    except GrammarError as error:
        raise source.error(*error.args) from None
    except RecursionError:
        raise InputError(
            f"{source.excerpts[0].path} has an expression or block that is nested too deeply."
        ) from None
    except Exception as error:  # The importer lets errors of every type through.
        cause = getattr(error, "message", str(error))
        if match := _POSITION.match(cause):
            raise source.error(int(match[1]), match[2][:MESSAGE_LENGTH]) from None
        raise source.error(converter.line, cause) from None


def _with_operands(text: str) -> str:
    """Make gates on no qubits, which Qiskit writes though the language has none, fit to parse."""
    names = "|".join(_GATE_ON_NO_QUBITS.findall(text))
    if not names:
        return text
    text = _EMPTY_GLOBAL_PHASE.sub(r"\1 gphase(\2);", text)
    without_operands = rf"\b(?:{names})\b\s*+(?:\([^;{{}}]*\))?+(?=\s*+[;{{])"
    return re.sub(without_operands, rf"\g<0> {_NO_QUBIT}", text)


class _Converter(ConvertVisitor):
    """The importer, which here mends each statement first and remembers its line."""

    def __init__(self, gates: Mapping[str, Known]) -> None:
        super().__init__()
        self.line, self._gates = 1, gates
        self._mender = _Mender()

    def visit_Program(self, node: ast.Program, context: Any) -> Any:
        for statement in node.statements:
            self._note_line(statement)
            self._mender.visit(statement)
            context = self.visit(statement, context)
        return context

    def visit_QuantumGate(self, node: ast.QuantumGate, context: Any) -> Any:
        name, table = node.name.name, context.symbol_table
        if name not in table and (known := self._gates.get(name)):
            kind = types.Gate(known.num_params, known.num_qubits)
            table.insert(Symbol(name, known.build, kind, Scope.GLOBAL, node))
        # The importer would pass surplus arguments on to the gate's constructor, as its label.
        if (symbol := table.get(name, node)) and isinstance(symbol.type, types.Gate):
            wanted, given = 3 if name == "U" else symbol.type.n_classical, len(node.arguments)
            if given != wanted:
                raise InputError(f"{name!r} takes {wanted} parameter(s), but got {given}")
        return super().visit_QuantumGate(node, context)

    def _broadcast_gate(self, arguments: Sequence[Any], node: ast.QASMNode) -> Any:
        """Return the qubits of each application of a gate. One on no qubits is applied once."""
        return super()._broadcast_gate(arguments, node) if arguments else [()]

    def visit_Pragma(self, node: ast.Pragma, context: Any) -> Any:
        """Braket's. Its unitaries have their first qubit as the most significant."""
        if match := re.fullmatch(r"braket unitary\((.*)\)(.*)", node.command.strip()):
            padding = "\n" * (self.line - 1)  # An error in the qubits then names the right line.
            barrier: Any = parse_program(padding + f"barrier {match[2]};").statements[0]
            qubits = [self._resolve_qarg(target, context) for target in barrier.qubits]
            context.circuit.unitary(literal_eval(match[1].replace("im", "j")), qubits[::-1])
        elif not re.match(r"braket (?:result|verbatim)\b", node.command):
            raise InputError(f"the pragma {excerpt(node.command)} cannot be run. Remove it")
        return context

    def visit_BranchingStatement(self, node: ast.BranchingStatement, context: Any) -> Any:
        """Add an ``if``. The importer lists all parameters after each, which is quadratic."""

        def visit_block(block: list[ast.Statement]) -> None:
            inner = State.new_with_local_scope(context)
            for statement in block:
                self.visit(statement, inner)
            inner.symbol_table.pop()

        with context.circuit.if_test(self._resolve_condition(node.condition, context)) as otherwise:
            visit_block(node.if_block)
        if node.else_block:
            with otherwise:
                visit_block(node.else_block)
        return context

    def _resolve_condition(self, node: ast.Expression, context: Any) -> Any:
        """The importer's own are only ``bit == true`` and ``register == number``."""
        with contextlib.suppress(ConversionError):
            return super()._resolve_condition(node, context)

        def value(node: ast.Expression) -> Any:
            if isinstance(node, ast.BinaryExpression) and node.op.name in _CONDITIONS:
                left, right = value(node.lhs), value(node.rhs)
                if isinstance(left, Clbit) and right in (0, 1):
                    right = bool(right)
                return getattr(expr, _CONDITIONS[node.op.name])(left, right)
            if isinstance(node, ast.UnaryExpression) and node.op.name == "!":
                return expr.logic_not(value(node.expression))
            return self._resolve_generic(node, context, strict=True)[0]

        return expr.cast(value(node), classical_types.Bool())

    def visit(self, node: ast.QASMNode, context: Any = None) -> Any:
        self._note_line(node)
        return super().visit(node, context)

    def _note_line(self, node: ast.QASMNode) -> None:
        if node.span is not None:
            self.line = node.span.start_line


class _Mender(QASMVisitor[None]):
    """Rewrite or refuse what the importer would silently take for something else."""

    def __init__(self) -> None:
        self._parameters: dict[str, str] = {}
        self._sizes: dict[str, int | None] = {}
        self._loop_variables: set[str] = set()

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> None:
        node.qubits = [qubit for qubit in node.qubits if qubit.name != _NO_QUBIT]
        # The importer binds a gate's arguments in alphabetical order, so name them in order.
        self._parameters = {
            argument.name: f"{node.name.name}:{index:06}"
            for index, argument in enumerate(node.arguments)
        }
        for part in (*node.arguments, *node.body):
            self.visit(part)
        self._parameters = {}

    def visit_QuantumGate(self, node: ast.QuantumGate) -> None:
        node.qubits = [qubit for qubit in node.qubits if qubit.name != _NO_QUBIT]
        for part in (*node.modifiers, *node.arguments, *node.qubits):
            self.visit(part)

    def visit_Identifier(self, node: ast.Identifier) -> None:
        node.name = self._parameters.get(node.name, node.name)

    def visit_QubitDeclaration(self, node: ast.QubitDeclaration) -> None:
        self._sizes[node.qubit.name] = _integer(node.size)

    def visit_ForInLoop(self, node: ast.ForInLoop) -> None:
        self._loop_variables.add(node.identifier.name)
        self.generic_visit(node)

    def visit_BinaryExpression(self, node: ast.BinaryExpression) -> None:
        self.generic_visit(node)
        if node.op.name == "/":
            left, right = _integer(node.lhs), _integer(node.rhs)
            if left is not None and right and left % right:
                raise InputError(
                    f"{left}/{right} divides integers, which drops the remainder in OpenQASM 3. "
                    f"Write {left}.0/{right} for the fraction"
                )

    def visit_IndexedIdentifier(self, node: ast.IndexedIdentifier) -> None:
        for index in node.indices:
            self._mend_index(index, node.name)

    def visit_IndexExpression(self, node: ast.IndexExpression) -> None:
        self.visit(node.collection)
        self._mend_index(node.index, node.collection)

    def _mend_index(self, index: ast.IndexElement, register: ast.Expression) -> None:
        size = self._sizes.get(register.name) if isinstance(register, ast.Identifier) else None
        for part in index if isinstance(index, list) else ():
            if isinstance(part, ast.Identifier) and part.name in self._loop_variables:
                raise InputError("Qiskit cannot index by a loop variable. Write the loop out")
            if not isinstance(part, ast.RangeDefinition):
                continue
            end = _integer(part.end)
            for bound in (_integer(part.start), end):
                if size is not None and bound is not None and not -size <= bound < size:
                    raise InputError(f"index {bound} is out of range for a register of {size}")
            # The importer makes an empty slice of a range that runs to the register's edge.
            if end == (0 if (_integer(part.step) or 1) < 0 else -1):
                part.end = None


def _integer(node: ast.Expression | None) -> int | None:
    """Give the value of arithmetic on integer literals, or None for any other expression."""
    if isinstance(node, ast.IntegerLiteral):
        return node.value
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        value = _integer(node.expression)
        return None if value is None else -value
    if isinstance(node, ast.BinaryExpression) and node.op.name in _ARITHMETIC:
        left, right = _integer(node.lhs), _integer(node.rhs)
        if left is not None and right is not None:
            return _ARITHMETIC[node.op.name](left, right)
    return None
