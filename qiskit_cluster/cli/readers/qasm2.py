"""Parse OpenQASM 2 with Qiskit's parser."""

import re
from collections.abc import Mapping

from qiskit import QuantumCircuit, qasm2
from qiskit.exceptions import QiskitError

from qiskit_cluster.cli.readers.dialects import Known
from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.errors import InputError

_POSITION = re.compile(r"<input>:(\d+),\d+: (.*)", re.DOTALL)


def parse_qasm2(source: Source, gates: Mapping[str, Known]) -> QuantumCircuit:
    """Build the circuit of an OpenQASM 2 program."""
    included = {gate.name for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if not gate.builtin}
    # The name of a legacy gate is free for other uses in a program that does not call it.
    taken = set(re.findall(r"\b(?:gate|[qc]reg)\s+(\w+)", source.text))
    try:
        return qasm2.loads(
            source.text,
            include_path=(),
            custom_instructions=[
                qasm2.CustomInstruction(name, *known, builtin=name not in included)
                for name, known in gates.items()
                if name not in taken
            ],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except QiskitError as error:
        if match := _POSITION.match(error.message):
            raise source.error(int(match[1]), match[2]) from None
        raise InputError(f"{source.excerpts[0].path}: {error.message}") from None
