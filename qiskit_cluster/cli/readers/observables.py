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
from qiskit_cluster.cli.readers.structured import START, structured_terms
from qiskit_cluster.cli.readers.tables import table_rows, table_terms, term_lines
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import decode, excerpt, plain, read_bytes
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

_FILLED_LINE = re.compile(r"^[ \t,;\"]*+[^\n]+", re.MULTILINE)
_FILE_NAME = re.compile(r".*\.(?![ej]$)[a-z]\w*|\S*[/\\][^\s\d]\S*", re.IGNORECASE)
_IF_TITLE = " If the line is a title, start it with #."
_WRAPPING = re.compile(
    r'(?m)\A\s*+QubitOperator:|^```\w*$|^"?(?i:sep)=.?"?[ \t]*$|\A\((?=\n)|(?<=\n)\)\s*\Z'
)
"""OpenFermion's first line, Markdown's fences, Excel's hint, and parentheses around a long sum."""


def read_observable(argument: str, num_qubits: int, **settled: Any) -> SparseObservable:
    """Read a Pauli label, a sum of terms or a file of terms, for a circuit of a given width.

    Args:
        settled: Fields of :class:`~.Conventions`.
    """
    conventions, name = Conventions(num_qubits, **settled), f"Observable {excerpt(argument)}"
    try:
        lines = [(name, line) for line in _FILLED_LINE.findall(plain(argument))]
        observable = _observable(_terms(lines, conventions, in_file=False), num_qubits, name)
    except InputError:
        if not os.path.exists(argument) and not _FILE_NAME.fullmatch(argument):
            raise
        conventions.doubts.clear()
        text = _WRAPPING.sub("", decode(read_bytes(Path(argument)), Path(argument)))
        observable = _observable(_file_terms(text, conventions, argument), num_qubits, argument)
        for doubt in conventions.doubts.values():
            warnings.warn(f"{argument} {doubt}", stacklevel=2)
        return observable
    if os.path.isfile(argument):
        raise InputError(
            f"{excerpt(argument)} is both an observable and a file. "
            f"Write ./{argument} for the file, or '1 * {argument}' for the observable."
        )
    return observable


def _file_terms(text: str, conventions: Conventions, name: str) -> Iterable[WrittenTerm]:
    """Read a file as lines of terms if it is that, and otherwise as data or as a table."""
    # Counting lines is far quicker than parsing them. A term may take two, and so may a heading.
    if next(islice(_FILLED_LINE.finditer(text), 2 * limits.TERMS + 2, None), None):
        raise _too_many(name)
    if conventions.decimal == "comma" and (rows := table_rows(text, name)):
        return table_terms(rows, conventions)
    try:
        terms = _terms(term_lines(text, name), conventions, in_file=True)
        return list(islice(terms, limits.TERMS + 1))
    except InputError:
        if START.match(data := re.sub(r"(?m)^ *(?:#|//).*", "", text)):
            return structured_terms(data, name, conventions)
        if rows := table_rows(text, name):
            return table_terms(rows, conventions)
        raise


def _observable(found: Iterable[WrittenTerm], num_qubits: int, name: str) -> SparseObservable:
    terms = list(islice(found, limits.TERMS + 1))
    if len(terms) > limits.TERMS:
        raise _too_many(name)
    if not terms:
        raise InputError(f"{name} has no terms.")
    # Qiskit's primitives simplify in the same way, and refuse what is then empty.
    observable = SparseObservable.from_sparse_list(terms, num_qubits).simplify()
    if not observable.num_terms:
        raise InputError(f"{name} is zero: its terms cancel, or are all below 1e-8.")
    if not np.isfinite(observable.coeffs).all():
        raise InputError(f"{name} has coefficients whose sum overflows to infinity.")
    return observable


def _terms(
    lines: list[tuple[str, str]], conventions: Conventions, *, in_file: bool
) -> Iterator[WrittenTerm]:
    for place, line in lines:
        try:
            yield from parse_line(line, conventions, in_file=in_file)
        except InputError as error:
            cause = str(error) if str(error).endswith("?") else f"{error}."
            if cause.startswith("cannot read") and place == lines[0][0]:
                cause += _IF_TITLE if in_file else " Nor is it the name of a file."
            raise InputError(f"{place}: {cause}") from None


def _too_many(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {limits.TERMS:,} terms.")
