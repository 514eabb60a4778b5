"""Read terms from JSON, or from what Python prints. Its syntax is parsed, and nothing is run."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.tables import (
    COEFFICIENT_HEADING,
    IMAGINARY_HEADING,
    TableRow,
    attach_qubits,
    table_terms,
)
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import excerpt, located
from qiskit_cluster.errors import InputError

STRUCTURED_START = re.compile(
    r"\s*+(?:[\[{]"  # A list or a dictionary.
    r"|\('\w*', \["  # An entry of a sparse list, such as ('ZX', [0, 2], 0.5).
    r"|(?:Sparse[PO]\w+|Pauli|cirq\.PauliSum)[.(])"  # A class, such as SparsePauliOp.
)
"""This matches the start of a text that :func:`structured_terms` should read."""
_WRAPPERS = re.compile(
    r"array|(?:complex|float|int)\d+|str_|frozenset|LinearDict|PauliSum|PauliList|Pauli"
    r"|from_list|from_sparse_list"
)
"""A call to a function with one of these names stands for its first argument."""
_METADATA_KEY = re.compile("qubits|version|terms|count|size|width", re.IGNORECASE)
"""A number under such a key, as in ``"num_qubits": 4``, describes the terms and is not one."""
_NUMBER = int | float | complex
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError, MemoryError)
"""Data of an unexpected shape, size or depth raises one of these errors as it is taken apart."""


def structured_terms(text: str, name: str, conventions: Conventions) -> Iterator[WrittenTerm]:
    """Yield the terms in JSON, or in Python's printed form of an operator, list or dictionary.

    Args:
        text: The text of the file, without comments.
        name: The name of the file, for messages.
        conventions: The conventions to read by. If the text shows one of Qiskit's classes,
            ``qubit_zero`` is set to ``"right"``.
    """
    try:
        try:
            data = json.loads(text, object_pairs_hook=_from_json_object)
        except json.JSONDecodeError:
            values = [_from_python(statement) for statement in ast.parse(text.strip()).body]
            data = values if len(values) > 1 else values[0]
        # The only text that starts with P is Qiskit's Pauli(...).
        if "SparsePauliOp" in text or "SparseObservable" in text or text.lstrip()[0] == "P":
            conventions.qubit_zero = "right"
        yield from _data_terms(data, name, conventions)
    except SyntaxError as error:
        raise InputError(f"{name}, line {error.lineno}: {error.msg}.") from None
    except _MALFORMED as error:
        if isinstance(error, InputError) and str(error).startswith(name):
            raise
        cause = f"{error}. " if isinstance(error, InputError) else ""
        raise InputError(
            f'{name} is not a list of terms. {cause}Write [["XIZ", 0.5], ...] or {{"XIZ": 0.5}}.'
        ) from None


def _from_json_object(pairs: list[tuple[str, Any]]) -> Any:
    """Convert the keys and values of a JSON object, undoing Cirq's and Qiskit Runtime's encodings.

    Returns:
        A complex number, a qubit's name, a Pauli's letter, a term or a list of terms if the object
        encodes one, and otherwise a dictionary. If a key is repeated, the pairs are returned as
        they are, because a dictionary would lose a term.
    """
    fields = dict(pairs)
    if len(fields) < len(pairs):
        return pairs
    class_name = fields.pop("cirq_type", None) or fields.get("__class__") or fields.get("__type__")
    if class_name is None:
        return complex(**fields) if fields.keys() == {"real", "imag"} else fields
    if class_name == "complex":
        parts = fields.get("__value__") or (fields["real"], fields["imag"])
        return complex(*parts)
    if class_name in ("LineQubit", "GridQubit", "NamedQubit"):
        return _cirq_qubit_name(class_name, list(fields.values()))
    if class_name == "PauliString":
        return fields["qubit_pauli_map"], fields["coefficient"]
    if class_name in ("PauliSum", "_PauliX", "_PauliY", "_PauliZ"):
        # A sum has items, and a single Pauli's letter ends the name of its class.
        return fields.get("items", class_name[-1])
    raise InputError(f"It holds a {excerpt(str(class_name))}; save its to_list() instead")


def _cirq_qubit_name(class_name: str, arguments: list[Any]) -> str:
    """Return the name that Cirq prints for a qubit, such as ``q(0, 3)`` for ``GridQubit(0, 3)``."""
    if class_name == "NamedQubit":
        return arguments[0]
    return f"q({', '.join(map(str, arguments))})"


def _from_python(node: ast.AST) -> Any:
    """Convert the syntax tree of a literal or of a known constructor to the data it stands for."""
    match node:
        case ast.Constant(value) if value is ...:
            raise InputError("Printing has left terms out; save the operator's to_list() instead")
        case ast.Constant(value):
            return value
        case ast.List(elements) | ast.Tuple(elements) | ast.Set(elements):
            return list(map(_from_python, elements))
        case ast.Dict(keys, values):
            # An entry **mapping has None for its key.
            pairs = [
                (_from_python(key or value), _from_python(value))
                for key, value in zip(keys, values, strict=True)
            ]
            return _from_json_object(pairs) if all(type(key) is str for key, _ in pairs) else pairs
        case ast.Expr(inner) | ast.UnaryOp(ast.UAdd(), inner):
            return _from_python(inner)
        case ast.UnaryOp(ast.USub(), inner):
            return 0 - _from_python(inner)
        case ast.BinOp(real, ast.Add() | ast.Sub() as sign, ast.Constant(complex() as imaginary)):
            return _from_python(real) + (imaginary if isinstance(sign, ast.Add) else -imaginary)
        case ast.Attribute(ast.Name("cirq"), "X" | "Y" | "Z" as letter):
            return letter
        case ast.Call(ast.Name(name) | ast.Attribute(_, name), positional, keywords):
            coeffs_keyword = [keyword.value for keyword in keywords if keyword.arg == "coeffs"]
            arguments = list(map(_from_python, positional + coeffs_keyword))
            if name == "SparsePauliOp":
                labels = [arguments[0]] if isinstance(arguments[0], str) else arguments[0]
                coefficients = arguments[1] if len(arguments) > 1 else [1] * len(labels)
                return list(zip(labels, coefficients, strict=True))
            if name.endswith("Qubit"):
                return _cirq_qubit_name(name, arguments)
            if _WRAPPERS.fullmatch(name):
                return arguments[0] if arguments else []
    raise InputError(f"{excerpt(ast.unparse(node))} is code, which is never run")


def _data_terms(data: Any, name: str, conventions: Conventions) -> Iterator[WrittenTerm]:
    """Yield the terms in a label, a term, a list of terms or of records, or a dictionary."""
    if isinstance(data, dict):
        containers = {key: value for key, value in data.items() if isinstance(value, list | dict)}
        if containers:
            _check_no_stray_number(data)
        if {"columns", "data"} <= data.keys():
            # A table by rows, as pandas writes it: {"columns": [...], "data": [[...], ...]}.
            data = [dict(zip(data["columns"], row, strict=True)) for row in data["data"]]
        elif len(containers) > 1 and any(map(COEFFICIENT_HEADING.search, data)):
            # A table by columns: {"paulis": [...], "coeffs": [...]}.
            columns = [
                column.values() if isinstance(column, dict) else column
                for column in containers.values()
            ]
            data = [dict(zip(containers, row, strict=True)) for row in zip(*columns, strict=True)]
        elif containers and all(map(str.isdigit, data)):
            # Numbered terms: {"0": ..., "1": ...}.
            data = list(data.values())
        elif len(containers) == 1:
            # Terms beside their description: {"name": "H", "terms": ...}.
            (terms,) = containers.values()
            yield from _data_terms(terms, name, conventions)
            return
        else:
            # Paulis with their coefficients: {"XIZ": 0.5, ...}.
            data = list(data.items())
    elif isinstance(data, str):
        data = [[data, 1]]
    elif isinstance(data, tuple):
        # Only a single PauliString of Cirq's is decoded to a tuple.
        data = [data]
    if data and all(isinstance(record, dict) for record in data):
        yield from table_terms(_records_as_table(data, name), conventions)
        return
    for number, term in enumerate(data, 1):
        with located(f"{name}, term {number}"):
            yield from _parse_term(term, conventions)


def _check_no_stray_number(data: dict[str, Any]) -> None:
    """Refuse a number beside a list of terms, such as an offset, unless its key marks metadata."""
    for key, value in data.items():
        if isinstance(value, _NUMBER) and not _METADATA_KEY.search(key):
            raise InputError(f"Its number {excerpt(key)} may be a term, or may not")


def _records_as_table(records: list[dict[str, Any]], name: str) -> list[TableRow]:
    """Turn records such as ``{"pauli": "XIZ", "coeff": 0.5}`` into a table headed by their keys."""
    # A key that the first record lacks is a note, unless it may be part of the coefficient.
    coefficient_keys = (
        key
        for record in records
        for key in record
        if COEFFICIENT_HEADING.search(key) or IMAGINARY_HEADING.search(key)
    )
    keys = list(dict.fromkeys([*records[0], *coefficient_keys]))
    rows = [(name, keys)]
    for number, record in enumerate(records, 1):
        cells = ["" if record.get(key) is None else str(record[key]) for key in keys]
        rows.append((f"{name}, term {number}", cells))
    return rows


def _parse_term(term: Any, conventions: Conventions) -> Iterator[WrittenTerm]:
    """Yield the term in one entry of a list, by writing it as a line and parsing that."""
    match term:
        # An entry of Qiskit's sparse lists: ["ZX", [0, 2], 0.5].
        case [str(letters), list(qubits), coefficient]:
            paulis = attach_qubits(letters, str(qubits))
        # A pair in either order: [0.5, "XIZ"] or ["XIZ", 0.5].
        case [int() | float() | complex() as coefficient, str(paulis)] | [str(paulis), coefficient]:
            pass
        # A term of OpenFermion's or Cirq's: [[[0, "Z"], [2, "X"]], 0.5].
        case [list(factors), coefficient]:
            paulis = " ".join(
                f"{letter}{qubit if isinstance(qubit, int) else conventions.qubit_index(qubit)}"
                for qubit, letter in factors
            )
        case _:
            raise InputError(f"{excerpt(str(term))} is not Paulis with a coefficient")
    if isinstance(coefficient, bool) or not isinstance(coefficient, _NUMBER | str):
        raise InputError(f"{excerpt(str(coefficient))} is not a number")
    yield from parse_line(f"{paulis or 'I'}, {coefficient}", conventions, in_file=True)
