"""What an observable's text leaves open, and the circuit or a flag settles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.errors import InputError


@dataclass
class Conventions:
    """For one observable.

    Attributes:
        cirq_qubits: The names of the circuit's qubits, if Cirq wrote it.
        qubit_zero: The end of a label that it is at, ``"left"`` or ``"right"``, if that is known.
        decimal: The decimal mark in a table, ``"point"`` or ``"comma"``, if that is known.
        doubts: Warnings for the user.
    """

    num_qubits: int
    cirq_qubits: Sequence[str] = ()
    qubit_zero: str | None = None
    decimal: str | None = None
    doubts: dict[str, str] = field(default_factory=dict)

    def by_qubit(self, label: str) -> str:
        if self.qubit_zero is None and label != label[::-1]:
            self.doubts["order"] = (
                "does not say which end of a label is qubit 0. It is read as Qiskit writes it, on "
                "the right; Cirq, PennyLane and Braket put it on the left. Settle that with "
                "--qubit-zero right or --qubit-zero left."
            )
        return label if self.qubit_zero == "left" else label[::-1]

    def number(self, name: str) -> int:
        """Of a qubit that Cirq has named. Its OpenQASM counts only those that a circuit uses."""
        if name in self.cirq_qubits:
            return self.cirq_qubits.index(name)
        if self.cirq_qubits:
            raise InputError(f"the circuit's line '// Qubits:' does not list {excerpt(name)}")
        if line_qubit := re.fullmatch(r"q\((\d{1,18})\)", name):
            return int(line_qubit[1])
        raise InputError(
            f"the qubit {excerpt(name)} has no number. Number the qubits as in the circuit, or "
            "give the circuit as Cirq wrote it, with its line '// Qubits:'"
        )
