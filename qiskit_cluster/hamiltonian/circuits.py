"""Write a nested product formula as a circuit, with every gate between parties marked as a cut."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZZGate

from ..cuts.instructions import CutGate
from .formula import ProductFormula, SplitHamiltonian, inner_steps_for
from .parties import party_numbers
from .paulis import CommutingTerms, PauliTerm
from .suzuki import exponentials

_STANDARD = ("X", "Y", "Z", "XX", "YY", "ZZ")
"""The Pauli strings whose rotations are standard gates, such as ``rx`` and ``rzz``."""


def evolution_circuit(split: SplitHamiltonian, formula: ProductFormula) -> QuantumCircuit:
    """Build the circuit of a product formula, with each gate between parties a ``CutGate``."""
    party_of = party_numbers(split.parties)
    circuit = QuantumCircuit(len(party_of))

    @cache
    def exponential(layer: int, duration: float) -> QuantumCircuit:
        """Return the gates that evolve under one outer layer, for a duration in outer steps."""
        block = circuit.copy_empty_like()
        time = duration * formula.time / formula.steps
        if layer > 0:
            for term in split.outer_layers[layer]:
                _evolve_coupling(block, term, time, party_of)
            return block
        steps = inner_steps_for(formula.inner_steps, duration)
        for layers, party in zip(split.inner_layers, split.parties, strict=True):
            _evolve_party(block, layers, party, time, formula.inner_order, steps)
        return block

    for layer, duration in exponentials(len(split.outer_layers), formula.order, formula.steps):
        circuit.compose(exponential(layer, duration), inplace=True, copy=False)
    return circuit


def log_gammas(split: SplitHamiltonian, formula: ProductFormula) -> tuple[float, float]:
    """Compute what a formula's cuts cost, without building its circuit.

    The cut of an ``rzz`` by the angle ``t`` has ``gamma = 1 + 2 |sin t|``.

    Returns:
        The natural log of the product of gamma over all cuts, and the largest such log over the
        cuts that touch any one party.
    """
    party_of = party_numbers(split.parties)
    total = 0.0
    by_party = [0.0] * len(split.parties)
    counts = Counter(exponentials(len(split.outer_layers), formula.order, formula.steps))
    for (layer, duration), count in counts.items():
        if layer == 0:
            continue
        for term in split.outer_layers[layer]:
            angle = 2 * term.weight * duration * formula.time / formula.steps
            log_gamma = count * math.log1p(2 * abs(math.sin(angle)))
            total += log_gamma
            for number in {party_of[qubit] for qubit in term.qubits}:
                by_party[number] += log_gamma
    return total, max(by_party)


def _evolve_party(
    circuit: QuantumCircuit,
    layers: Sequence[CommutingTerms],
    party: Sequence[int],
    time: float,
    order: int,
    steps: int,
) -> None:
    """Append the inner formula of one party to a circuit.

    Args:
        circuit: The circuit on all qubits.
        layers: The party's terms, on its own numbering of its qubits.
        party: The circuit's qubit for each of those numbers.
        time: The time to evolve for.
        order: The order of the inner formula.
        steps: The number of inner steps that ``time`` is divided into.
    """
    for layer, duration in exponentials(len(layers), order, steps):
        for letters, positions, weight in layers[layer]:
            qubits = [party[position] for position in positions]
            angle = 2 * weight * duration * time / steps
            if letters in _STANDARD:
                getattr(circuit, f"r{letters.lower()}")(angle, *qubits)
            else:
                _gather(circuit, letters[:-1], qubits[:-1])
                _gather(circuit, letters[-1], qubits[-1:])
                circuit.rzz(angle, *qubits[-2:])
                _scatter(circuit, letters[-1], qubits[-1:])
                _scatter(circuit, letters[:-1], qubits[:-1])


def _evolve_coupling(
    circuit: QuantumCircuit, term: PauliTerm, time: float, party_of: dict[int, int]
) -> None:
    """Append the evolution under a term between two parties, with one marked ``rzz``.

    Each party's share of the term is gathered on one qubit, so that a term on any number of qubits
    takes one cut.
    """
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
    """Append the gates that turn a Pauli string into a Z on its last qubit."""
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter != "Z":
            (circuit.h if letter == "X" else circuit.sx)(qubit)
    for index in range(1, len(qubits)):
        circuit.cx(qubits[index - 1], qubits[index])


def _scatter(circuit: QuantumCircuit, letters: Sequence[str], qubits: Sequence[int]) -> None:
    """Append the gates that turn a Z on the last qubit back into a Pauli string."""
    for index in reversed(range(1, len(qubits))):
        circuit.cx(qubits[index - 1], qubits[index])
    for letter, qubit in zip(letters, qubits, strict=True):
        if letter != "Z":
            (circuit.h if letter == "X" else circuit.sxdg)(qubit)
