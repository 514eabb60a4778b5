"""Read terms from JSON, or from what Python prints. Its syntax is parsed, and nothing is run."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

from qiskit_cluster.cli.readers.conventions import Conventions
from qiskit_cluster.cli.readers.tables import COEFFICIENT, IMAGINARY, on_qubits, table_terms
from qiskit_cluster.cli.readers.terms import WrittenTerm, parse_line
from qiskit_cluster.cli.readers.text import excerpt, located
from qiskit_cluster.errors import InputError

START = re.compile(r"\s*+(?:[\[{]|\('\w*', \[|(?:Sparse[PO]\w+|Pauli|cirq\.PauliSum)[.(])")
_WRAPPERS = re.compile(
    r"array|(?:complex|float|int)\d+|str_|frozenset|LinearDict|PauliSum|PauliList|Pauli"
    r"|from_list|from_sparse_list"
)
_COUNTS = re.compile("qubits|version|terms|count|size|width", re.IGNORECASE)
_NUMBER = int | float | complex
_MALFORMED = (ValueError, TypeError, LookupError, OverflowError, RecursionError, MemoryError)


def structured_terms(text: str, name: str, conventions: Conventions) -> Iterator[WrittenTerm]:
    try:
        try:
            data = json.loads(text, object_pairs_hook=_from_json)
        except json.JSONDecodeError:
            lines = [_from_python(line) for line in ast.parse(text.strip()).body]
            data = lines if lines[1:] else lines[0]
        if "SparsePauliOp" in text or "SparseObservable" in text or text.lstrip()[0] == "P":
            conventions.qubit_zero = "right"
        yield from _terms(data, name, conventions)
    except SyntaxError as error:
        raise InputError(f"{name}, line {error.lineno}: {error.msg}.") from None
    except _MALFORMED as error:
        if isinstance(error, InputError) and str(error).startswith(name):
            raise
        cause = f"{error}. " if isinstance(error, InputError) else ""
        raise InputError(
            f'{name} is not a list of terms. {cause}Write [["XIZ", 0.5], ...] or {{"XIZ": 0.5}}.'
        ) from None


def _from_json(pairs: list[tuple[str, Any]]) -> Any:
    """Undo what Cirq and Qiskit Runtime do to their objects."""
    if len(fields := dict(pairs)) < len(pairs):
        return pairs
    kind = fields.pop("cirq_type", None) or fields.get("__class__") or fields.get("__type__")
    if kind is None:
        return complex(**fields) if fields.keys() == {"real", "imag"} else fields
    if kind == "complex":
        return complex(*fields.get("__value__") or (fields["real"], fields["imag"]))
    if kind in ("LineQubit", "GridQubit", "NamedQubit"):
        return _qubit(kind, list(fields.values()))
    if kind == "PauliString":
        return fields["qubit_pauli_map"], fields["coefficient"]
    if kind in ("PauliSum", "_PauliX", "_PauliY", "_PauliZ"):
        return fields.get("items", kind[-1])
    raise InputError(f"It holds a {excerpt(str(kind))}; save its to_list() instead")


def _qubit(kind: str, values: list[Any]) -> str:
    return values[0] if kind == "NamedQubit" else f"q({', '.join(map(str, values))})"


def _from_python(node: ast.AST) -> Any:
    match node:
        case ast.Constant(value) if value is ...:
            raise InputError("Printing has left terms out; save the operator's to_list() instead")
        case ast.Constant(value):
            return value
        case ast.List(elements) | ast.Tuple(elements) | ast.Set(elements):
            return list(map(_from_python, elements))
        case ast.Dict(keys, values):
            items = zip(keys, values, strict=True)
            pairs = [(_from_python(key or value), _from_python(value)) for key, value in items]
            return _from_json(pairs) if all(type(key) is str for key, _ in pairs) else pairs
        case ast.Expr(inner) | ast.UnaryOp(ast.UAdd(), inner):
            return _from_python(inner)
        case ast.UnaryOp(ast.USub(), inner):
            return 0 - _from_python(inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, ast.Constant(complex() as right)):
            return _from_python(left) + (right if isinstance(sign, ast.Add) else -right)
        case ast.Attribute(ast.Name("cirq"), "X" | "Y" | "Z" as letter):
            return letter
        case ast.Call(ast.Name(name) | ast.Attribute(_, name), given, keywords):
            parts = [*given, *(word.value for word in keywords if word.arg == "coeffs")]
            arguments = list(map(_from_python, parts))
            if name == "SparsePauliOp":
                labels = [arguments[0]] if isinstance(arguments[0], str) else arguments[0]
                factors = arguments[1] if arguments[1:] else [1] * len(labels)
                return list(zip(labels, factors, strict=True))
            if name.endswith("Qubit"):
                return _qubit(name, arguments)
            if _WRAPPERS.fullmatch(name):
                return arguments[0] if arguments else []
    raise InputError(f"{excerpt(ast.unparse(node))} is code, which is never run")


def _terms(data: Any, name: str, conventions: Conventions) -> Iterator[WrittenTerm]:
    if isinstance(data, dict):
        nested = [value for value in data.values() if isinstance(value, list | dict)]
        numbers = [key for key, value in data.items() if isinstance(value, _NUMBER)]
        if nested and (stray := [key for key in numbers if not _COUNTS.search(key)]):
            raise InputError(f"Its number {excerpt(stray[0])} may be a term, or may not")
        if {"columns", "data"} <= data.keys():
            data = [dict(zip(data["columns"], row, strict=True)) for row in data["data"]]
        elif len(nested) > 1 and any(map(COEFFICIENT.search, data)):
            columns = {k: v for k, v in data.items() if isinstance(v, list | dict)}
            series = (column.values() if isinstance(column, dict) else column for column in nested)
            data = [dict(zip(columns, row, strict=True)) for row in zip(*series, strict=True)]
        elif nested and all(map(str.isdigit, data)):
            data = list(data.values())
        elif len(nested) == 1:
            yield from _terms(nested[0], name, conventions)
            return
        else:
            data = list(data.items())
    data = [[data, 1]] if isinstance(data, str) else [data] if isinstance(data, tuple) else data
    if data and all(isinstance(row, dict) for row in data):
        # A key that the first record lacks is a note, unless it may be part of the coefficient.
        later = (k for row in data for k in row if COEFFICIENT.search(k) or IMAGINARY.search(k))
        keys = list(dict.fromkeys([*data[0], *later]))
        cells = (["" if row.get(k) is None else str(row[k]) for k in keys] for row in data)
        rows = [(f"{name}, term {n}", row) for n, row in enumerate(cells, 1)]
        yield from table_terms([(name, keys), *rows], conventions)
        return
    for number, term in enumerate(data, 1):
        with located(f"{name}, term {number}"):
            yield from _term(term, conventions)


def _term(term: Any, conventions: Conventions) -> Iterator[WrittenTerm]:
    match term:
        case [str(letters), list(qubits), value]:
            word = on_qubits(letters, str(qubits))
        case [int() | float() | complex() as value, str(word)] | [str(word), value]:
            pass
        case [list(factors), value]:
            word = " ".join(
                f"{letter}{qubit if isinstance(qubit, int) else conventions.number(qubit)}"
                for qubit, letter in factors
            )
        case _:
            raise InputError(f"{excerpt(str(term))} is not Paulis with a coefficient")
    if isinstance(value, bool) or not isinstance(value, _NUMBER | str):
        raise InputError(f"{excerpt(str(value))} is not a number")
    yield from parse_line(f"{word or 'I'}, {value}", conventions, in_file=True)
