"""Array types, and the outcome counts that pass from execution to reconstruction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.integer[Any]]
FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]


def distinct_rows(table: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """Find the distinct rows of a table of booleans or small non-negative integers.

    Returns:
        The position of one copy of each distinct row, and which of those each row equals.
    """
    packed = np.packbits(table, axis=1) if table.dtype == bool else table.astype(np.uint8)
    padded = np.zeros((len(table), -(-max(packed.shape[1], 1) // 8) * 8), dtype=np.uint8)
    padded[:, : packed.shape[1]] = packed
    keys = padded.view(np.uint64 if padded.shape[1] == 8 else f"V{padded.shape[1]}")
    _, first, inverse = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    return first, inverse


def binary_exponents(array: FloatArray) -> IntArray:
    """Return the power of two that is just above the largest size in each of an array's rows.

    Dividing by it rounds nothing, so it can keep a long product in range without changing it.
    """
    return np.frexp(abs(array).reshape(len(array), -1).max(axis=1))[1]


def spans(count: int, step: int) -> list[slice]:
    """Cover a length in steps, each of at least 1."""
    return [slice(start, start + max(step, 1)) for start in range(0, count, max(step, 1))]


def sum_by(index: IntArray, values: NDArray[Any], size: int) -> FloatArray:
    """Add up the entries of ``values``, along its first axis, that share an index."""
    if (width := math.prod(values.shape[1:])) == 1:
        total = np.bincount(index, values.reshape(-1), size).astype(float, copy=False)
    else:
        total = gathering(index, np.ones(len(index)), size) @ values.reshape(len(index), width)
    return total.reshape(size, *values.shape[1:])


def gathering(index: IntArray, weights: NDArray[Any], size: int) -> sparse.csc_array:
    """The matrix whose column j has ``weights[j]`` in the rows ``index[j]``, one or several."""
    each = math.prod(index.shape[1:])
    starts = each * np.arange(len(index) + 1)
    data = weights.astype(float, order="C", copy=False).ravel()
    return sparse.csc_array((data, index.ravel(), starts), shape=(size, len(index)))


def _rows_of(matrix: sparse.csr_array) -> IntArray:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def row_squares(matrix: sparse.csr_array) -> FloatArray:
    """The sum of the squares in each row."""
    return sum_by(_rows_of(matrix), matrix.data**2, matrix.shape[0])


def scaled_rows(matrix: sparse.csr_array, factors: FloatArray) -> sparse.csr_array:
    """Times a factor for each row, and without explicit zeros."""
    scaled = matrix.copy()
    scaled.data *= factors[_rows_of(matrix)]
    scaled.eliminate_zeros()
    return scaled


@dataclass(frozen=True)
class Tally:
    """How often each outcome of a fragment came up in each row of settings.

    Attributes:
        rows: The row that gave each outcome.
        bits: Axes (outcome, column): the fragment's ports, then its sites. A port that did not
            measure reads 0.
        counts: The shots that gave each outcome.
    """

    rows: IntArray
    bits: BoolArray
    counts: IntArray

    @classmethod
    def merge(cls, tallies: Sequence[Tally]) -> Tally:
        """Add tallies over the same rows, listing each outcome of each row once."""
        rows = np.concatenate([tally.rows for tally in tallies]).astype(np.int64)
        bits = np.concatenate([tally.bits for tally in tallies])
        counts = np.concatenate([tally.counts for tally in tallies])
        if int(rows.max(initial=0)).bit_length() + bits.shape[1] < 63:
            keys = rows << bits.shape[1] | bits @ (1 << np.arange(bits.shape[1]))
        else:
            patterns, pattern = distinct_rows(bits)
            keys = rows * len(patterns) + pattern
        order = np.argsort(keys, kind="stable")
        is_first = np.ones(len(order), dtype=bool)
        is_first[1:] = (keys := keys[order])[1:] != keys[:-1]
        starts = is_first.nonzero()[0]
        counts = np.add.reduceat(counts[order], starts).astype(np.int64)
        return cls(rows[order[starts]], bits.take(order[starts], axis=0), counts)
