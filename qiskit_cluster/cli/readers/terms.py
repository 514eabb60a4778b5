"""Parse one line of an observable: a sum of terms, or a row with a term and its coefficient."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.cli.readers.tokens import coefficient, tokenize, without_tool_names
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

WrittenTerm = tuple[str, list[int], float]
"""Paulis, their qubits and a coefficient, as in Qiskit's sparse lists."""
EMPTY_COEFFICIENT = "has an empty coefficient. Fill in the missing number"

# Patterns over the kinds of a summand's tokens.
_PAULIS = r"p(?:\*?p)*+"
_IN_SUM = re.compile(rf"n|(?:n\*?)?{_PAULIS}|{_PAULIS}\*n")
_IN_ROW = re.compile(rf"n,+{_PAULIS}|{_PAULIS},*n")
_EMPTY_CELL = re.compile(r'^[\s"]*+[,;]|[,;][\s"]*+$')
_FACTOR = re.compile(r"([IXYZ])_?(\d+)")


@dataclass
class _Summand:
    """The tokens from one sign to the next."""

    opening: str = ""
    """The kind of the sign that opens it, if one does."""
    sign: int = 1
    kinds: str = ""
    texts: list[str] = field(default_factory=list)


def parse_line(line: str, conventions: Conventions, *, in_file: bool) -> Iterator[WrittenTerm]:
    """Yield the terms on a line.

    Args:
        line: The line, without its comment.
        in_file: Whether the line may be a row of a table. ``Z0 -2`` is then a term and its
            coefficient. On the command line it could as well be a difference, and is refused.
    """
    summands = _summands(without_tool_names(line, conventions))
    head = list(islice(summands, 3))
    if len(head) == 1 and "n" not in head[0].kinds and _EMPTY_CELL.search(line):
        raise InputError(f"{excerpt(line)} {EMPTY_COEFFICIENT}")
    # A sign with no space after it may belong to a column of coefficients, as in Z0 -2.
    is_signed = [(s.opening, s.kinds) for s in head[1:]] == [("~", "n")]
    if is_signed and re.fullmatch(_PAULIS, head[0].kinds):
        term, number = head
        head = [_Summand("", term.sign * number.sign, term.kinds + "n", term.texts + number.texts)]
    if len(head) == 1 and _IN_ROW.fullmatch(head[0].kinds):
        may_be_qubit = head[0].texts[-1].isdigit() and head[0].texts[0][-1].isdigit()
        if not in_file and (is_signed or may_be_qubit):
            raise InputError(
                f"the last number of {excerpt(line)} is ambiguous. Put a coefficient first, as in "
                "-2 Z0, space out a constant, as in Z0 - 2, and give each qubit a letter, as in "
                "Z0 Z2"
            )
        yield _term(head[0], conventions)
        return
    # A number alone may be a count, or the coefficient of the label on the line before.
    if len(head) == 1 and head[0].kinds == "n" and not re.match(r"\s*[+-]\s", line):
        raise InputError(
            f"the number {excerpt(line)} has no Paulis. Put a coefficient on the line of its "
            "Paulis and a # before a count. Only if it is a constant, follow it by I"
        )
    for summand in chain(head, summands):
        if not _IN_SUM.fullmatch(summand.kinds):
            raise InputError(_explain(summand))
        yield _term(summand, conventions)
    if line.rstrip().endswith("+") and not in_file:
        raise InputError("a term is missing after the last sign")


def _summands(line: str) -> Iterator[_Summand]:
    summand = _Summand()
    for kind, text in tokenize(line):
        if kind not in "+~":
            summand.kinds += kind
            summand.texts.append(text)
            if len(summand.texts) > 2 * limits.QUBITS + 1:
                raise InputError(f"a term has more than the limit of {limits.QUBITS:,} Paulis")
            continue
        if summand.kinds.endswith(("n", "p")):
            yield summand
            summand = _Summand()
        if not summand.kinds:
            summand.opening = summand.opening or kind
        summand.sign *= -1 if text == "-" else 1
    # A sum may go on to the next line after a plus, as OpenFermion prints it.
    if summand.kinds or summand.sign < 0:
        yield summand


def _term(summand: _Summand, conventions: Conventions) -> WrittenTerm:
    value = float(summand.sign)
    words = []
    for kind, text in zip(summand.kinds, summand.texts, strict=True):
        if kind == "n":
            value = coefficient(text, summand.sign)
        elif kind == "p":
            words.append(text)
    if all(word[-1].isdigit() for word in words):
        paulis = _sparse("".join(words).upper(), conventions.num_qubits)
    elif len(words) == 1:
        paulis = _dense(words[0], conventions)
    else:
        raise InputError(
            f"{excerpt(' '.join(words))} is neither one label, such as XIZ, nor Paulis that each "
            "have a qubit, such as X2 Z0"
        )
    qubits = [qubit for qubit, pauli in paulis.items() if pauli != "I"]
    return "".join(paulis[qubit] for qubit in qubits), qubits, value


def _sparse(word: str, num_qubits: int) -> dict[int, str]:
    paulis: dict[int, str] = {}
    for match in _FACTOR.finditer(word):
        if len(match[2]) > 18 or (qubit := int(match[2])) >= num_qubits:
            raise InputError(
                f"{excerpt(match[0])} is out of range: the circuit has qubits 0 to {num_qubits - 1}"
            )
        if qubit in paulis:
            raise InputError(f"qubit {qubit} appears twice in one term. Is a + or - missing?")
        paulis[qubit] = match[1]
    return paulis


def _dense(label: str, conventions: Conventions) -> dict[int, str]:
    num_qubits = conventions.num_qubits
    if label.startswith("i") and label[1:].isupper():
        raise InputError(
            f"Qiskit reads the i of {excerpt(label)} as a phase, which is not Hermitian. "
            "For the identity, write I"
        )
    if len(label) != num_qubits and label.upper() != "I":
        raise InputError(
            f"the label {excerpt(label)} has width {len(label)}, but the circuit has {num_qubits} "
            "qubits. Give a letter for every qubit, or name the qubits, as in Z0 Z1"
        )
    return dict(enumerate(conventions.by_qubit(label.upper())))


def _explain(summand: _Summand) -> str:
    text = excerpt(" ".join(summand.texts).replace(" , ", ","))
    if not summand.kinds:
        return "a term is missing after the last sign"
    if "n,n" in summand.kinds:
        return (
            f"{text} has a decimal comma, or two numbers for one term. Write one coefficient, "
            "with a decimal point and no thousands separator, or save a table with semicolons"
        )
    if summand.kinds.count("n") > 1:
        return f"{text} has more than one number. Give each term one coefficient"
    if "p,p" in summand.kinds:
        return (
            f"{text} may be a product or a list. Join Paulis by spaces and terms by + or -, "
            "and repeat --observable for several observables"
        )
    return f"{text} is not a term. Write a coefficient and Paulis, and join terms by + or -"
