"""Product formulas as sequences of exponentials, and a rigorous bound on their error.

A step ``S(s)``, a product of exponentials ``exp(-i a s H_j)``, obeys ``S' = -i F(s) S``, where
each exponential in turn changes ``F`` into ``a H_j + exp(s a L_j) F`` with ``L_j = -i [H_j, .]``.
The step's error is at most the integral of ``|F(s) - H|`` (Appendix VI of the paper). For a
formula of order p, the Taylor polynomial of ``F`` below degree p is just ``H``. So we carry that
polynomial through the exponentials, and add up the norms of the Taylor remainders, which later
exponentials only rotate. Those are nested commutators, and their norms are at most the sums of
their Pauli weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from math import comb, factorial

import numpy as np

from .paulis import CommutingTerms, PauliSums, add, anticommuting, commutator

ORDERS = (1, 2, 4)

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_STAGES = {2: [1.0], 4: [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]}
_MAX_WORK = 4_000_000
"""Words of Pauli products that one bound may take, which is a few seconds."""
_COMPARISONS_PER_PRODUCT = 64


def exponentials(num_layers: int, order: int, steps: int = 1) -> list[tuple[int, float]]:
    """The layer and the duration, in steps, of each exponential. Neighbours are merged."""
    layers = range(num_layers)
    if order == 1:
        step = [(layer, 1.0) for layer in layers]
    else:
        step = [(layer, a / 2) for a in _STAGES[order] for layer in [*layers, *layers[::-1]]]
    runs = groupby(step * steps, key=lambda item: item[0])
    return [(layer, sum(a for _, a in run)) for layer, run in runs]


@lru_cache(maxsize=64)
def error_constant(layers: tuple[CommutingTerms, ...], num_qubits: int, order: int) -> float:
    """A ``c`` such that a step of length ``s`` errs by at most ``c |s|**(order + 1)`` in norm."""
    if len(layers) < 2:
        return 0.0
    sums = [PauliSums.of(layer, num_qubits) for layer in layers]
    remainder = _by_commutators(sums, order)
    return (_by_norms(sums, order) if remainder is None else remainder) / (order + 1)


def _by_commutators(layers: Sequence[PauliSums], order: int) -> float | None:
    """Bound ``|F(s) - H| / |s|**order``, unless the commutators grow too long."""
    lowest = np.eye(1, order)
    polynomial, remainder, work = layers[0] @ (0 * lowest), 0.0, 0.0
    for index, a in exponentials(len(layers), order):
        layer = layers[index] @ np.array([[a]])
        nested, parts, tails = polynomial, [polynomial, layer @ lowest], []
        for depth in range(1, order + 1):
            work += len(layer.bits) * nested.bits.size / _COMPARISONS_PER_PRODUCT
            if work > _MAX_WORK:
                return None
            table = anticommuting(layer.bits, nested.bits)
            if (work := work + np.count_nonzero(table) * layer.bits.shape[2]) > _MAX_WORK:
                return None
            # Column k comes from the polynomial's degree k, and now has the degree k + depth.
            nested, last = commutator(layer, nested, table), order - depth
            tails.append(nested @ np.outer(np.eye(last + 1)[last], _kernel(depth, order)))
            nested = nested @ np.eye(last + 1, last)
            parts.append(nested @ (np.eye(last, order, depth) / factorial(depth)))
        polynomial = add(parts)
        remainder += float(abs(add(tails).weights).sum()) / order
    return remainder


def _kernel(depth: int, order: int) -> list[float]:
    """The kernel ``v**(depth - 1) / (depth - 1)!`` of a Taylor remainder, in Bernstein's basis.

    Those polynomials are positive and have the integral ``1 / order``, so remainders of different
    depths can cancel before their norm is taken.
    """
    power = depth - 1
    return [comb(i, power) / comb(order - 1, power) / factorial(power) for i in range(order)]


def _by_norms(layers: Sequence[PauliSums], order: int) -> float:
    """The same with ``|[H, C]| <= 2 |H| |C|``: far looser, but it takes no time."""
    norms = np.zeros(order + 1)
    factorials = [factorial(depth) for depth in range(order + 1)]
    for index, a in exponentials(len(layers), order):
        size = abs(a * layers[index].weights).sum()
        norms = np.convolve(norms, (2 * size) ** np.arange(order + 1) / factorials)[: order + 1]
        norms[0] += size
    return float(norms[order])
