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
"""The lengths of the steps of order 2 that make up one step of each order, after Suzuki."""
_MAX_WORK = 4_000_000
"""The most 64-bit words of Pauli products that one bound may take, which is a few seconds."""
_COMPARISONS_PER_PRODUCT = 64
"""The number of words tested for anticommutation that count as the work of one product."""


def exponentials(num_layers: int, order: int, steps: int = 1) -> list[tuple[int, float]]:
    """List the exponentials of a product formula, in the order in which they are applied.

    Returns:
        The layer and the duration, in steps, of each exponential. Neighbours on the same layer are
        merged.
    """
    layers = range(num_layers)
    if order == 1:
        step = [(layer, 1.0) for layer in layers]
    else:
        there_and_back = [*layers, *layers[::-1]]
        step = [(layer, stage / 2) for stage in _STAGES[order] for layer in there_and_back]
    runs = groupby(step * steps, key=lambda exponential: exponential[0])
    return [(layer, sum(duration for _, duration in run)) for layer, run in runs]


@lru_cache(maxsize=64)
def error_constant(layers: tuple[CommutingTerms, ...], num_qubits: int, order: int) -> float:
    """Return a ``c`` such that a step of length ``s`` errs by at most ``c |s|**(order + 1)``.

    The error is measured in the spectral norm.
    """
    if len(layers) < 2:
        return 0.0
    sums = [PauliSums.from_terms(layer, num_qubits) for layer in layers]
    remainder = _bound_by_commutators(sums, order)
    return (_bound_by_norms(sums, order) if remainder is None else remainder) / (order + 1)


def _bound_by_commutators(layers: Sequence[PauliSums], order: int) -> float | None:
    """Bound ``|F(s) - H| / |s|**order``, or return ``None`` if the commutators grow too long."""
    constant_term = np.eye(1, order)
    # The Taylor polynomial of F, with one sum for each degree below the order. It starts as 0.
    polynomial = layers[0] @ (0 * constant_term)
    remainder = 0.0
    work = 0.0
    for index, duration in exponentials(len(layers), order):
        layer = layers[index] @ np.array([[duration]])
        nested = polynomial
        polynomial_parts = [polynomial, layer @ constant_term]
        remainder_parts = []
        for depth in range(1, order + 1):
            work += len(layer.bits) * nested.bits.size / _COMPARISONS_PER_PRODUCT
            if work > _MAX_WORK:
                return None
            table = anticommuting(layer.bits, nested.bits)
            work += int(np.count_nonzero(table)) * layer.bits.shape[2]
            if work > _MAX_WORK:
                return None
            # Sum k comes from the polynomial's degree k, and now has the degree k + depth. So the
            # last sum has reached the order, and moves to the remainder.
            nested = commutator(layer, nested, table)
            last = order - depth
            to_remainder = np.outer(np.eye(last + 1)[last], _kernel(depth, order))
            remainder_parts.append(nested @ to_remainder)
            nested = nested @ np.eye(last + 1, last)
            polynomial_parts.append(nested @ (np.eye(last, order, depth) / factorial(depth)))
        polynomial = add(polynomial_parts)
        remainder += float(abs(add(remainder_parts).weights).sum()) / order
    return remainder


def _kernel(depth: int, order: int) -> list[float]:
    """Expand the kernel ``v**(depth - 1) / (depth - 1)!`` of a remainder in Bernstein's basis.

    Bernstein's polynomials of degree ``order - 1`` are positive and have the integral
    ``1 / order``, so Taylor remainders of different depths can cancel before their norm is taken.
    """
    power = depth - 1
    return [comb(i, power) / comb(order - 1, power) / factorial(power) for i in range(order)]


def _bound_by_norms(layers: Sequence[PauliSums], order: int) -> float:
    """Bound ``|F(s) - H| / |s|**order`` by ``|[H, C]| <= 2 |H| |C|`` alone.

    That is far looser than working out the commutators, but it takes no time.
    """
    norms = np.zeros(order + 1)
    factorials = [factorial(depth) for depth in range(order + 1)]
    for index, duration in exponentials(len(layers), order):
        size = abs(duration * layers[index].weights).sum()
        norms = np.convolve(norms, (2 * size) ** np.arange(order + 1) / factorials)[: order + 1]
        norms[0] += size
    return float(norms[order])
