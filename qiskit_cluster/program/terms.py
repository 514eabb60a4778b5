"""Observables as weights on one shared list of terms."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import SparseObservable
from scipy import sparse

from ..common.arrays import FloatArray
from ..common.progress import ticking

Term = tuple[tuple[int, int], ...]
"""Pairs of a qubit (or a site) and its letter, without identities."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Observables, each a constant plus a weighted sum of terms.

    Attributes:
        terms: The distinct terms of all the observables, other than the identity.
        coefficients: The weights, as a sparse matrix with axes (observable, term).
        constants: The weight of the identity in each observable.
    """

    terms: tuple[Term, ...]
    coefficients: sparse.csr_array
    constants: FloatArray


def collect_terms(observables: Sequence[SparseObservable]) -> Terms:
    """Gather the distinct terms of Hermitian observables. Projectors stay projectors."""
    constants = np.zeros(len(observables))
    entries: list[tuple[int, Term, float]] = []
    for number, observable in enumerate(ticking(observables)):
        coefficients = np.asarray(observable.coeffs).real
        qubits = np.asarray(observable.indices)
        letters = np.asarray(observable.bit_terms)
        factors = list(zip(qubits.tolist(), letters.tolist(), strict=True))
        spans = itertools.pairwise(np.asarray(observable.boundaries).tolist())
        for (start, stop), coefficient in zip(spans, coefficients.tolist(), strict=True):
            if start == stop:
                constants[number] += coefficient
            else:
                entries.append((number, tuple(factors[start:stop]), coefficient))
    terms = tuple(sorted({term for _, term, _ in entries}))
    column_of = {term: column for column, term in enumerate(terms)}
    coordinates = np.array([(number, column_of[term]) for number, term, _ in entries], dtype=int)
    rows, columns = coordinates.reshape(-1, 2).T
    weights = np.array([coefficient for _, _, coefficient in entries])
    matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(observables), len(terms)))
    return Terms(terms, matrix, constants)
