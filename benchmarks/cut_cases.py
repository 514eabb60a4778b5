"""Circuits for joint cuts, for a multi-controlled gate, and for cuts within one fragment."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector

from .cases import Problem


def _problem(circuit: QuantumCircuit, width: int, observable: SparsePauliOp) -> Problem:
    exact = Statevector(circuit).expectation_value(observable).real
    return Problem("", circuit, width, observable, exact)


def linked(total: float, steps: int = 20) -> Problem:
    circuit = QuantumCircuit(8)
    circuit.ry(1.0, [0, 3, 4, 7])
    for _ in range(steps):
        circuit.rx(0.03, circuit.qubits)
        circuit.rzz(0.3, [0, 1, 2, 4, 5, 6], [1, 2, 3, 5, 6, 7])
        circuit.rzz(total / steps, 3, 4)
    return _problem(circuit, 5, SparsePauliOp("IIIZYIII"))


def _controlled() -> Problem:
    circuit = QuantumCircuit(8)
    circuit.ry(2.2, circuit.qubits)
    circuit.mcx(list(range(7)), 7)
    circuit.ry(0.4, circuit.qubits)
    return _problem(circuit, 5, SparsePauliOp("Z" * 8))


def _ring() -> Problem:
    """From qiskit-addon-cutting's tutorial on cutting for depth."""
    circuit = efficient_su2(4, entanglement="circular")
    circuit.assign_parameters(np.full(circuit.num_parameters, 0.4), inplace=True)
    return _problem(circuit, 4, SparsePauliOp(["ZZII", "IZZI", "-IIZZ", "XIXI", "ZIZZ", "IXIX"]))


CASES: dict[str, tuple[Callable[[], Problem], set[int] | None]] = {
    **{f"linked chains, {total}": (partial(linked, total), {3, 4}) for total in (1, 2, 2.5, 3)},
    "X with 7 controls": (_controlled, None),
    "ring of 4, marked": (_ring, {0, 3}),
}
"""Each with the pair of qubits whose gates a peer is told to cut, if one is best."""


def marked(name: str, mark: Callable[[Any], Any]) -> QuantumCircuit:
    """A case's circuit, with a function applied to each gate on that pair."""
    build, pair = CASES[name]
    circuit = build().circuit
    for place, step in enumerate(circuit.data):
        if {circuit.find_bit(qubit).index for qubit in step.qubits} == pair:
            circuit.data[place] = step.replace(operation=mark(step.operation))
    return circuit
