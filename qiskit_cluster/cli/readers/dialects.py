"""The gates that other tools use in OpenQASM without defining them."""

import re
from collections.abc import Callable
from functools import partial
from math import pi
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

_STANDARD = get_standard_gate_name_mapping()
_HQS_INCLUDE = re.compile(r"hqslib1(?:_dev)?\.inc")
_GLOBAL_PHASE = re.compile(r"(?:\bif\s*\([^()]*\)\s*)?\bgphase\b[^;]*;")


class Known(NamedTuple):
    num_params: int
    num_qubits: int
    build: Callable[..., Gate]


def _named(**names: str) -> dict[str, Known]:
    gates = {name: _STANDARD[ours] for name, ours in names.items()}
    return {name: Known(len(g.params), g.num_qubits, g.base_class) for name, g in gates.items()}


def _made(num_qubits: int, steps: Callable[..., list[tuple[Any, ...]]]) -> Known:
    """From a function of the angles that lists methods of a circuit, each with its arguments."""

    def build(*angles: Any) -> Gate:
        circuit = QuantumCircuit(num_qubits)
        for method, *arguments in steps(*angles):
            getattr(circuit, method)(*arguments)
        return circuit.to_gate()

    return Known(steps.__code__.co_argcount, num_qubits, build)


QISKIT = _named(cs="cs", csdg="csdg") | {
    gate.name: Known(gate.num_params, gate.num_qubits, gate.constructor)
    for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
}
"""What it has always added to ``qelib1.inc``. Cirq counts on these in OpenQASM 3 too."""

BRAKET = {
    **_named(cnot="cx", ccnot="ccx", cv="csx", i="id", v="sx", vi="sxdg", si="sdg", ti="tdg"),
    **_named(phaseshift="p", cphaseshift="cp", xx="rxx", yy="ryy", zz="rzz", prx="r"),
    **_named(ecr="ecr", iswap="iswap"),
    "cphaseshift00": _made(2, lambda t: [("x", [0, 1]), ("cp", t, 0, 1), ("x", [0, 1])]),
    "cphaseshift01": _made(2, lambda t: [("x", 0), ("cp", t, 0, 1), ("x", 0)]),
    "cphaseshift10": _made(2, lambda t: [("x", 1), ("cp", t, 0, 1), ("x", 1)]),
    "xy": _made(2, lambda t: [("rxx", -t / 2, 0, 1), ("ryy", -t / 2, 0, 1)]),
    "pswap": _made(2, lambda t: [("p", t, [0, 1]), ("cp", -2 * t, 0, 1), ("swap", 0, 1)]),
    "gpi": _made(1, lambda t: [("p", -t, 0), ("x", 0), ("p", t, 0)]),
    "gpi2": Known(1, 1, partial(_STANDARD["r"].base_class, pi / 2)),
    "ms": _made(
        2, lambda a, b, t: [("p", -a, 0), ("p", -b, 1), ("rxx", t, 0, 1), ("p", a, 0), ("p", b, 1)]
    ),
}

_HQS = {
    **_named(Rz="rz", U1q="r", RZZ="rzz"),
    "ZZ": Known(0, 2, partial(_STANDARD["rzz"].base_class, pi / 2)),
    "Rxxyyzz": _made(2, lambda a, b, c: [("rxx", a, 0, 1), ("ryy", b, 0, 1), ("rzz", c, 0, 1)]),
}


def plain_qasm2(text: str) -> tuple[str, dict[str, Known]]:
    """A program as Qiskit's parsers can take it, on the same lines, and the gates it may use."""
    if not re.search(r"\b(?:gate|opaque|[qc]reg)\s+gphase\b", text):
        # PennyLane's. OpenQASM 2 cannot put a gate under control, so the phase never shows.
        text = _GLOBAL_PHASE.sub(lambda match: "\n" * match[0].count("\n"), text)
    if not _HQS_INCLUDE.search(text):
        return text, QISKIT
    # A name may not start with a capital.
    text = re.sub(rf"\b({'|'.join(_HQS)})\b", r"hqs_\1", _HQS_INCLUDE.sub("qelib1.inc", text))
    return text, QISKIT | {f"hqs_{name}": known for name, known in _HQS.items()}
