"""Split a line of an observable into signs, coefficients, Paulis and separators."""

import math
import re
from collections.abc import Iterator

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.text import UNDECODED, UNDECODED_CAUSE, excerpt
from qiskit_cluster.errors import InputError

_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?+"
"""This matches an unsigned real number, such as ``2``, ``2.``, ``.5`` or ``1.5e-3``."""
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<n>
            # A complex number in parentheses, such as (-0.5), (2i) or (0.5 + 0j).
            \(\s*+[+-]?\s*+{_REAL}(?:[ij]|\s*+[+-]\s*+{_REAL}[ij])?\s*+\)
            # A bare number, such as 0.5, 2j or 0.5+0j. No digit or point may follow it, nor a
            # lower-case i, which could be the imaginary unit or the identity.
            | {_REAL}(?:j|[+-]{_REAL}j)?+(?![\d.]|(?-i:i))
        )
        # A whole word of Paulis, with qubits as in X2Z_0 or without them as in XIZ.
        | (?P<p>(?:(?:[IXYZ]_?\d++)++|[IXYZ]++)(?![\w.]))
        | (?P<symbol>[-+*,])
        | (?P<unknown>[\w.]++|\S)
    )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
"""This matches one token and the spaces before it. The name of its group says what it is."""
_SYMBOLS = str.maketrans({"@": "*", "\u2297": "*", "\xd7": "*", "\xb7": "*", ";": ",", ":": ","})
"""This table turns every sign of a product into ``*``, and every separator into a comma."""
_INDEX_IN_BRACKETS = re.compile(r"(?<![A-Za-z])([IXYZixyz])(?:\[(\d+)\]|\((\d+)\))")
"""This captures the letter of ``Z[3]`` or ``Z(3)``, and the qubit in group 2 or 3 respectively."""
_TERM_IN_BRACKETS = re.compile(r"\[((?:\s*+[IXYZixyz]\d++)*+)\s*+\]")
"""This captures the Paulis of OpenFermion's ``[X0 Z3]``. Its identity is ``[]``."""
_ACCOUNTING_NEGATIVE = re.compile(
    r"(?<!\*)(?<!\* )"  # No * comes before it.
    rf"(\(\s*+{_REAL}\s*+\))"
    r"(?! *+[*\[])",  # Neither a * nor a term in square brackets comes after it.
    re.IGNORECASE,
)
"""This captures an unsigned number in parentheses, unless it is plainly a factor.

A spreadsheet may write -1.5 as ``(1.5)``.
"""
_IMAGINARY_TOLERANCE = 1e-12
"""An imaginary part this small beside the real part, or beside 1, is rounding error."""
_NOT_HERMITIAN = "the coefficient {} is not real, so the observable is not Hermitian"

# The remaining patterns match what other tools print.
_CIRQ_ROUNDED_TERM = re.compile(r"\.\d{3}\*[XYZ]\(q\(")
"""This matches a coefficient with three decimals before Cirq's Pauli, as in ``0.500*Z(q(0))``."""
_NUMPY_SCALAR = re.compile(r"\bnp\.(?:complex\d+|float\d+|int\d+|str_)\(([^()]*+)\)")
"""This captures the value in a NumPy scalar, such as ``np.float64(0.5)``."""
_TOOL_NAMES = re.compile(
    r"\b(?:qml\.|qp\.|cirq\.|Pauli(?=[XYZ]\())"  # A module, or the Pauli of PauliX(0).
    r"|(?<=\()wires="  # The keyword of X(wires=0).
    r"|(?<=\bI)dentity"  # All but the first letter of Identity.
)
"""This matches the words to delete so that ``qml.PauliX(wires=0)`` becomes ``X(0)``."""
_SPARSE_OBSERVABLE = re.compile(r"^\s*<SparseObservable with [^:]*+:(.*)>\s*$")
"""This captures the sum in ``<SparseObservable with 2 terms on 3 qubits: SUM>``."""
_IDENTITY_CALL = re.compile(r"\b(?:I|PauliString)\((?:\[[\d, ]*+\])?\)")
"""This matches an identity such as ``I()``, ``I([0, 1])`` or ``PauliString()``."""
_PAULI_ON_NAMED_QUBIT = re.compile(
    r"\b(?P<letter>[XYZ])\("
    r"(?:(?:q|LineQubit|GridQubit)(?P<coordinates>\([\d, ]++\))"  # Z(q(0, 3)).
    r"|(?P<name>'?[a-z]\w*+'?))"  # Z(ancilla) or Z('a').
    r"\)"
)
_PAULI_ON_NUMBERED_QUBIT = re.compile(r"\b([IXYZ])\(\[?(\d++)\]?\)")
"""This captures the letter and the qubit of ``Z(3)`` or ``Z([3])``."""
_PRODUCT_IN_PARENTHESES = re.compile(
    r"\(("
    rf"(?:(?:-?{_REAL}|\([^()]*+\)) *+\* *+)?"  # An optional factor, such as -0.5 * or (1+0j) *.
    r"(?:(?:[IXYZ]_?\d++[ *]*+)++|I)"  # Paulis with their qubits, or the identity.
    r")\)"
    r"|(?<=j\))\(\)"  # The empty () of a SparseObservable's constant, as in (1.5+0j)().
)
"""This captures a single term that stands in parentheses, such as ``(0.5 * X0 * Z1)``."""


def without_tool_names(line: str, conventions: Conventions) -> str:
    """Turn a sum as PennyLane, Cirq or Qiskit's ``SparseObservable`` prints it into a plain one."""
    if "(" not in line:
        return line
    if _CIRQ_ROUNDED_TERM.search(line):
        conventions.warnings["digits"] = (
            "has the three decimals that Cirq prints. cirq.to_json has all."
        )

    def with_qubit_index(pauli: re.Match[str]) -> str:
        qubit_name = pauli["name"] or f"q{pauli['coordinates']}"
        return f"{pauli['letter']}{conventions.qubit_index(qubit_name)} "

    line = _NUMPY_SCALAR.sub(r" \1 ", line)
    line = _TOOL_NAMES.sub("", line)
    line = _SPARSE_OBSERVABLE.sub(r"\1", line)
    line = _IDENTITY_CALL.sub("I", line)
    line = line.replace("@", "*")
    line = _PAULI_ON_NAMED_QUBIT.sub(with_qubit_index, line)
    line = _PAULI_ON_NUMBERED_QUBIT.sub(r"\1\2 ", line)
    return _PRODUCT_IN_PARENTHESES.sub(_without_brackets, line)


def tokenize(line: str) -> Iterator[tuple[str, str]]:
    """Yield the kind and the text of each token on a line.

    A kind is one character, so that a regular expression can match a sequence of kinds:

    - ``n`` is a number.
    - ``p`` is a word of Paulis, such as ``XIZ`` or ``X2Z0``.
    - ``*`` is the sign of a product.
    - ``,`` is a separator between columns.
    - ``~`` is a plus or minus with a space before it and none after it, as a column of signed
      numbers has.
    - ``+`` is any other plus or minus.
    """
    line = line.translate(_SYMBOLS).replace('"', " ").replace("'", " ").strip(" \t,")
    line = _INDEX_IN_BRACKETS.sub(r"\1\2\3 ", line)
    ambiguous_number = _ACCOUNTING_NEGATIVE.search(line)
    if ambiguous_number:
        raise InputError(
            f"{excerpt(ambiguous_number[1])} may be a spreadsheet's negative number. "
            "Write it with its sign and without parentheses"
        )
    line = _TERM_IN_BRACKETS.sub(_without_brackets, line).rstrip()
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        text = match[kind]
        if kind == "unknown":
            raise InputError(_explain_unknown(text))
        if text in ("+", "-"):
            space_before = match[0] != text
            space_after = line[match.end() : match.end() + 1].isspace()
            kind = "~" if space_before and not space_after else "+"
        elif kind == "symbol":
            kind = text
        yield kind, text


def parse_coefficient(text: str, sign: int) -> float:
    """Return ``sign`` times the value of a number token, which must be real and finite."""
    python_literal = re.sub(r"[\s()]", "", text).lower().replace("i", "j")
    value = complex(python_literal)
    if not (math.isfinite(value.real) and math.isfinite(value.imag)):
        raise InputError(f"the coefficient {excerpt(text)} overflows to infinity")
    if abs(value.imag) > _IMAGINARY_TOLERANCE * max(1.0, abs(value.real)):
        raise InputError(_NOT_HERMITIAN.format(excerpt(text)))
    return sign * value.real


def _without_brackets(term: re.Match[str]) -> str:
    """Return the term that was captured between brackets, or the identity if they are empty."""
    return f" {term[1] or 'I'} "


def _explain_unknown(text: str) -> str:
    """Return the message that says why a piece of text is not a token."""
    if text == UNDECODED:
        return UNDECODED_CAUSE
    if re.fullmatch(r"(nan|inf|infinity)j?|\u221e", text, re.IGNORECASE):
        return f"the coefficient {excerpt(text)} is NaN or infinite. Every one must be finite"
    # An imaginary number is written as 0.5i, as 0.5iZ0 with its Paulis, or as a bare j.
    if re.fullmatch(rf"{_REAL}i[IXYZ\d]*|j", text, re.IGNORECASE):
        return _NOT_HERMITIAN.format(excerpt(text))
    if text in ("(", ")"):
        return (
            "parentheses may only hold one finite number, such as (0.5+0j), with a decimal point. "
            "Multiply sums out"
        )
    return f"cannot read {excerpt(text)} as a number or as Paulis, such as 0.5 Z0 X3 or 0.5 XIIZ"
