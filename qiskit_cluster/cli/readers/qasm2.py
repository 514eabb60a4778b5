"""Parse OpenQASM 2 with Qiskit's parser."""

import re
from collections.abc import Mapping

from qiskit import QuantumCircuit, qasm2
from qiskit.exceptions import QiskitError

from qiskit_cluster.cli.readers.dialects import GateSpec
from qiskit_cluster.cli.readers.qasm_source import Source
from qiskit_cluster.errors import InputError

_LOCATED_MESSAGE = re.compile(r"<input>:(\d+),\d+: (.*)", re.DOTALL)
"""This matches a message ``<input>:LINE,COLUMN: CAUSE``, and captures the line and the cause."""


def parse_qasm2(source: Source, gates: Mapping[str, GateSpec]) -> QuantumCircuit:
    """Build the circuit of an OpenQASM 2 program.

    Args:
        source: The program.
        gates: The gates that the program may call without defining them, by name.
    """
    # These gates need an include or a declaration. All others are always available.
    need_include = {gate.name for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if not gate.builtin}
    # The name of a legacy gate is free for other uses in a program that does not call it.
    declared_names = set(re.findall(r"\b(?:gate|[qc]reg)\s+(\w+)", source.text))
    try:
        return qasm2.loads(
            source.text,
            include_path=(),
            custom_instructions=[
                qasm2.CustomInstruction(name, *spec, builtin=name not in need_include)
                for name, spec in gates.items()
                if name not in declared_names
            ],
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
    except QiskitError as error:
        match = _LOCATED_MESSAGE.match(error.message)
        if match:
            raise source.error(int(match[1]), match[2]) from None
        raise InputError(f"{source.path}: {error.message}") from None
