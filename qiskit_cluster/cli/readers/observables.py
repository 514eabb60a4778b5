"""Read an observable from the command line, or from the file of terms that it names."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.quantum_info import SparseObservable

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.structured import START, structured_terms
from qiskit_cluster.cli.readers.tables import COEFFICIENT, table_rows, table_terms
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import decode, excerpt, plain, read_bytes
from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

_COMMENT = re.compile(r"(?:#(?![A-Z/0]+[!?]|N/A)|//)[^\n]*")
"""A spreadsheet's #REF! or #N/A is not a comment: it stands where a coefficient should."""
_FILLED_LINE = re.compile(r"^[ \t,;\"]*+[^\n]+", re.MULTILINE)
_FILE_NAME = re.compile(r".*\.(?![ej]$)[a-z]\w*|\S*[/\\][^\s\d]\S*", re.IGNORECASE)
_SEPARATOR_HINT = re.compile(r'"?sep=.?"?\s*', re.IGNORECASE)
_WRAPPING = re.compile(r"\A\s*+QubitOperator:|^```\w*$|\A\((?=\n)|(?<=\n)\)\s*\Z", re.MULTILINE)
"""OpenFermion's first line, Markdown's fences, and the parentheses around a long sum."""
_PAULI_HEADING = re.compile(
    r"[\s\"]*(?:(?:pauli|label|term|operator|observable|string)s?[ _]?)+[\s\"]*", re.IGNORECASE
)


def read_observable(argument: str, num_qubits: int, **settled: Any) -> SparseObservable:
    """Read a Pauli label, a sum of terms or a file of terms, for a circuit of a given width.

    Args:
        settled: Fields of :class:`~.Conventions`.
    """
    conventions = Conventions(num_qubits, **settled)
    is_file = os.path.exists(argument)
    try:
        terms = _terms(plain(argument), conventions, name := f"Observable {excerpt(argument)}")
        observable = _observable(terms, conventions, name)
    except InputError:
        if not is_file and not _FILE_NAME.fullmatch(argument):
            raise
        own = replace(conventions, doubts={})
        observable = _from_file(decode(read_bytes(path := Path(argument)), path), own, argument)
        for doubt in own.doubts.values():
            warnings.warn(f"{argument} {doubt}", stacklevel=2)
        return observable
    if os.path.isfile(argument):
        raise InputError(
            f"{excerpt(argument)} is both an observable and a file. "
            f"Write ./{argument} for the file, or '1 * {argument}' for the observable."
        )
    return observable


def _from_file(text: str, conventions: Conventions, name: str) -> SparseObservable:
    """As lines of terms if it is that, and otherwise as data or as a table."""
    text = _WRAPPING.sub("", text)
    # Counting lines is far quicker than parsing them. Two may be headings.
    if next(islice(_FILLED_LINE.finditer(text), limits.TERMS + 2, None), None):
        raise _too_many(name)
    if conventions.decimal == "comma" and (rows := table_rows(text, name)):
        return _observable(table_terms(rows, conventions), conventions, name)
    try:
        return _observable(_terms(text, conventions, name, in_file=True), conventions, name)
    except InputError:
        if START.match(data := re.sub(r"(?m)^ *(?:#|//).*", "", text)):
            return _observable(structured_terms(data, name, conventions), conventions, name)
        if rows := table_rows(text, name):
            return _observable(table_terms(rows, conventions), conventions, name)
        raise


def _observable(
    found: Iterator[WrittenTerm], conventions: Conventions, name: str
) -> SparseObservable:
    terms = list(islice(found, limits.TERMS + 1))
    if len(terms) > limits.TERMS:
        raise _too_many(name)
    if not terms:
        raise InputError(f"{name} has no terms.")
    # Qiskit's primitives simplify in the same way, and refuse what is then empty.
    observable = SparseObservable.from_sparse_list(terms, conventions.num_qubits).simplify()
    if not observable.num_terms:
        raise InputError(f"{name} is zero: its terms cancel, or are all below 1e-8.")
    if not np.isfinite(observable.coeffs).all():
        raise InputError(f"{name} has coefficients whose sum overflows to infinity.")
    return observable


def _terms(
    text: str, conventions: Conventions, name: str, *, in_file: bool = False
) -> Iterator[WrittenTerm]:
    if in_file:
        text = _COMMENT.sub("", text)
    at_top = in_file
    for match in _FILLED_LINE.finditer(text):
        line = match[0]
        if at_top and _SEPARATOR_HINT.fullmatch(line):
            continue
        try:
            if not (at_top and _is_header(line)):
                yield from parse_line(line, conventions, in_file=in_file)
        except InputError as error:
            number = text.count("\n", 0, match.start()) + 1
            place = f"{name}, line {number}" if in_file else name
            cause = str(error) if str(error).endswith("?") else f"{error}."
            if cause.startswith("cannot read") and (at_top or not in_file):
                cause += " Start a title with #." if in_file else " Nor is it the name of a file."
            raise InputError(f"{place}: {cause}") from None
        at_top = False


def _is_header(line: str) -> bool:
    """Tell a header by its words, so that a mistyped first term is never skipped as one."""
    if re.search(r"\d", line) or re.search(r"\b[IXYZ]{2,}\b", line):
        return False
    return bool(COEFFICIENT.search(line) or _PAULI_HEADING.fullmatch(line))


def _too_many(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {limits.TERMS:,} terms.")
