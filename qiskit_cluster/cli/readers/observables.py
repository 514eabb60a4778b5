"""Read an observable from the command line, or from the file of terms that it names."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import SparseObservable

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.structured import STRUCTURED_START, structured_terms
from qiskit_cluster.cli.readers.tables import table_rows, table_terms, term_lines
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import decode, excerpt, normalize_text, read_bytes
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

_FILLED_LINE = re.compile(r"^[ \t,;\"]*+[^\n]+", re.MULTILINE)
"""This matches a line that holds more than spaces, separators and double quotes."""
_FILE_NAME = re.compile(
    r".*\.(?![ej]$)[a-z]\w*"  # A suffix such as .txt, but not the end of a number such as 1.j.
    r"|\S*[/\\][^\s\d]\S*",  # A slash or a backslash, but not a division such as Z0/2.
    re.IGNORECASE,
)
"""This matches an argument that was probably meant as a path, though no such file exists."""
_TITLE_HINT = " If the line is a title, start it with #."
_WRAPPING = re.compile(
    r"(?m)\A\s*+QubitOperator:"  # OpenFermion's first line.
    r"|^```\w*$"  # A Markdown fence.
    r'|^"?(?i:sep)=.?"?[ \t]*$'  # Excel's hint at the separator, such as sep=;.
    r"|\A\((?=\n)|(?<=\n)\)\s*\Z"  # Parentheses around a long sum, on the first and last lines.
)
"""This matches what other tools write around the terms of a file."""
_COMMENT_LINE = re.compile(r"(?m)^ *(?:#|//).*")


def read_observable(argument: str, num_qubits: int, **known_conventions: Any) -> SparseObservable:
    """Read a Pauli label, a sum of terms or a file of terms, for a circuit of a given width.

    Args:
        argument: The value of ``--observable``. It is taken for a path if it cannot be read as
            terms, and refused if it is both terms and the name of a file.
        num_qubits: The width of the circuit.
        **known_conventions: The fields of :class:`~.Conventions` that the circuit or a flag sets.
    """
    conventions = Conventions(num_qubits, **known_conventions)
    name = f"Observable {excerpt(argument)}"
    try:
        lines = [(name, line) for line in _FILLED_LINE.findall(normalize_text(argument))]
        terms = _parse_lines(lines, conventions, in_file=False)
        observable = _sum_terms(terms, num_qubits, name)
    except InputError:
        if not os.path.exists(argument) and not _FILE_NAME.fullmatch(argument):
            raise
        conventions.warnings.clear()
        path = Path(argument)
        text = _WRAPPING.sub("", decode(read_bytes(path), path))
        file_terms = _file_terms(text, conventions, argument)
        observable = _sum_terms(file_terms, num_qubits, argument)
        for warning in conventions.warnings.values():
            warnings.warn(f"{argument} {warning}", stacklevel=2)
        return observable
    if os.path.isfile(argument):
        raise InputError(
            f"{excerpt(argument)} is both an observable and a file. "
            f"Write ./{argument} for the file, or '1 * {argument}' for the observable."
        )
    return observable


def _file_terms(text: str, conventions: Conventions, name: str) -> Iterable[WrittenTerm]:
    """Read a file's text as lines of terms, or failing that as JSON, Python's output or a table."""
    # Counting lines is far quicker than parsing them. A term may take two, and so may a heading.
    max_lines = 2 * limits.TERMS + 2
    surplus_lines = islice(_FILLED_LINE.finditer(text), max_lines, None)
    if any(surplus_lines):
        raise _too_many_terms(name)
    # Only a table can have decimal commas.
    if conventions.decimal == "comma":
        rows = table_rows(text, name)
        if rows:
            return table_terms(rows, conventions)
    try:
        terms = _parse_lines(term_lines(text, name), conventions, in_file=True)
        return list(islice(terms, limits.TERMS + 1))
    except InputError:
        uncommented = _COMMENT_LINE.sub("", text)
        if STRUCTURED_START.match(uncommented):
            return structured_terms(uncommented, name, conventions)
        rows = table_rows(text, name)
        if rows:
            return table_terms(rows, conventions)
        raise


def _sum_terms(
    written_terms: Iterable[WrittenTerm], num_qubits: int, name: str
) -> SparseObservable:
    """Add up terms, and refuse a sum that is too long, empty, zero or infinite."""
    terms = list(islice(written_terms, limits.TERMS + 1))
    if len(terms) > limits.TERMS:
        raise _too_many_terms(name)
    if not terms:
        raise InputError(f"{name} has no terms.")
    # Qiskit's primitives simplify in the same way, and refuse what is then empty.
    observable = SparseObservable.from_sparse_list(terms, num_qubits).simplify()
    if not observable.num_terms:
        raise InputError(f"{name} is zero: its terms cancel, or are all below 1e-8.")
    if not np.isfinite(observable.coeffs).all():
        raise InputError(f"{name} has coefficients whose sum overflows to infinity.")
    return observable


def _parse_lines(
    lines: list[tuple[str, str]], conventions: Conventions, *, in_file: bool
) -> Iterator[WrittenTerm]:
    """Yield the terms of lines, each of which is given as its place for messages and its text."""
    for place, line in lines:
        try:
            yield from parse_line(line, conventions, in_file=in_file)
        except InputError as error:
            cause = str(error) if str(error).endswith("?") else f"{error}."
            if cause.startswith("cannot read") and place == lines[0][0]:
                cause += _TITLE_HINT if in_file else " Nor is it the name of a file."
            raise InputError(f"{place}: {cause}") from None


def _too_many_terms(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {limits.TERMS:,} terms.")
