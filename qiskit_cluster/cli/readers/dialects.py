"""The gates that other tools use in OpenQASM without defining them."""

import re
from collections.abc import Callable
from functools import partial
from math import pi
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

_STANDARD_GATES = get_standard_gate_name_mapping()
_HQS_INCLUDE = re.compile(r"hqslib1(?:_dev)?\.inc")
"""This matches the name of Quantinuum's gate library, which pytket includes."""
_GLOBAL_PHASE = re.compile(r"(?:\bif\s*\([^()]*\)\s*)?\bgphase\b[^;]*;")
"""This matches a ``gphase`` statement, with the ``if (...)`` before it if it has one."""


class GateSpec(NamedTuple):
    """What a parser needs to know of a gate that a program does not define.

    Attributes:
        num_params: The number of the gate's angles.
        num_qubits: The number of qubits that it acts on.
        constructor: The function that makes the gate from its angles.
    """

    num_params: int
    num_qubits: int
    constructor: Callable[..., Gate]


def _aliases(**qiskit_names: str) -> dict[str, GateSpec]:
    """Describe standard gates that a dialect names differently, as in ``cnot="cx"``."""
    specs = {}
    for alias, qiskit_name in qiskit_names.items():
        gate = _STANDARD_GATES[qiskit_name]
        specs[alias] = GateSpec(len(gate.params), gate.num_qubits, gate.base_class)
    return specs


def _composite(num_qubits: int, steps: Callable[..., list[tuple[Any, ...]]]) -> GateSpec:
    """Describe a gate that is a sequence of standard gates.

    Args:
        num_qubits: The number of qubits that the gate acts on.
        steps: A function from the gate's angles to its steps. A step is the name of a method of
            ``QuantumCircuit``, followed by the arguments of that method.
    """

    def build(*angles: Any) -> Gate:
        circuit = QuantumCircuit(num_qubits)
        for method, *arguments in steps(*angles):
            getattr(circuit, method)(*arguments)
        return circuit.to_gate()

    return GateSpec(steps.__code__.co_argcount, num_qubits, build)


QISKIT_GATES = _aliases(cs="cs", csdg="csdg") | {
    gate.name: GateSpec(gate.num_params, gate.num_qubits, gate.constructor)
    for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
}
"""These are the gates of ``qelib1.inc``, and those that Qiskit has always added to it.

Cirq counts on them in OpenQASM 3 too.
"""

BRAKET_GATES = {
    **_aliases(cnot="cx", ccnot="ccx", cv="csx", i="id", v="sx", vi="sxdg", si="sdg", ti="tdg"),
    **_aliases(phaseshift="p", cphaseshift="cp", xx="rxx", yy="ryy", zz="rzz", prx="r"),
    **_aliases(ecr="ecr", iswap="iswap"),
    "cphaseshift00": _composite(
        2, lambda theta: [("x", [0, 1]), ("cp", theta, 0, 1), ("x", [0, 1])]
    ),
    "cphaseshift01": _composite(2, lambda theta: [("x", 0), ("cp", theta, 0, 1), ("x", 0)]),
    "cphaseshift10": _composite(2, lambda theta: [("x", 1), ("cp", theta, 0, 1), ("x", 1)]),
    "xy": _composite(2, lambda theta: [("rxx", -theta / 2, 0, 1), ("ryy", -theta / 2, 0, 1)]),
    "pswap": _composite(
        2, lambda theta: [("p", theta, [0, 1]), ("cp", -2 * theta, 0, 1), ("swap", 0, 1)]
    ),
    "gpi": _composite(1, lambda theta: [("p", -theta, 0), ("x", 0), ("p", theta, 0)]),
    "gpi2": GateSpec(1, 1, partial(_STANDARD_GATES["r"].base_class, pi / 2)),
    "ms": _composite(
        2,
        lambda phi0, phi1, theta: [
            ("p", -phi0, 0),
            ("p", -phi1, 1),
            ("rxx", theta, 0, 1),
            ("p", phi0, 0),
            ("p", phi1, 1),
        ],
    ),
}
"""Amazon Braket writes these gates in OpenQASM 3."""

_HQS_GATES = {
    **_aliases(Rz="rz", U1q="r", RZZ="rzz"),
    "ZZ": GateSpec(0, 2, partial(_STANDARD_GATES["rzz"].base_class, pi / 2)),
    "Rxxyyzz": _composite(
        2, lambda xx, yy, zz: [("rxx", xx, 0, 1), ("ryy", yy, 0, 1), ("rzz", zz, 0, 1)]
    ),
}
"""Quantinuum's ``hqslib1.inc`` adds these gates to those of ``qelib1.inc``."""


def standardize_qasm2(text: str) -> tuple[str, dict[str, GateSpec]]:
    """Rewrite the OpenQASM 2 of PennyLane and pytket so that Qiskit's parsers accept it.

    Returns:
        The program, with every statement still on its line, and the gates that it may call
        without defining them.
    """
    declares_gphase = re.search(r"\b(?:gate|opaque|[qc]reg)\s+gphase\b", text)
    if not declares_gphase:
        # PennyLane writes global phases. OpenQASM 2 cannot put a gate under control, so they never
        # show and can be dropped.
        text = _GLOBAL_PHASE.sub(lambda match: "\n" * match[0].count("\n"), text)
    if not _HQS_INCLUDE.search(text):
        return text, QISKIT_GATES
    text = _HQS_INCLUDE.sub("qelib1.inc", text)
    # A name in OpenQASM 2 may not start with a capital, so these gates get a prefix.
    text = re.sub(rf"\b({'|'.join(_HQS_GATES)})\b", r"hqs_\1", text)
    return text, QISKIT_GATES | {f"hqs_{name}": spec for name, spec in _HQS_GATES.items()}
