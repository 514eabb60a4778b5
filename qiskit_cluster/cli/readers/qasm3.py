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

from qiskit_cluster.cli.readers.dialects import GateSpec
from qiskit_cluster.cli.readers.qasm3_syntax import MAX_MESSAGE_LENGTH, GrammarError, parse_program
from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.errors import InputError

_LOCATED_MESSAGE = re.compile(r"L?(\d+)(?::C|,)\d+: (.*)")
"""This matches a message ``L3:C7: CAUSE`` or ``3,7: CAUSE``, and captures the line and cause."""
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.floordiv}
_CONDITION_OPERATORS = {
    "==": "equal",
    "!=": "not_equal",
    "&&": "logic_and",
    "||": "logic_or",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
}
"""This maps each operator to the function of ``qiskit.circuit.classical.expr`` that builds it."""
_CALL_ON_NO_QUBITS = (
    r"(?:[^;{}]*@)?"  # Modifiers, such as inv @.
    r"\s*+\w++"  # The gate's name.
    r"\s*+(?:\([^;{}]*\))?+"  # Its arguments, if it has any.
    r"\s*+;"
)
_GATE_ON_NO_QUBITS = re.compile(
    r"\bgate\s++(\w++)"  # The gate's name, which is captured.
    r"\s*+(?:\([^()]*+\))?+"  # Its parameters, if it has any.
    rf"\s*+\{{(?:{_CALL_ON_NO_QUBITS})*+\s*+\}}"  # Its body.
)
"""This matches the definition of a gate that neither declares nor uses qubits.

If the body does use qubits, the definition has forgotten them and stays a syntax error.
"""
_EMPTY_GLOBAL_PHASE = re.compile(r"(\bgate\s++global_phase\w*+\((\w++)\)\s*+\{)(?=\s*+\})")
"""This matches ``gate global_phase(theta) {`` before an empty body, and captures it and ``theta``.

Qiskit defines its ``GlobalPhaseGate`` like this, leaving the phase out.
"""
_PLACEHOLDER_QUBIT = "_no_qubit_"
"""The grammar requires an operand, so this stands in for one until the text has been parsed."""


def parse_qasm3(source: Source, gates: Mapping[str, GateSpec]) -> QuantumCircuit:
    """Build the circuit of an OpenQASM 3 program.

    Args:
        source: The program.
        gates: The gates that the program may call without defining them, by name.
    """
    converter = _Converter(gates)
    try:
        program = parse_program(_with_placeholder_operands(source.text))
        return converter.convert(program).circuit
    except GrammarError as error:
        raise source.error(*error.args) from None
    except RecursionError:
        raise InputError(
            f"{source.path} has an expression or block that is nested too deeply."
        ) from None
    except Exception as error:  # The importer lets errors of every type through.
        cause = getattr(error, "message", str(error))
        match = _LOCATED_MESSAGE.match(cause)
        if match:
            raise source.error(int(match[1]), match[2][:MAX_MESSAGE_LENGTH]) from None
        raise source.error(converter.line, cause) from None


def _with_placeholder_operands(text: str) -> str:
    """Give a placeholder operand to each gate on no qubits, so that the grammar accepts it.

    Qiskit writes such gates, though the language has none.
    """
    names = "|".join(_GATE_ON_NO_QUBITS.findall(text))
    if not names:
        return text
    text = _EMPTY_GLOBAL_PHASE.sub(r"\1 gphase(\2);", text)
    # Match such a gate's name and arguments, where a call's ; or a definition's { comes next.
    without_operands = rf"\b(?:{names})\b\s*+(?:\([^;{{}}]*\))?+(?=\s*+[;{{])"
    return re.sub(without_operands, rf"\g<0> {_PLACEHOLDER_QUBIT}", text)


class _Converter(ConvertVisitor):
    """Qiskit's importer, extended to the gates, pragmas and conditions that other tools write.

    Attributes:
        line: The line being converted, for errors that do not name one.
    """

    def __init__(self, gates: Mapping[str, GateSpec]) -> None:
        super().__init__()
        self.line = 1
        self._gates = gates
        self._corrector = _Corrector()

    def visit_Program(self, node: ast.Program, context: Any) -> Any:
        """Correct each statement, and then convert it."""
        for statement in node.statements:
            self._note_line(statement)
            self._corrector.visit(statement)
            context = self.visit(statement, context)
        return context

    def visit_QuantumGate(self, node: ast.QuantumGate, context: Any) -> Any:
        """Add a gate to the circuit, declaring it first if it is one that needs no definition."""
        name = node.name.name
        symbols = context.symbol_table
        if name not in symbols and name in self._gates:
            spec = self._gates[name]
            gate_type = types.Gate(spec.num_params, spec.num_qubits)
            symbols.insert(Symbol(name, spec.constructor, gate_type, Scope.GLOBAL, node))
        # The importer would pass surplus arguments on to the gate's constructor, as its label.
        symbol = symbols.get(name, node)
        if symbol and isinstance(symbol.type, types.Gate):
            num_params = 3 if name == "U" else symbol.type.n_classical
            num_arguments = len(node.arguments)
            if num_arguments != num_params:
                raise InputError(
                    f"{name!r} takes {num_params} parameter(s), but got {num_arguments}"
                )
        return super().visit_QuantumGate(node, context)

    def _broadcast_gate(self, arguments: Sequence[Any], node: ast.QASMNode) -> Any:
        """Return the qubits of each application of a gate. A gate on none is applied once."""
        return super()._broadcast_gate(arguments, node) if arguments else [()]

    def visit_Pragma(self, node: ast.Pragma, context: Any) -> Any:
        """Apply Braket's ``unitary``, skip its ``result`` and ``verbatim``, and refuse others."""
        unitary = re.fullmatch(r"braket unitary\((.*)\)(.*)", node.command.strip())
        if unitary:
            matrix_text, operands = unitary.groups()
            # A pragma is plain text to the grammar, so its operands are parsed as a barrier's.
            padding = "\n" * (self.line - 1)  # An error in the qubits then names the right line.
            barrier: Any = parse_program(padding + f"barrier {operands};").statements[0]
            qubits = [self._resolve_qarg(target, context) for target in barrier.qubits]
            matrix = literal_eval(matrix_text.replace("im", "j"))
            # Braket's first qubit is the most significant, and Qiskit's is the least.
            context.circuit.unitary(matrix, qubits[::-1])
        elif not re.match(r"braket (?:result|verbatim)\b", node.command):
            raise InputError(f"the pragma {excerpt(node.command)} cannot be run. Remove it")
        return context

    def visit_BranchingStatement(self, node: ast.BranchingStatement, context: Any) -> Any:
        """Add an ``if`` statement to the circuit.

        The importer's version lists all parameters after each block, which takes quadratic time.
        """

        def visit_block(block: list[ast.Statement]) -> None:
            block_context = State.new_with_local_scope(context)
            for statement in block:
                self.visit(statement, block_context)
            block_context.symbol_table.pop()

        condition = self._resolve_condition(node.condition, context)
        with context.circuit.if_test(condition) as otherwise:
            visit_block(node.if_block)
        if node.else_block:
            with otherwise:
                visit_block(node.else_block)
        return context

    def _resolve_condition(self, node: ast.Expression, context: Any) -> Any:
        """Convert a condition, which may have comparisons and logical operators.

        The importer itself converts only ``bit == true`` and ``register == number``.
        """
        with contextlib.suppress(ConversionError):
            return super()._resolve_condition(node, context)

        def convert(node: ast.Expression) -> Any:
            if isinstance(node, ast.BinaryExpression) and node.op.name in _CONDITION_OPERATORS:
                left, right = convert(node.lhs), convert(node.rhs)
                if isinstance(left, Clbit) and right in (0, 1):
                    right = bool(right)
                return getattr(expr, _CONDITION_OPERATORS[node.op.name])(left, right)
            if isinstance(node, ast.UnaryExpression) and node.op.name == "!":
                return expr.logic_not(convert(node.expression))
            return self._resolve_generic(node, context, strict=True)[0]

        return expr.cast(convert(node), classical_types.Bool())

    def visit(self, node: ast.QASMNode, context: Any = None) -> Any:
        """Convert a node, and remember its line."""
        self._note_line(node)
        return super().visit(node, context)

    def _note_line(self, node: ast.QASMNode) -> None:
        if node.span is not None:
            self.line = node.span.start_line


class _Corrector(QASMVisitor[None]):
    """A pass over the syntax tree that rewrites or refuses what the importer would misread."""

    def __init__(self) -> None:
        self._new_parameter_names: dict[str, str] = {}
        self._register_sizes: dict[str, int | None] = {}
        self._loop_variables: set[str] = set()

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> None:
        """Remove the placeholder operand from a gate's definition, and rename its parameters."""
        node.qubits = [qubit for qubit in node.qubits if qubit.name != _PLACEHOLDER_QUBIT]
        # The importer binds a gate's arguments in alphabetical order, so name them in order.
        self._new_parameter_names = {
            argument.name: f"{node.name.name}:{index:06}"
            for index, argument in enumerate(node.arguments)
        }
        for part in (*node.arguments, *node.body):
            self.visit(part)
        self._new_parameter_names = {}

    def visit_QuantumGate(self, node: ast.QuantumGate) -> None:
        """Remove the placeholder operand from a call, and visit all of it but the gate's name."""
        node.qubits = [qubit for qubit in node.qubits if qubit.name != _PLACEHOLDER_QUBIT]
        for part in (*node.modifiers, *node.arguments, *node.qubits):
            self.visit(part)

    def visit_Identifier(self, node: ast.Identifier) -> None:
        """Give a parameter of the gate being defined its new name."""
        node.name = self._new_parameter_names.get(node.name, node.name)

    def visit_QubitDeclaration(self, node: ast.QubitDeclaration) -> None:
        """Record the size of a quantum register."""
        self._register_sizes[node.qubit.name] = _integer_value(node.size)

    def visit_ForInLoop(self, node: ast.ForInLoop) -> None:
        """Record the name of a loop's variable, and visit the loop."""
        self._loop_variables.add(node.identifier.name)
        self.generic_visit(node)

    def visit_BinaryExpression(self, node: ast.BinaryExpression) -> None:
        """Refuse a division of integers with a remainder, such as ``1/2``, which would give 0."""
        self.generic_visit(node)
        if node.op.name == "/":
            left, right = _integer_value(node.lhs), _integer_value(node.rhs)
            if left is not None and right and left % right:
                raise InputError(
                    f"{left}/{right} divides integers, which drops the remainder in OpenQASM 3. "
                    f"Write {left}.0/{right} for the fraction"
                )

    def visit_IndexedIdentifier(self, node: ast.IndexedIdentifier) -> None:
        """Correct the indices of an operand, such as ``q[0:2]``."""
        for index in node.indices:
            self._correct_index(index, node.name)

    def visit_IndexExpression(self, node: ast.IndexExpression) -> None:
        """Correct the index in an expression, such as ``c[0]`` in a condition."""
        self.visit(node.collection)
        self._correct_index(node.index, node.collection)

    def _correct_index(self, index: ast.IndexElement, register: ast.Expression) -> None:
        """Refuse a loop variable or a range out of bounds, and open a range that hits the edge."""
        size = (
            self._register_sizes.get(register.name)
            if isinstance(register, ast.Identifier)
            else None
        )
        for part in index if isinstance(index, list) else ():
            if isinstance(part, ast.Identifier) and part.name in self._loop_variables:
                raise InputError("Qiskit cannot index by a loop variable. Write the loop out")
            if not isinstance(part, ast.RangeDefinition):
                continue
            end = _integer_value(part.end)
            for bound in (_integer_value(part.start), end):
                if size is not None and bound is not None and not -size <= bound < size:
                    raise InputError(f"index {bound} is out of range for a register of {size}")
            # The importer makes an empty slice of a range that runs to the register's edge.
            step = _integer_value(part.step) or 1
            edge = 0 if step < 0 else -1
            if end == edge:
                part.end = None


def _integer_value(node: ast.Expression | None) -> int | None:
    """Return the value of arithmetic on integer literals, or None for any other expression."""
    if isinstance(node, ast.IntegerLiteral):
        return node.value
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        value = _integer_value(node.expression)
        return None if value is None else -value
    if isinstance(node, ast.BinaryExpression) and node.op.name in _ARITHMETIC:
        left, right = _integer_value(node.lhs), _integer_value(node.rhs)
        if left is not None and right is not None:
            return _ARITHMETIC[node.op.name](left, right)
    return None
