"""Parse OpenQASM 2, with the gates that Qiskit has always added to ``qelib1.inc``."""

import re

from qiskit import QuantumCircuit, qasm2
from qiskit.exceptions import QiskitError

from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.errors import InputError

_POSITION = re.compile(r"<input>:(\d+),\d+: (.*)", re.DOTALL)


def parse_qasm2(source: Source) -> QuantumCircuit:
    """Build the circuit of an OpenQASM 2 program."""
    defined = set(re.findall(r"\bgate\s+(\w+)", source.text))
    # The name of a legacy gate is free for other uses in a program that does not call it.
    registers = set(re.findall(r"\b[qc]reg\s+(\w+)", source.text))
    taken = defined | registers
    try:
        return qasm2.loads(
            source.text,
            include_path=(),
            custom_instructions=[
                gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in taken
            ],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except QiskitError as error:
        if match := _POSITION.match(error.message):
            raise source.error(int(match[1]), match[2]) from None
        raise InputError(f"{source.excerpts[0].path}: {error.message}") from None
