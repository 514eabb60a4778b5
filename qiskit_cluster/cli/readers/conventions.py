"""The conventions that an observable's text leaves open, and the circuit or a flag settles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from qiskit_cluster.cli.readers.text import excerpt
from qiskit_cluster.errors import InputError


@dataclass
class Conventions:
    """The conventions by which one observable is read, and the warnings that reading it raises.

    Attributes:
        num_qubits: The width of the circuit.
        cirq_qubits: The names of the circuit's qubits in order, if Cirq wrote the circuit.
        qubit_zero: The end of a label that is qubit 0, ``"left"`` or ``"right"``, if that is known.
        decimal: The decimal mark in a table, ``"point"`` or ``"comma"``, if that is known.
        warnings: The warnings for the user, keyed by topic so that each is shown once. Each is a
            sentence without its subject, which is the name of the file.
    """

    num_qubits: int
    cirq_qubits: Sequence[str] = ()
    qubit_zero: str | None = None
    decimal: str | None = None
    warnings: dict[str, str] = field(default_factory=dict)

    def in_qubit_order(self, label: str) -> str:
        """Return a label with qubit 0 first, and record a warning if its order is a guess."""
        if self.qubit_zero is None and label != label[::-1]:
            self.warnings["order"] = (
                "does not say which end of a label is qubit 0. It is read as Qiskit writes it, on "
                "the right; Cirq, PennyLane and Braket put it on the left. Settle that with "
                "--qubit-zero right or --qubit-zero left."
            )
        return label if self.qubit_zero == "left" else label[::-1]

    def qubit_index(self, name: str) -> int:
        """Return the index in the circuit of a qubit that Cirq has named, such as ``q(0, 3)``.

        Cirq's OpenQASM numbers only the qubits that a circuit uses, so ``q(5)`` is taken for
        qubit 5 only if the circuit has no list of names.
        """
        if name in self.cirq_qubits:
            return self.cirq_qubits.index(name)
        if self.cirq_qubits:
            raise InputError(f"the circuit's line '// Qubits:' does not list {excerpt(name)}")
        line_qubit = re.fullmatch(r"q\((\d{1,18})\)", name)
        if line_qubit:
            return int(line_qubit[1])
        raise InputError(
            f"the qubit {excerpt(name)} has no number. Number the qubits as in the circuit, or "
            "give the circuit as Cirq wrote it, with its line '// Qubits:'"
        )
