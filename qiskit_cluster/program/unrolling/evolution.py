"""Tell when a ``PauliEvolutionGate`` runs as something that its user may not expect."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter

ONE_STEP = (
    "A PauliEvolutionGate whose terms do not commute runs as one step of its product formula, as "
    "on a device, and not as the exponential that StatevectorEstimator uses. To come closer, give "
    "it synthesis=SuzukiTrotter(reps=...) or LieTrotter(reps=...)."
)
_DEFAULT = LieTrotter()


def is_one_rough_step(operation: Any) -> bool:
    """Whether this is an evolution with the default synthesis, which is not exact for it."""
    if not isinstance(operation, PauliEvolutionGate) or operation.time == 0:
        return False
    if type(operation.synthesis) is not LieTrotter or vars(operation.synthesis) != vars(_DEFAULT):
        return False
    given = operation.operator if isinstance(operation.operator, list) else [operation.operator]
    if sum(map(len, given)) < 2:
        return False
    total = SparseObservable.zero(operation.num_qubits)
    for operator in given:
        total += SparseObservable(operator)
    return not _commute(total)


def _commute(observable: SparseObservable) -> bool:
    """Whether all terms commute, in linear time. A projector counts as a Pauli term of its own.

    Paulis commute if the matrix X Z^T + Z X^T of their bits is 0 modulo 2. As in Freivalds' test,
    it is multiplied by 64 random vectors, which miss an entry with probability 2^-64.
    """
    boundaries = np.array(observable.boundaries, dtype=np.int64)
    sizes = boundaries[1:] - boundaries[:-1]
    terms = np.repeat(np.arange(len(sizes)), sizes)
    kept = np.asarray(observable.coeffs)[terms] != 0
    terms, qubits = terms[kept], np.asarray(observable.indices)[kept]
    # A letter's lowest bits are its Z and its X; higher ones make it a projector.
    letters = np.asarray(observable.bit_terms)[kept]
    terms = np.where(letters > 3, len(sizes) + np.arange(len(terms)), terms)
    vectors = np.random.default_rng(0).integers(2**64, size=len(sizes) + len(terms), dtype="uint64")
    z, x = letters & 1 > 0, letters & 2 > 0
    product = np.zeros_like(vectors)
    for first, second in ((x, z), (z, x)):
        on_qubits = np.zeros(observable.num_qubits, dtype="uint64")
        np.bitwise_xor.at(on_qubits, qubits[first], vectors[terms[first]])
        np.bitwise_xor.at(product, terms[second], on_qubits[qubits[second]])
    return not product.any()
