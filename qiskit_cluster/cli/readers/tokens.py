"""Split a line of an observable into signs, coefficients, Paulis and separators."""

import math
import re
from collections.abc import Iterator

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.text import UNDECODED, UNDECODED_CAUSE, excerpt
from qiskit_cluster.errors import InputError

_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:e[+-]?\d++)?+"
_TOKEN = re.compile(
    rf"""\s*+(?:
        (?P<n>\(\s*+[+-]?\s*+{_REAL}(?:[ij]|\s*+[+-]\s*+{_REAL}[ij])?\s*+\)
            | {_REAL}(?:j|[+-]{_REAL}j)?+(?![\d.]|(?-i:i)))
        | (?P<p>(?:(?:[IXYZ]_?\d++)++|[IXYZ]++)(?![\w.]))
        | (?P<mark>[-+*,])
        | (?P<unknown>[\w.]++|\S)
    )""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_MARKS = str.maketrans({"@": "*", "\u2297": "*", "\xd7": "*", "\xb7": "*", ";": ",", ":": ","})
_INDEX_IN_BRACKETS = re.compile(r"(?<![A-Za-z])([IXYZixyz])(?:\[(\d+)\]|\((\d+)\))")
_TERM_IN_BRACKETS = re.compile(r"\[((?:\s*+[IXYZixyz]\d++)*+)\s*+\]")
_ACCOUNTING = re.compile(rf"(?<!\*)(?<!\* )(\(\s*+{_REAL}\s*+\))(?! *+[*\[])", re.IGNORECASE)
"""An unsigned number in parentheses, unless it is plainly a factor."""
_ROUNDING = 1e-12
"""An imaginary part that small beside the real part, or beside 1, is rounding error."""
_NOT_HERMITIAN = "the coefficient {} is not real, so the observable is not Hermitian"
_CLASSES = re.compile(r"\b(?:qml\.|qp\.|cirq\.|Pauli(?=[XYZ]\())|(?<=\()wires=|(?<=\bI)dentity")
_NAMED_QUBIT = re.compile(
    r"\b([XYZ])\((?:(?:q|LineQubit|GridQubit)(\([\d, ]++\))|('?[a-z]\w*+'?))\)"
)
_PRODUCT = re.compile(
    rf"\(((?:(?:-?{_REAL}|\([^()]*+\)) *+\* *+)?(?:(?:[IXYZ]_?\d++[ *]*+)++|I))\)|(?<=j\))\(\)"
)


def without_tool_names(line: str, conventions: Conventions) -> str:
    """Turn a sum as PennyLane, Cirq or Qiskit's ``SparseObservable`` prints it into a plain one."""
    if "(" not in line:
        return line
    if re.search(r"\.\d{3}\*[XYZ]\(q\(", line):
        conventions.doubts["digits"] = (
            "has the three decimals that Cirq prints. cirq.to_json has all."
        )
    line = re.sub(r"\bnp\.(?:complex\d+|float\d+|int\d+|str_)\(([^()]*+)\)", r" \1 ", line)
    line = re.sub(r"^\s*<SparseObservable with [^:]*+:(.*)>\s*$", r"\1", _CLASSES.sub("", line))
    line = re.sub(r"\b(?:I|PauliString)\((?:\[[\d, ]*+\])?\)", "I", line).replace("@", "*")
    line = _NAMED_QUBIT.sub(lambda m: f"{m[1]}{conventions.number(m[3] or f'q{m[2]}')} ", line)
    line = re.sub(r"\b([IXYZ])\(\[?(\d++)\]?\)", r"\1\2 ", line)
    return _PRODUCT.sub(lambda match: f" {match[1] or 'I'} ", line)


def tokenize(line: str) -> Iterator[tuple[str, str]]:
    """Yield the kind and the text of each token.

    The kinds are ``n`` (a number), ``p`` (Paulis), ``*``, ``,`` (between columns), ``+`` (a sign)
    and ``~`` (a sign written as a column would have it: after a space and before none).
    """
    line = line.translate(_MARKS).replace('"', " ").replace("'", " ").strip(" \t,")
    line = _INDEX_IN_BRACKETS.sub(r"\1\2\3 ", line)
    if match := _ACCOUNTING.search(line):
        raise InputError(
            f"{excerpt(match[1])} may be a spreadsheet's negative number. "
            "Write it with its sign and without parentheses"
        )
    line = _TERM_IN_BRACKETS.sub(lambda match: f" {match[1] or 'I'} ", line).rstrip()
    for match in _TOKEN.finditer(line):
        kind = str(match.lastgroup)
        text = match[kind]
        if kind == "unknown":
            raise InputError(_explain(text))
        if text in ("+", "-"):
            after = line[match.end() : match.end() + 1]
            kind = "~" if match[0] != text and not after.isspace() else "+"
        yield (text if kind == "mark" else kind), text


def coefficient(text: str, sign: int) -> float:
    """Give the signed value of a number token, which must be real and finite."""
    value = complex(re.sub(r"[\s()]", "", text).lower().replace("i", "j"))
    if not (math.isfinite(value.real) and math.isfinite(value.imag)):
        raise InputError(f"the coefficient {excerpt(text)} overflows to infinity")
    if abs(value.imag) > _ROUNDING * max(1.0, abs(value.real)):
        raise InputError(_NOT_HERMITIAN.format(excerpt(text)))
    return sign * value.real


def _explain(text: str) -> str:
    if text == UNDECODED:
        return UNDECODED_CAUSE
    if re.fullmatch(r"(nan|inf|infinity)j?|\u221e", text, re.IGNORECASE):
        return f"the coefficient {excerpt(text)} is NaN or infinite. Every one must be finite"
    if re.fullmatch(rf"{_REAL}i[IXYZ\d]*|j", text, re.IGNORECASE):
        return _NOT_HERMITIAN.format(excerpt(text))
    if text in ("(", ")"):
        return (
            "parentheses may only hold one finite number, such as (0.5+0j), with a decimal point. "
            "Multiply sums out"
        )
    return f"cannot read {excerpt(text)} as a number or as Paulis, such as 0.5 Z0 X3 or 0.5 XIIZ"
