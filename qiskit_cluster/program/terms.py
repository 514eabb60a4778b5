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
        coefficients: Sparse, with axes (observable, term).
    """

    terms: tuple[Term, ...]
    coefficients: sparse.csr_array
    constants: FloatArray


def collect_terms(observables: Sequence[SparseObservable]) -> Terms:
    """Gather the distinct terms of Hermitian observables. Projectors stay projectors."""
    constants = np.zeros(len(observables))
    entries: list[tuple[int, Term, float]] = []
    for row, observable in enumerate(ticking(observables)):
        coefficients = np.asarray(observable.coeffs).real
        qubits, letters = np.asarray(observable.indices), np.asarray(observable.bit_terms)
        factors = list(zip(qubits.tolist(), letters.tolist(), strict=True))
        spans = itertools.pairwise(np.asarray(observable.boundaries).tolist())
        for (start, stop), coefficient in zip(spans, coefficients.tolist(), strict=True):
            if start == stop:
                constants[row] += coefficient
            else:
                entries.append((row, tuple(factors[start:stop]), coefficient))
    terms = tuple(sorted({term for _, term, _ in entries}))
    column = {term: i for i, term in enumerate(terms)}
    where = np.array([(row, column[term]) for row, term, _ in entries], dtype=int).reshape(-1, 2)
    weights = np.array([coefficient for _, _, coefficient in entries])
    matrix = sparse.csr_array((weights, tuple(where.T)), shape=(len(observables), len(terms)))
    return Terms(terms, matrix, constants)
