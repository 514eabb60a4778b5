"""Find the parities of measured bits that settle the values of some strings.

A shot that is wanted only for those values need not be drawn in full: any bits with the same
parities will do. A set of bits is written as an integer mask, and a *flip* is a mask that is added
to an outcome modulo 2.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...common.arrays import IntArray
from ...common.letters import BASIS_BITS, is_measured


def parity_masks(strings: IntArray, basis: IntArray) -> list[int]:
    """Return the sets of bits whose parities settle every string that a basis measures.

    Args:
        strings: Letters, with axes (string, site).
        basis: The Pauli that is measured at each site.

    Returns:
        For each measured string, a mask of the sites of its Paulis; then a mask of one bit for each
        site at which any of those strings has a projector.
    """
    measured = strings[is_measured(strings & BASIS_BITS, basis)]
    site_masks = 1 << np.arange(len(basis))
    is_projector = measured > BASIS_BITS
    is_pauli = (measured > 0) & ~is_projector
    return [*(is_pauli @ site_masks), *site_masks[is_projector.any(axis=0)]]


def classes(masks: Iterable[int], num_bits: int) -> tuple[list[int], list[int]]:
    """Split the outcomes of some bits into classes that agree in the parity of every mask.

    The masks are reduced by Gaussian elimination modulo 2.

    Returns:
        The flips that lead from one class to another, each of a single bit, and the flips that stay
        within a class. Each outcome is exactly one sum of flips from the two lists, modulo 2.
    """
    by_pivot: dict[int, int] = {}
    for mask in map(int, masks):
        for pivot, other in by_pivot.items():
            mask ^= other if mask & pivot else 0
        lowest_bit = mask & -mask
        if lowest_bit:
            by_pivot = {
                pivot: other ^ mask if other & lowest_bit else other
                for pivot, other in by_pivot.items()
            }
            by_pivot[lowest_bit] = mask
    free_bits = [1 << position for position in range(num_bits) if 1 << position not in by_pivot]
    within = [bit + sum(pivot for pivot in by_pivot if by_pivot[pivot] & bit) for bit in free_bits]
    return sorted(by_pivot), within


def sums(flips: Iterable[int]) -> IntArray:
    """Return every sum of some flips, modulo 2. Entry ``n`` has flip ``i`` if ``n`` has bit i."""
    totals = np.zeros(1, dtype=np.int64)
    for flip in flips:
        totals = np.concatenate([totals, totals ^ flip])
    return totals
