"""Parse one line of an observable: a sum of terms, or a row with a term and its coefficient."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.cli.readers.tokens import parse_coefficient, tokenize, without_tool_names
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

WrittenTerm = tuple[str, list[int], float]
"""A term is its Paulis, their qubits and its coefficient, as in Qiskit's sparse lists."""
EMPTY_COEFFICIENT = "has an empty coefficient. Fill in the missing number"

# The next three patterns match the kinds of a summand's tokens, not its text. In them, n is a
# number and p is a word of Paulis, so 0.5 * Z0 Z1 is "n*pp".
_PAULI_PRODUCT = r"p(?:\*?p)*+"
_TERM_IN_SUM = re.compile(
    r"n"  # A constant.
    rf"|(?:n\*?)?{_PAULI_PRODUCT}"  # Z0, 0.5 Z0 or 0.5 * Z0.
    rf"|{_PAULI_PRODUCT}\*n"  # Z0 * 0.5.
)
_TERM_IN_ROW = re.compile(
    rf"n,+{_PAULI_PRODUCT}"  # 0.5, Z0.
    rf"|{_PAULI_PRODUCT},*n"  # Z0, 0.5 or Z0 0.5.
)

_EMPTY_CELL = re.compile(r'^[\s"]*+[,;]|[,;][\s"]*+$')
"""This matches a separator at either end of a line, beyond which are only spaces and quotes."""
_INDEXED_PAULI = re.compile(r"([IXYZ])_?(\d+)")
"""This captures the letter and the qubit of ``Z3`` or ``Z_3``."""


@dataclass
class _Summand:
    """The tokens from one sign to the next.

    Attributes:
        sign_kind: The token kind of the sign that opens the summand, or "" if none does.
        sign: The product of the summand's signs, 1 or -1.
        kinds: The kind of each token other than a sign, one character each. See :func:`tokenize`.
        texts: The text of each of those tokens.
    """

    sign_kind: str = ""
    sign: int = 1
    kinds: str = ""
    texts: list[str] = field(default_factory=list)


def parse_line(line: str, conventions: Conventions, *, in_file: bool) -> Iterator[WrittenTerm]:
    """Yield the terms on a line.

    Args:
        line: The line, without its comment.
        conventions: The conventions for labels and for the names of qubits.
        in_file: Whether the line may be a row of a table. ``Z0 -2`` is then a term and its
            coefficient. On the command line it could as well be a difference, and is refused.
    """
    summands = _summands(without_tool_names(line, conventions))
    # Three summands are enough to tell a row of a table from a sum, which may be very long.
    head = list(islice(summands, 3))
    if len(head) == 1 and "n" not in head[0].kinds and _EMPTY_CELL.search(line):
        raise InputError(f"{excerpt(line)} {EMPTY_COEFFICIENT}")
    # A sign with no space after it may belong to a column of coefficients, as in Z0 -2.
    ends_in_signed_number = len(head) == 2 and head[1].sign_kind == "~" and head[1].kinds == "n"
    if ends_in_signed_number and re.fullmatch(_PAULI_PRODUCT, head[0].kinds):
        paulis, number = head
        merged = _Summand(
            sign=paulis.sign * number.sign,
            kinds=paulis.kinds + "n",
            texts=paulis.texts + number.texts,
        )
        head = [merged]
    if len(head) == 1 and _TERM_IN_ROW.fullmatch(head[0].kinds):
        # The 2 of Z0 2 may be a qubit whose letter was forgotten.
        texts = head[0].texts
        may_be_qubit = texts[-1].isdigit() and texts[0][-1].isdigit()
        if not in_file and (ends_in_signed_number or may_be_qubit):
            raise InputError(
                f"the last number of {excerpt(line)} is ambiguous. Put a coefficient first, as in "
                "-2 Z0, space out a constant, as in Z0 - 2, and give each qubit a letter, as in "
                "Z0 Z2"
            )
        yield _to_term(head[0], conventions)
        return
    # A number alone may be a count, or the coefficient of the label on the line before. After a
    # sign and a space, it is a constant in a sum that takes several lines.
    if len(head) == 1 and head[0].kinds == "n" and not re.match(r"\s*[+-]\s", line):
        raise InputError(
            f"the number {excerpt(line)} has no Paulis. Put a coefficient on the line of its "
            "Paulis and a # before a count. Only if it is a constant, follow it by I"
        )
    for summand in chain(head, summands):
        if not _TERM_IN_SUM.fullmatch(summand.kinds):
            raise InputError(_explain_malformed(summand))
        yield _to_term(summand, conventions)
    if line.rstrip().endswith("+") and not in_file:
        raise InputError("a term is missing after the last sign")


def _summands(line: str) -> Iterator[_Summand]:
    """Split a line at its signs. A sign after ``*``, ``,`` or another sign does not split it."""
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
            summand.sign_kind = summand.sign_kind or kind
        summand.sign *= -1 if text == "-" else 1
    # A sum may go on to the next line after a plus, as OpenFermion prints it.
    if summand.kinds or summand.sign < 0:
        yield summand


def _to_term(summand: _Summand, conventions: Conventions) -> WrittenTerm:
    """Convert a well-formed summand to a term, leaving out its identities."""
    value = float(summand.sign)
    words = []
    for kind, text in zip(summand.kinds, summand.texts, strict=True):
        if kind == "n":
            value = parse_coefficient(text, summand.sign)
        elif kind == "p":
            words.append(text)
    if all(word[-1].isdigit() for word in words):
        paulis = _parse_indexed_paulis("".join(words).upper(), conventions.num_qubits)
    elif len(words) == 1:
        paulis = _parse_label(words[0], conventions)
    else:
        raise InputError(
            f"{excerpt(' '.join(words))} is neither one label, such as XIZ, nor Paulis that each "
            "have a qubit, such as X2 Z0"
        )
    qubits = [qubit for qubit, pauli in paulis.items() if pauli != "I"]
    return "".join(paulis[qubit] for qubit in qubits), qubits, value


def _parse_indexed_paulis(word: str, num_qubits: int) -> dict[int, str]:
    """Return the Pauli on each qubit that a word such as ``X2Z0`` names."""
    paulis: dict[int, str] = {}
    for match in _INDEXED_PAULI.finditer(word):
        letter, digits = match.groups()
        # The length is checked first, because int() refuses thousands of digits.
        if len(digits) > 18 or int(digits) >= num_qubits:
            raise InputError(
                f"{excerpt(match[0])} is out of range: the circuit has qubits 0 to {num_qubits - 1}"
            )
        qubit = int(digits)
        if qubit in paulis:
            raise InputError(f"qubit {qubit} appears twice in one term. Is a + or - missing?")
        paulis[qubit] = letter
    return paulis


def _parse_label(label: str, conventions: Conventions) -> dict[int, str]:
    """Return the Pauli on each qubit of a label such as ``XIZ``. A lone ``I`` fits any width."""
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
    return dict(enumerate(conventions.in_qubit_order(label.upper())))


def _explain_malformed(summand: _Summand) -> str:
    """Return the message that says why a summand is not a term."""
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
