"""Sums of Pauli strings as packed bits, with the commutator that the error bound needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_CHUNK = 2**20
"""Words compared at once."""
_ROUNDING = 1e-13


class PauliTerm(NamedTuple):
    """A real multiple of a Pauli string, as in ``SparsePauliOp.to_sparse_list``."""

    letters: str
    qubits: tuple[int, ...]
    weight: float


CommutingTerms = tuple[PauliTerm, ...]


@dataclass(frozen=True)
class PauliSums:
    """Several real sums over one list of Pauli strings.

    Attributes:
        bits: Axes (string, 2, word): the X bits and the Z bits. Both are set for a Y.
        weights: Axes (string, sum).
    """

    bits: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[PauliTerm], num_qubits: int) -> PauliSums:
        bits = np.zeros((len(terms), 2, -(-num_qubits // 64)), dtype=np.uint64)
        for row, term in zip(bits, terms, strict=True):
            for letter, qubit in zip(term.letters, term.qubits, strict=True):
                flags = np.array([letter != "Z", letter != "X"], dtype=np.uint64)
                row[:, qubit // 64] |= flags << np.uint64(qubit % 64)
        return cls(bits, np.array([term.weight for term in terms]).reshape(-1, 1))

    def __matmul__(self, matrix: np.ndarray) -> PauliSums:
        """Linear combinations of the sums."""
        weights = self.weights @ matrix
        kept = weights.any(axis=1)
        return PauliSums(self.bits[kept], weights[kept])


def add(parts: Sequence[PauliSums]) -> PauliSums:
    """Add up equal strings, and drop those that cancel."""
    bits = np.concatenate([part.bits for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    if not len(bits):
        return parts[0]
    order = np.lexsort(bits.reshape(len(bits), -1).T)
    bits, weights = bits[order], weights[order]
    starts = np.flatnonzero(np.r_[True, (bits[1:] != bits[:-1]).any(axis=(1, 2))])
    totals = np.add.reduceat(weights, starts)
    totals[abs(totals) < _ROUNDING * np.add.reduceat(abs(weights), starts)] = 0
    kept = totals.any(axis=1)
    return PauliSums(bits[starts[kept]], totals[kept])


def anticommuting(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Which strings of two arrays of bits anticommute, with axes (left, right)."""
    table = np.empty((len(left), len(right)), dtype=bool)
    step = max(_CHUNK // max(right.size, 1), 1)
    for start in range(0, len(left), step):
        rows = left[start : start + step, None]
        crossings = rows[..., 0, :] & right[:, 1] ^ rows[..., 1, :] & right[:, 0]
        table[start : start + step] = np.bitwise_count(np.bitwise_xor.reduce(crossings, -1)) & 1
    return table


def commutator(single: PauliSums, sums: PauliSums, table: np.ndarray) -> PauliSums:
    """``-i [H, C]`` for one sum ``H`` and each sum ``C``, given which strings anticommute."""
    rows, columns = np.nonzero(table)
    left, right = single.bits[rows], sums.bits[columns]
    product = left ^ right
    # A string is i**(number of Ys) X**x Z**z, so this is the power of i in a product: 1 or 3.
    power = _overlap(left, left) + _overlap(right, right) - _overlap(product, product)
    power = (power + 2 * _overlap(right, left)) % 4
    weights = 2 * (2 - power)[:, None] * single.weights[rows] * sums.weights[columns]
    return add([PauliSums(product, weights)])


def _overlap(xs: np.ndarray, zs: np.ndarray) -> np.ndarray:
    return np.bitwise_count(xs[:, 0] & zs[:, 1]).sum(axis=1, dtype=np.int64)


def commuting_layers(terms: Sequence[PauliTerm], num_qubits: int) -> list[CommutingTerms]:
    """Sort terms into few layers, each of terms that commute. Like letters go together."""
    terms = sorted(terms, key=lambda term: (sorted(set(term.letters)), term.qubits, term.letters))
    bits = PauliSums.of(terms, num_qubits).bits
    numbers = np.zeros(len(terms), dtype=int)
    for index in range(len(terms)):
        taken = numbers[:index][anticommuting(bits[index : index + 1], bits[:index])[0]]
        numbers[index] = np.bincount(taken, minlength=taken.max(initial=0) + 2).argmin()
    return [tuple(terms[i] for i in np.flatnonzero(numbers == n)) for n in np.unique(numbers)]
