"""The reference cases: circuits with a device width, observables and their exact values.

Our own are in ``data/``. A further folder may hold others, in the same form: ``NAME.qasm``, and a
``cases.json`` that gives each name its ``max_qubits`` and ``observables``. Each of those has
``terms`` for ``SparsePauliOp.from_sparse_list``, and an ``exact`` value from uncut simulation.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    circuit: QuantumCircuit
    max_qubits: int
    observable: SparsePauliOp
    exact: float


def _index(folder: str | None) -> dict[str, Any]:
    found = {}
    for own in (Path(__file__).with_name("data"), *([Path(folder)] if folder else [])):
        cases = json.loads((own / "cases.json").read_text())
        found = {name: case | {"folder": own} for name, case in cases.items()} | found
    return found


def observable_names(folder: str | None) -> dict[str, list[str]]:
    """The observables of each case."""
    return {name: list(case["observables"]) for name, case in _index(folder).items()}


def at_hand(folder: str | None, names: Mapping[str, T]) -> dict[str, T]:
    """Without the cases that neither folder has."""
    return {name: own for name, own in names.items() if name.split()[0] in _index(folder)}


def load(folder: str | None, name: str) -> Problem:
    """Load ``"CASE OBSERVABLE"``, or ``"CASE"`` with its first observable."""
    stem, _, wanted = name.partition(" ")
    case = _index(folder)[stem]
    entry = case["observables"][wanted or next(iter(case["observables"]))]
    circuit = qasm2.load(
        case["folder"] / f"{stem}.qasm", custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    )
    observable = SparsePauliOp.from_sparse_list(entry["terms"], circuit.num_qubits)
    return Problem(name, circuit, case["max_qubits"], observable, entry["exact"])
