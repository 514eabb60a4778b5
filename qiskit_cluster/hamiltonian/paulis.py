"""Sums of Pauli strings as packed bits, with the commutator that the error bound needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_CHUNK = 2**20
"""The number of 64-bit words that are compared at once, which bounds the scratch memory."""
_ROUNDING = 1e-13
"""A sum below this share of the sizes of its summands is taken to have cancelled."""


class PauliTerm(NamedTuple):
    """A real multiple of a Pauli string, as in ``SparsePauliOp.to_sparse_list``."""

    letters: str
    qubits: tuple[int, ...]
    weight: float


CommutingTerms = tuple[PauliTerm, ...]
"""A layer of terms that commute, so that they can be exponentiated one by one without error."""


@dataclass(frozen=True)
class PauliSums:
    """Several real sums over one list of Pauli strings.

    Attributes:
        bits: The X bits and the Z bits of the strings, packed into 64-bit words, with axes
            (string, X or Z, word). Both bits are set for a Y.
        weights: The coefficients, with axes (string, sum).
    """

    bits: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_terms(cls, terms: Sequence[PauliTerm], num_qubits: int) -> PauliSums:
        """Pack some terms as a single sum."""
        num_words = (num_qubits + 63) // 64
        bits = np.zeros((len(terms), 2, num_words), dtype=np.uint64)
        for string, term in zip(bits, terms, strict=True):
            for letter, qubit in zip(term.letters, term.qubits, strict=True):
                flags = np.array([letter != "Z", letter != "X"], dtype=np.uint64)
                string[:, qubit // 64] |= flags << np.uint64(qubit % 64)
        return cls(bits, np.array([term.weight for term in terms]).reshape(-1, 1))

    def __matmul__(self, matrix: np.ndarray) -> PauliSums:
        """Return linear combinations of the sums, by a matrix with axes (old sum, new sum)."""
        weights = self.weights @ matrix
        kept = weights.any(axis=1)
        return PauliSums(self.bits[kept], weights[kept])


def add(parts: Sequence[PauliSums]) -> PauliSums:
    """Add the parts sum by sum, merging equal strings and dropping those that cancel."""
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
    """Find which strings of one list anticommute with which of another.

    Args:
        left: The first list, packed as in ``PauliSums.bits``.
        right: The second list, packed in the same way.

    Returns:
        A table of booleans, with axes (left string, right string).
    """
    table = np.empty((len(left), len(right)), dtype=bool)
    chunk_size = max(_CHUNK // max(right.size, 1), 1)
    for start in range(0, len(left), chunk_size):
        chunk = left[start : start + chunk_size, None]
        crossings = chunk[..., 0, :] & right[:, 1] ^ chunk[..., 1, :] & right[:, 0]
        parities = np.bitwise_count(np.bitwise_xor.reduce(crossings, -1)) & 1
        table[start : start + chunk_size] = parities
    return table


def commutator(single: PauliSums, sums: PauliSums, table: np.ndarray) -> PauliSums:
    """Return ``-i [H, C]`` for one sum ``H`` and each of several sums ``C``.

    Args:
        single: The sum ``H``.
        sums: The sums ``C``.
        table: What :func:`anticommuting` gives for the strings of ``single`` and ``sums``.
    """
    left_indices, right_indices = np.nonzero(table)
    left, right = single.bits[left_indices], sums.bits[right_indices]
    product = left ^ right
    # A string is i**(number of Ys) X**x Z**z, so this is the power of i in a product: 1 or 3.
    power = _overlap(left, left) + _overlap(right, right) - _overlap(product, product)
    power = (power + 2 * _overlap(right, left)) % 4
    weights = 2 * (2 - power)[:, None] * single.weights[left_indices] * sums.weights[right_indices]
    return add([PauliSums(product, weights)])


def _overlap(x_strings: np.ndarray, z_strings: np.ndarray) -> np.ndarray:
    """Count, for each pair of strings, the qubits with an X bit in one and a Z bit in the other."""
    return np.bitwise_count(x_strings[:, 0] & z_strings[:, 1]).sum(axis=1, dtype=np.int64)


def commuting_layers(terms: Sequence[PauliTerm], num_qubits: int) -> list[CommutingTerms]:
    """Sort terms greedily into few layers, each of terms that commute.

    Each term goes into the first layer that it commutes with. Terms with the same letters are taken
    one after another, so that they tend to share a layer.
    """
    terms = sorted(terms, key=lambda term: (sorted(set(term.letters)), term.qubits, term.letters))
    bits = PauliSums.from_terms(terms, num_qubits).bits
    layer_of = np.zeros(len(terms), dtype=int)
    for index in range(len(terms)):
        clashes = anticommuting(bits[index : index + 1], bits[:index])[0]
        blocked = layer_of[:index][clashes]
        layer_of[index] = np.bincount(blocked, minlength=blocked.max(initial=0) + 2).argmin()
    return [
        tuple(terms[index] for index in np.flatnonzero(layer_of == layer))
        for layer in np.unique(layer_of)
    ]
