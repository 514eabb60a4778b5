"""Read and check the Hamiltonian, the observable and the times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from ..errors import InputError
from .paulis import PauliTerm

_MAX_TERMS = 100_000
"""The most terms that projectors or a product of observables, which grow fast, may expand to."""
_IMAGINARY_TOLERANCE = 1e-10
"""Imaginary parts up to this share of the largest coefficient are taken for rounding."""


def read_hamiltonian(hamiltonian: Any) -> tuple[list[PauliTerm], int]:
    """Check a Hamiltonian, and return its Pauli terms without the constant, and its width."""
    operator = _read_hermitian(hamiltonian, "The Hamiltonian")
    if not operator.num_qubits:
        raise InputError("The Hamiltonian acts on no qubits. Give one on at least one qubit.")
    num_paulis = sum(
        2 ** sum(map(_is_projector, letters)) for letters, _, _ in operator.to_sparse_list()
    )
    if num_paulis > _MAX_TERMS:
        raise InputError(
            f"The Hamiltonian has more than {_MAX_TERMS:,} Pauli terms, counting 2**n for a "
            "projector on n qubits. Drop the smallest terms."
        )
    terms = [
        PauliTerm(letters, tuple(qubits), weight.real)
        for letters, qubits, weight in operator.as_paulis().simplify(0).to_sparse_list()
        if letters and weight.real
    ]
    return terms, operator.num_qubits


def _is_projector(letter: str) -> bool:
    return letter not in "XYZ"


def read_observable(
    observable: Any, parties: Sequence[Sequence[int]] | None, num_qubits: int
) -> SparseObservable:
    """Check an observable, and return it as one operator on all qubits.

    Args:
        observable: An operator on all qubits, or a list with a factor for each party.
        parties: The parties that the user named, or ``None``, which rules out a list.
        num_qubits: The width of the Hamiltonian.
    """
    if not isinstance(observable, list | tuple):
        whole = _read_hermitian(observable, "The observable")
        if whole.num_qubits != num_qubits:
            raise InputError(
                f"The observable is on {whole.num_qubits} qubits and the Hamiltonian on "
                f"{num_qubits}. Give one on all qubits, or a list with one for each party."
            )
        return whole
    parties = check_one_per_party(parties, observable, "observable")
    factors = [
        _read_hermitian(factor, f"The observable of party {number}")
        for number, factor in enumerate(observable)
    ]
    for number, (factor, party) in enumerate(zip(factors, parties, strict=True)):
        if factor.num_qubits != len(party):
            raise InputError(
                f"The observable of party {number} is on {factor.num_qubits} qubits, and the party "
                f"has {len(party)}. Give it on the party's qubits alone."
            )
    if math.prod(factor.num_terms for factor in factors) > _MAX_TERMS:
        raise InputError(
            f"The product of the parties' observables has more than {_MAX_TERMS:,} terms. Use "
            "fewer terms for each party."
        )
    product = reduce(SparseObservable.expand, factors)
    return product.apply_layout([qubit for party in parties for qubit in party], num_qubits)


def check_one_per_party(
    parties: Sequence[Sequence[int]] | None, items: Sequence[Any], name: str
) -> Sequence[Sequence[int]]:
    """Check that the user named the parties, and that a list has an entry for each of them.

    Args:
        parties: The parties that the user named, or ``None``.
        items: The list.
        name: The name of the argument that the list was given as.

    Returns:
        The parties, which are then known not to be ``None``.
    """
    if parties is None:
        raise InputError(
            f"A list as {name} has an entry for each party, but parties is None. Name the "
            f"parties, or give one {name} on all qubits."
        )
    if len(items) != len(parties):
        raise InputError(
            f"{name} has {len(items)} entries for {len(parties)} parties. Give one for each party, "
            f"or one {name} on all qubits."
        )
    return parties


def _read_hermitian(value: Any, name: str) -> SparseObservable:
    """Convert an operator to one with real coefficients, or refuse it under the given name."""
    try:
        if not isinstance(value, str | Pauli | SparsePauliOp | SparseObservable):
            raise TypeError(f"it is a {type(value).__name__}")
        if isinstance(value, SparsePauliOp) and value.coeffs.dtype == object:
            value = SparsePauliOp(value.paulis, value.coeffs.astype(complex))
        operator = SparseObservable(value)
    except (TypeError, ValueError, QiskitError) as error:
        raise InputError(
            f"{name} cannot be used: {str(error).rstrip('.')}. Give a label such as 'ZZI', a "
            "Pauli, a SparsePauliOp or a SparseObservable, with numbers as coefficients."
        ) from error
    if not np.isfinite(operator.coeffs[:]).all():
        raise InputError(f"{name} has a NaN or infinite coefficient. Give finite ones.")
    operator = operator.simplify(0)
    weights = np.array(operator.coeffs[:], dtype=complex)
    if abs(weights.imag).max(initial=0) > _IMAGINARY_TOLERANCE * abs(weights).max(initial=0):
        raise InputError(
            f"{name} is not Hermitian: it has the coefficient "
            f"{weights[abs(weights.imag).argmax()]:.3g}. Give real coefficients."
        )
    operator.coeffs[:] = weights.real.astype(complex)
    return operator


def read_times(time: Any) -> np.ndarray:
    """Check one time or an array of them, and return an array of floats in the same shape."""
    try:
        times = np.asarray(time)
    except ValueError:
        times = np.array([])
    if times.dtype.kind not in "iuf" or not times.size or not np.isfinite(times).all():
        raise InputError(f"time must be a finite real number or a list of some, not {time!r}.")
    return times.astype(float)
