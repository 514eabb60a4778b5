"""The parities of measured bits that settle the values of some strings.

Sets of bits are integers. A shot that is wanted only for those values need not be drawn in full:
any bits with the same parities will do.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...common.arrays import IntArray
from ...common.letters import BASIS_BITS


def telling_sets(strings: IntArray, basis: IntArray) -> list[int]:
    """For the strings that a basis measures: the bits of their Paulis, and each projector's bit."""
    letters = strings & BASIS_BITS
    covered = strings[((letters == 0) | (letters == basis)).all(axis=1)]
    values, is_projector = 1 << np.arange(len(basis)), covered > BASIS_BITS
    return [*(((covered > 0) & ~is_projector) @ values), *values[is_projector.any(axis=0)]]


def classes(sets: Iterable[int], size: int) -> tuple[list[int], list[int]]:
    """Split the outcomes of some bits into classes that agree in the parity of every set.

    Returns:
        Flips that lead from one class to another, and flips that stay within a class. Each outcome
        is one sum of them, modulo 2.
    """
    reduced: dict[int, int] = {}
    for own in map(int, sets):
        for pivot, other in reduced.items():
            own ^= other if own & pivot else 0
        if pivot := own & -own:
            reduced = {p: other ^ own if other & pivot else other for p, other in reduced.items()}
            reduced[pivot] = own
    free = [1 << bit for bit in range(size) if 1 << bit not in reduced]
    return sorted(reduced), [bit + sum(p for p in reduced if reduced[p] & bit) for bit in free]


def sums(flips: Iterable[int]) -> IntArray:
    """Every sum of some flips, modulo 2, with the first changing fastest."""
    found = np.zeros(1, dtype=np.int64)
    for flip in flips:
        found = np.concatenate([found, found ^ flip])
    return found
