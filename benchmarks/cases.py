"""The reference cases: circuits with a device width, observables and their exact values."""

import json
from dataclasses import dataclass
from pathlib import Path

from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    circuit: QuantumCircuit
    max_qubits: int
    observable: SparsePauliOp
    exact: float


def observable_names(folder: Path | str) -> dict[str, list[str]]:
    """The observables of each case."""
    index = json.loads(Path(folder, "cases.json").read_text())
    return {name: list(case["observables"]) for name, case in index.items()}


def load(folder: Path | str, name: str) -> Problem:
    """Load ``"CASE OBSERVABLE"``, or ``"CASE"`` with its first observable."""
    stem, _, wanted = name.partition(" ")
    case = json.loads(Path(folder, "cases.json").read_text())[stem]
    entry = case["observables"][wanted or next(iter(case["observables"]))]
    circuit = qasm2.load(
        Path(folder, f"{stem}.qasm"), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    )
    observable = SparsePauliOp.from_sparse_list(entry["terms"], circuit.num_qubits)
    return Problem(name, circuit, case["max_qubits"], observable, entry["exact"])
