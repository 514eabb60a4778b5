"""Turn OpenQASM 3 into its syntax tree, as ``openqasm3.parse`` does but many times faster.

ANTLR's default prediction, full LL, searches the whole stack of rules at every operator of an
expression and caches nothing. SLL prediction is cached, and either gives the same tree or fails.
``openqasm3.parse`` has no option for it, so this module drives the generated parser itself.
"""

import gc
import re
from typing import Any

import openqasm3
from antlr4 import CommonTokenStream, InputStream, PredictionMode
from antlr4.error.Errors import ParseCancellationException
from antlr4.error.ErrorStrategy import BailErrorStrategy
from openqasm3 import ast
from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

from qiskit_cluster.cli.readers.text import excerpt

_VERSION = re.compile(r"\s*+OPENQASM\s*+\d++(?:\.\d++)*+")
"""This matches the version statement without its semicolon, such as ``OPENQASM 3.0``."""
MAX_MESSAGE_LENGTH = 200
"""A parser's message can quote a whole statement, so it is cut off at this many characters."""


class GrammarError(Exception):
    """A program breaks the grammar. The arguments are the line and the cause."""


def parse_program(text: str) -> ast.Program:
    """Return the syntax tree of a program, or raise :class:`GrammarError`."""
    version = _VERSION.match(text)
    if version:
        openqasm3.parse(f"{version[0]};")  # This refuses versions that the grammar does not cover.
    # The parse tree is alive until the end, so collecting garbage would double the time in vain.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return QASMNodeVisitor().visitProgram(_Parser(text).program())
    except ParseCancellationException as error:
        raise _unexpected_token(error) from None
    finally:
        if was_collecting:
            gc.enable()


class _Parser(qasm3Parser):
    """The generated parser, which tries each statement with SLL before it uses full LL."""

    def __init__(self, text: str) -> None:
        lexer = qasm3Lexer(InputStream(text))
        super().__init__(CommonTokenStream(lexer))
        self._errHandler = BailErrorStrategy()
        lexer.removeErrorListeners()
        lexer.addErrorListener(self)

    def statement(self) -> Any:
        """Parse a statement with SLL prediction, and if that fails, again with full LL."""
        start = self._input.index
        outer_mode = self._interp.predictionMode
        try:
            self._interp.predictionMode = PredictionMode.SLL
            return super().statement()
        except ParseCancellationException:
            # Undo the failed attempt.
            self._input.seek(start)
            self._ctx.removeLastChild()
            self._errHandler.reset(self)
            self._interp.predictionMode = PredictionMode.LL
            try:
                return super().statement()
            except ParseCancellationException as error:
                # This error is final, so the blocks around the statement must not try again.
                raise _unexpected_token(error) from None
        finally:
            self._interp.predictionMode = outer_mode

    def notifyErrorListeners(self, message: str, token: Any, _error: Any) -> None:
        """Raise an error of the parser, unless full LL has yet to try the statement."""
        if self._interp.predictionMode == PredictionMode.LL:
            self.syntaxError(self, token, token.line, token.column, message, None)

    def syntaxError(
        self, _recognizer: Any, _token: Any, line: int, _column: int, cause: str, _error: Any
    ) -> None:
        """Raise an error that ANTLR would print and pass over. The lexer calls this too."""
        raise GrammarError(line, f"syntax error: {cause[:MAX_MESSAGE_LENGTH]}")


def _unexpected_token(error: ParseCancellationException) -> GrammarError:
    """Return an error that names the token at which the parser gave up."""
    token = error.args[0].offendingToken
    return GrammarError(token.line, f"syntax error at {excerpt(token.text)}")
