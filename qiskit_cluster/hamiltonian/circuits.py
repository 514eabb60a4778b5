"""Write a nested product formula as a circuit, with every gate between parties marked as a cut."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZZGate

from ..cuts.instructions import CutGate
from .formula import Formula, Split, share
from .parties import party_numbers
from .paulis import CommutingTerms, PauliTerm
from .suzuki import exponentials

_STANDARD = ("X", "Y", "Z", "XX", "YY", "ZZ")


def evolution(split: Split, formula: Formula) -> QuantumCircuit:
    party_of = party_numbers(split.parties)
    circuit = QuantumCircuit(len(party_of))

    @cache
    def factor(layer: int, duration: float) -> QuantumCircuit:
        block, time = circuit.copy_empty_like(), duration * formula.time / formula.steps
        if layer:
            for term in split.outer[layer]:
                _couple(block, term, time, party_of)
            return block
        steps = share(formula.inner_steps, duration)
        for layers, party in zip(split.inside, split.parties, strict=True):
            _evolve(block, layers, party, time, formula.inner_order, steps)
        return block

    for layer, duration in exponentials(len(split.outer), formula.order, formula.steps):
        circuit.compose(factor(layer, duration), inplace=True, copy=False)
    return circuit


def log_gammas(split: Split, formula: Formula) -> tuple[float, float]:
    """The log of the product of gamma over all cuts, and over those of the party where it peaks."""
    party_of, total = party_numbers(split.parties), 0.0
    by_party = [0.0] * len(split.parties)
    factors = Counter(exponentials(len(split.outer), formula.order, formula.steps))
    for (layer, duration), count in factors.items():
        for term in split.outer[layer] if layer else ():
            angle = 2 * term.weight * duration * formula.time / formula.steps
            total += (cost := count * math.log1p(2 * abs(math.sin(angle))))
            for number in {party_of[qubit] for qubit in term.qubits}:
                by_party[number] += cost
    return total, max(by_party)


def _evolve(
    circuit: QuantumCircuit,
    layers: Sequence[CommutingTerms],
    party: Sequence[int],
    time: float,
    order: int,
    steps: int,
) -> None:
    for layer, duration in exponentials(len(layers), order, steps):
        for letters, positions, weight in layers[layer]:
            qubits, angle = [party[p] for p in positions], 2 * weight * duration * time / steps
            if letters in _STANDARD:
                getattr(circuit, f"r{letters.lower()}")(angle, *qubits)
            else:
                _gather(circuit, letters[:-1], qubits[:-1])
                _gather(circuit, letters[-1], qubits[-1:])
                circuit.rzz(angle, *qubits[-2:])
                _scatter(circuit, letters[-1], qubits[-1:])
                _scatter(circuit, letters[:-1], qubits[:-1])


def _couple(
    circuit: QuantumCircuit, term: PauliTerm, time: float, party_of: dict[int, int]
) -> None:
    """Gather each party's share of the term on one qubit, so that any weight takes one cut."""
    sides: dict[int, tuple[list[str], list[int]]] = {}
    for letter, qubit in zip(term.letters, term.qubits, strict=True):
        letters, qubits = sides.setdefault(party_of[qubit], ([], []))
        letters.append(letter)
        qubits.append(qubit)
    for side in sides.values():
        _gather(circuit, *side)
    ends = [qubits[-1] for _, qubits in sides.values()]
    circuit.append(CutGate(RZZGate(2 * term.weight * time)), ends)
    for side in sides.values():
        _scatter(circuit, *side)


def _gather(circuit: QuantumCircuit, letters: Sequence[str], qubits: Sequence[int]) -> None:
    """Turn a Pauli string into a Z on its last qubit."""
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter != "Z":
            (circuit.h if letter == "X" else circuit.sx)(qubit)
    for index in range(1, len(qubits)):
        circuit.cx(qubits[index - 1], qubits[index])


def _scatter(circuit: QuantumCircuit, letters: Sequence[str], qubits: Sequence[int]) -> None:
    """Undo :func:`_gather`."""
    for index in reversed(range(1, len(qubits))):
        circuit.cx(qubits[index - 1], qubits[index])
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter != "Z":
            (circuit.h if letter == "X" else circuit.sxdg)(qubit)
