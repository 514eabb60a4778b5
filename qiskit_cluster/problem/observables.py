"""Check the user's observables, and read them as terms."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from ..common import limits
from ..common.arrays import ComplexArray
from ..errors import InputError
from ..program.terms import Terms, collect_terms

_TINY = 1e-8
"""Qiskit drops terms up to this size."""
_FEW = 1000
"""Up to this many terms, Qiskit merges them sooner than they are hashed."""


def read_terms(observables: ObservablesArray) -> Terms:
    """Return the terms of observables that have passed :func:`check_observables`."""
    return collect_terms(list(observables.sparse_observables_array().flat))


def _flat(observables: Any) -> Iterator[Any]:
    """Yield the observables in an array of any form. A ``PauliList`` stays whole."""
    if isinstance(observables, ObservablesArray):
        observables = observables.sparse_observables_array()
    if isinstance(observables, np.ndarray):
        observables = observables.ravel().tolist()
    if not isinstance(observables, list | tuple):
        yield observables
        return
    for item in observables:
        if isinstance(item, list | tuple | np.ndarray):
            yield from _flat(item)
        else:
            yield item


def _coefficients(observable: Any) -> ComplexArray:
    values = list(observable.values()) if isinstance(observable, Mapping) else observable.coeffs
    return np.asarray(values, dtype=complex)


def check_observables(observables: Any) -> None:
    """Refuse too many terms, and coefficients that are not finite.

    This comes before Qiskit's coercion, which is slow, and drops or mistakes a NaN coefficient.
    """
    sums, singles = [], 0
    for item in _flat(observables):
        if type(item) is not str and isinstance(item, SparsePauliOp | SparseObservable | Mapping):
            sums.append(item)
        else:
            singles += len(item) if isinstance(item, PauliList) else 1
    if singles + sum(map(len, sums)) > limits.TERMS:
        # An observable of one term cannot shrink: an empty one is an error.
        total = singles + sum(1 if len(item) == 1 else _count_terms(item) for item in sums)
        if total > limits.TERMS:
            raise InputError(
                f"The observables have {total:,} terms and the limit is {limits.TERMS:,}. Drop the "
                "smallest terms, or split them over several PUBs."
            )
    if not all((abs(_coefficients(item)) <= limits.MAGNITUDE).all() for item in sums):
        raise InputError(
            "An observable has a NaN or infinite coefficient, or one above "
            f"{limits.MAGNITUDE:g}. Rescale it, and give finite ones."
        )


def _count_terms(observable: SparsePauliOp | SparseObservable | Mapping[Any, Any]) -> int:
    """Count the terms that will be left once Qiskit has merged equal ones and dropped tiny ones."""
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
    """Return for each term a sum of random 64-bit numbers, one for each of its parts."""
    draw: Any = functools.partial(np.random.default_rng(0).integers, 2**64, dtype=np.uint64)
    if isinstance(observable, SparsePauliOp):
        halves = (np.packbits(bits, axis=1) for bits in (observable.paulis.x, observable.paulis.z))
        return sum(draw(size=256)[column] for half in halves for column in half.T)
    table = draw(size=(observable.num_qubits, 16))
    parts = table[np.asarray(observable.indices), np.asarray(observable.bit_terms)]
    return np.diff(np.insert(parts, 0, 0).cumsum()[np.asarray(observable.boundaries)])
