"""Array types, and the outcome counts that pass from execution to reconstruction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def sum_by(index: IntArray, values: NDArray[Any], size: int) -> FloatArray:
    """Add up the entries of ``values``, along its first axis, that share an index."""
    total = np.zeros((size, *values.shape[1:]))
    if total.size == size:
        total.reshape(-1)[:] = np.bincount(index, values.reshape(-1), size)
    elif len(index):
        if (np.diff(index) < 0).any():
            order = np.argsort(index, kind="stable")
            index, values = index[order], values[order]
        starts = np.flatnonzero(np.diff(index, prepend=-1))
        total[index[starts]] = np.add.reduceat(values, starts, axis=0)
    return total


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
        patterns, pattern = distinct_rows(bits)
        _, first, inverse = np.unique(
            rows * len(patterns) + pattern, return_index=True, return_inverse=True
        )
        return cls(rows[first], bits[first], np.bincount(inverse, counts).astype(np.int64))
