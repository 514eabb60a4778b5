"""Tell when a ``PauliEvolutionGate`` runs as something that its user may not expect."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparseObservable
from qiskit.synthesis import LieTrotter

ONE_STEP_WARNING = (
    "A PauliEvolutionGate whose terms do not commute runs as one step of its product formula, as "
    "on a device, and not as the exponential that StatevectorEstimator uses. To come closer, give "
    "it synthesis=SuzukiTrotter(reps=...) or LieTrotter(reps=...)."
)
_DEFAULT_SYNTHESIS = LieTrotter()


def is_one_rough_step(operation: Any) -> bool:
    """Return whether an operation is an evolution whose default synthesis is not exact for it."""
    if not isinstance(operation, PauliEvolutionGate) or operation.time == 0:
        return False
    synthesis = operation.synthesis
    if type(synthesis) is not LieTrotter or vars(synthesis) != vars(_DEFAULT_SYNTHESIS):
        return False
    operators = operation.operator if isinstance(operation.operator, list) else [operation.operator]
    if sum(map(len, operators)) < 2:
        return False
    hamiltonian = SparseObservable.zero(operation.num_qubits)
    for operator in operators:
        hamiltonian += SparseObservable(operator)
    return not _all_terms_commute(hamiltonian)


def _all_terms_commute(observable: SparseObservable) -> bool:
    """Test in linear time whether all terms commute. A projector counts as a separate Pauli term.

    Paulis commute if the matrix X Z^T + Z X^T of their bits is 0 modulo 2. As in Freivalds' test,
    it is multiplied by 64 random vectors, which miss an entry with probability 2^-64.
    """
    boundaries = np.array(observable.boundaries, dtype=np.int64)
    sizes = boundaries[1:] - boundaries[:-1]
    # The arrays `terms`, `qubits` and `letters` have an entry for each one-qubit factor.
    terms = np.repeat(np.arange(len(sizes)), sizes)
    kept = np.asarray(observable.coeffs)[terms] != 0
    terms, qubits = terms[kept], np.asarray(observable.indices)[kept]
    # A letter's lowest bits are its Z and its X; higher ones make it a projector.
    letters = np.asarray(observable.bit_terms)[kept]
    terms = np.where(letters > 3, len(sizes) + np.arange(len(terms)), terms)
    # One word for each term holds its entry in all 64 vectors.
    vectors = np.random.default_rng(0).integers(2**64, size=len(sizes) + len(terms), dtype="uint64")
    has_z, has_x = letters & 1 > 0, letters & 2 > 0
    product = np.zeros_like(vectors)
    for first, second in ((has_x, has_z), (has_z, has_x)):
        on_qubits = np.zeros(observable.num_qubits, dtype="uint64")
        np.bitwise_xor.at(on_qubits, qubits[first], vectors[terms[first]])
        np.bitwise_xor.at(product, terms[second], on_qubits[qubits[second]])
    return not product.any()
