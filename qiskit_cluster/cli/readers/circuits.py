"""Read a circuit from a file, in the format that its content shows."""

import math
import re
from dataclasses import replace
from pathlib import Path

from qiskit import QuantumCircuit

from qiskit_cluster.cli.readers.dialects import BRAKET_GATES, QISKIT_GATES, standardize_qasm2
from qiskit_cluster.cli.readers.qasm2 import parse_qasm2
from qiskit_cluster.cli.readers.qasm_limits import check_limits
from qiskit_cluster.cli.readers.qasm_source import Source, assemble
from qiskit_cluster.cli.readers.qpy import MAGIC, load_qpy
from qiskit_cluster.cli.readers.text import decode, read_bytes
from qiskit_cluster.errors import InputError

_VERSION = re.compile(r"\s*+(OPENQASM)\s++(\d++)", re.IGNORECASE)
"""This captures the keyword of the version statement, in any case, and the major version."""
_ONLY_QASM3 = re.compile(
    r"stdgates\.inc"  # The standard library.
    r"|\bqubit\b\s*+(?:\[\w+\])?+\s*+\w"  # A declaration such as qubit[5] q.
    r"|\$\d"  # A physical qubit such as $0.
)
"""This matches syntax that shows a program without a version statement to be OpenQASM 3."""
_QASM3_CONDITION = re.compile(r"\bif\s*+\(\s*+\w++\s*+[\[!<>]")
"""This matches the start of a condition on one bit or of an inequality, such as ``if (c[``.

PennyLane and pytket write these in OpenQASM 2, though only OpenQASM 3 has them.
"""
_QASM2_PREAMBLE = re.compile(r"""OPENQASM[^;\n]*;|include *["']qelib1.inc["'] *;""")
"""This matches the version statement, and the include of OpenQASM 2's standard library."""
_CIRQ_QUBIT_LIST = re.compile(r"^// Qubits: \[(.*)\]$", re.MULTILINE)
"""This captures the list in Cirq's comment ``// Qubits: [q(0), q(1, 2), ancilla]``."""
_CIRQ_QUBIT_NAME = re.compile(r"\w+\([^()]*\)|[^,\s]+")
"""This matches one name in Cirq's list. A comma inside parentheses is part of the name."""


def read_circuit(path: Path, selector: str | None = None) -> QuantumCircuit:
    """Read a circuit from OpenQASM 2, OpenQASM 3 or QPY, whatever the file's name.

    Args:
        path: The path of the file.
        selector: The value of ``--circuit``, which picks one circuit from a QPY file.

    Returns:
        The circuit. If Cirq wrote the file, ``metadata["cirq_qubits"]`` names its qubits in order.
    """
    data = read_bytes(path)
    if data.startswith(MAGIC):
        circuit = load_qpy(data, path, selector)
    elif selector is not None:
        raise InputError(f"{path} is not QPY, so it holds one circuit. Leave out --circuit.")
    else:
        text = decode(data, path)
        circuit = _parse_qasm(assemble(text, path), path)
        qubit_list = _CIRQ_QUBIT_LIST.search(text)
        if qubit_list:
            circuit.metadata = {"cirq_qubits": _CIRQ_QUBIT_NAME.findall(qubit_list[1])}
    if not circuit.num_qubits:
        raise InputError(f"{path} declares no qubits.")
    for instruction in circuit.data:
        for value in instruction.params:
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(
                    f"{path}: a gate {instruction.name!r} has the argument {value}. "
                    "NaN and infinite values cannot be run."
                )
    return circuit


def _parse_qasm(source: Source, path: Path) -> QuantumCircuit:
    """Work out a program's version of OpenQASM, check its size, and build its circuit."""
    header = _VERSION.match(source.text)
    if header:
        keyword, version = header.groups()
        source = replace(source, text=source.text.replace(keyword, "OPENQASM", 1))
        if version not in ("2", "3"):
            raise source.error_at(header.start(1), "only OpenQASM 2 and 3 can be read")
    elif _ONLY_QASM3.search(source.text):
        version = "3"
    elif re.search(r"\bqreg\b", source.text):
        version = "2"
    elif source.text.strip():
        raise InputError(
            f"{path} is not OpenQASM 2, OpenQASM 3 or QPY. "
            "Save the circuit with qiskit.qasm3.dump or qiskit.qpy.dump."
        )
    else:
        raise InputError(f"{path} is empty, or holds only comments.")
    check_limits(source)
    text = source.text
    # Braket's programs do not include the standard library.
    gates = QISKIT_GATES if "stdgates.inc" in text else QISKIT_GATES | BRAKET_GATES
    if version == "2":
        text, gates = standardize_qasm2(text)
        if not _QASM3_CONDITION.search(text):
            return parse_qasm2(replace(source, text=text), gates)
        # Without its preamble, the program can be read as OpenQASM 3.
        text = _QASM2_PREAMBLE.sub("", text)
    # The OpenQASM 3 grammar is slow to import.
    from qiskit_cluster.cli.readers.qasm3 import parse_qasm3

    return parse_qasm3(replace(source, text=text), gates)
