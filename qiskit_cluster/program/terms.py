"""Observables as weights on one shared list of terms."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from scipy import sparse

from ..common import limits
from ..common.arrays import FloatArray
from ..errors import InputError

Term = tuple[tuple[int, int], ...]
"""Pairs of a qubit (or a site) and its letter, without identities."""

_TINY = 1e-8
"""Qiskit drops terms up to this size."""
_FEW = 1000
"""Up to this many terms, Qiskit merges them sooner than they are hashed."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Observables, each a constant plus a weighted sum of terms.

    Attributes:
        coefficients: Sparse, with axes (observable, term).
    """

    terms: tuple[Term, ...]
    coefficients: sparse.csr_array
    constants: FloatArray


def count_terms(observable: SparsePauliOp | SparseObservable | Mapping[Any, Any]) -> int:
    """The terms that will be left once Qiskit has merged equal ones and dropped tiny ones."""
    if isinstance(observable, Mapping):
        if all(isinstance(label, str) for label in observable):
            return sum(abs(value) > _TINY for value in observable.values())
        return ObservablesArray.coerce_observable(observable).num_terms
    if len(observable) <= _FEW:
        return SparseObservable(observable).simplify().num_terms
    _, which = np.unique(_hashes(observable), return_inverse=True)
    sums = np.zeros(len(which), dtype=complex)
    np.add.at(sums, which, np.asarray(observable.coeffs, dtype=complex))
    return int((abs(sums) > _TINY).sum())


def _hashes(observable: SparsePauliOp | SparseObservable) -> Any:
    """For each term, a sum of random 64-bit numbers, one for each of its parts."""
    draw: Any = functools.partial(np.random.default_rng(0).integers, 2**64, dtype=np.uint64)
    if isinstance(observable, SparsePauliOp):
        halves = (np.packbits(bits, axis=1) for bits in (observable.paulis.x, observable.paulis.z))
        return sum(draw(size=256)[column] for half in halves for column in half.T)
    table = draw(size=(observable.num_qubits, 16))
    parts = table[np.asarray(observable.indices), np.asarray(observable.bit_terms)]
    return np.diff(np.insert(parts, 0, 0).cumsum()[np.asarray(observable.boundaries)])


def check_terms(total: int) -> None:
    if total > limits.TERMS:
        raise InputError(
            f"The observables have {total:,} terms and the limit is {limits.TERMS:,}. Drop the "
            "smallest terms, or split them over several PUBs."
        )


def collect_terms(observables: Sequence[SparseObservable]) -> Terms:
    """Gather the distinct terms of Hermitian observables. Projectors stay projectors."""
    check_terms(sum(observable.num_terms for observable in observables))
    constants = np.zeros(len(observables))
    entries: list[tuple[int, Term, float]] = []
    for row, observable in enumerate(observables):
        coefficients = np.asarray(observable.coeffs).real
        if not (abs(coefficients) <= limits.MAGNITUDE).all():
            raise InputError(
                "An observable has a NaN or infinite coefficient, or one above "
                f"{limits.MAGNITUDE:g}. Rescale it."
            )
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
