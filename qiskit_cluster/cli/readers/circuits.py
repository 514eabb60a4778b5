"""Read a circuit from a file, in the format that its content shows."""

import math
import re
from dataclasses import replace
from pathlib import Path

from qiskit import QuantumCircuit

from qiskit_cluster.cli.readers.dialects import BRAKET, QISKIT, plain_qasm2
from qiskit_cluster.cli.readers.qasm2 import parse_qasm2
from qiskit_cluster.cli.readers.qasm_limits import check_limits
from qiskit_cluster.cli.readers.qasm_source import Source, assemble
from qiskit_cluster.cli.readers.qpy import MAGIC, load_qpy
from qiskit_cluster.cli.readers.text import decode, read_bytes
from qiskit_cluster.errors import InputError

_VERSION = re.compile(r"\s*+(OPENQASM)\s++(\d++)", re.IGNORECASE)
_ONLY_QASM3 = re.compile(r"stdgates\.inc|\bqubit\b\s*+(?:\[\w+\])?+\s*+\w|\$\d")
_LATER_CONDITION = re.compile(r"\bif\s*+\(\s*+\w++\s*+[\[!<>]")
"""PennyLane and pytket write these in OpenQASM 2, though only OpenQASM 3 has them."""
_CIRQ_QUBITS = re.compile(r"^// Qubits: \[(.*)\]$", re.MULTILINE)


def read_circuit(path: Path, choice: str | None = None) -> QuantumCircuit:
    """Read OpenQASM 2, OpenQASM 3 or QPY, whatever the file's name. ``choice`` is ``--circuit``."""
    data = read_bytes(path)
    if data.startswith(MAGIC):
        circuit = load_qpy(data, path, choice)
    elif choice is not None:
        raise InputError(f"{path} is not QPY, so it holds one circuit. Leave out --circuit.")
    else:
        circuit = _parse(assemble(text := decode(data, path), path), path)
        if listed := _CIRQ_QUBITS.search(text):
            circuit.metadata = {"cirq_qubits": re.findall(r"\w+\([^()]*\)|[^,\s]+", listed[1])}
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


def _parse(source: Source, path: Path) -> QuantumCircuit:
    if header := _VERSION.match(source.text):
        version = header[2]
        source = replace(source, text=source.text.replace(header[1], "OPENQASM", 1))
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
    text, gates = source.text, QISKIT if "stdgates.inc" in source.text else QISKIT | BRAKET
    if version == "2":
        text, gates = plain_qasm2(text)
        if not _LATER_CONDITION.search(text):
            return parse_qasm2(replace(source, text=text), gates)
        text = re.sub(r"""OPENQASM[^;\n]*;|include *["']qelib1.inc["'] *;""", "", text)
    # The OpenQASM 3 grammar is slow to import.
    from qiskit_cluster.cli.readers.qasm3 import parse_qasm3

    return parse_qasm3(replace(source, text=text), gates)
