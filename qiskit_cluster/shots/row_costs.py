"""The linear map from one over each row's shots to each observable's variance.

A small map is an array. A large one stays in factors: thousands of observables times thousands of
rows would take more memory than all the shots.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..common.arrays import FloatArray, IntArray

Costs = Any
"""Costs are an array or a ``LinearOperator``, with axes (observable, row)."""
_DENSE = 2**19
"""Up to this many entries, an array is quicker than the factors."""


class CostBlock(NamedTuple):
    """What one shot in each row of one fragment adds to the variances of some observables.

    Attributes:
        observables: The numbers of the observables.
        first_row: The number of the fragment's first row.
        variances: The variance of one shot, with axes (observable, group of bases, setting).
        shares: Where a group is several bases, the weight of each, with axes (observable, basis).
            A row's cost is its group's variance times the square of its basis's weight.
    """

    observables: IntArray
    first_row: int
    variances: FloatArray
    shares: FloatArray | None = None

    def factors(self) -> tuple[slice, FloatArray, FloatArray]:
        """Return the block's rows, and the two factors of its costs.

        Returns:
            The span of the rows; the squared shares, with axes (group, observable, basis in the
            group); and the variances, with axes (group, observable, setting).
        """
        num_observables, num_groups, num_settings = self.variances.shape
        squares = np.ones((num_observables, num_groups)) if self.shares is None else self.shares**2
        rows = slice(self.first_row, self.first_row + squares.shape[1] * num_settings)
        squared_shares = squares.reshape(num_observables, num_groups, -1).swapaxes(0, 1)
        return rows, squared_shares, self.variances.swapaxes(0, 1)


def assemble_costs(blocks: Sequence[CostBlock], shape: tuple[int, int]) -> Costs:
    """Return the costs that consist of some blocks which do not overlap, and are 0 elsewhere.

    Args:
        blocks: The blocks.
        shape: The numbers of observables and of rows.
    """
    num_observables, num_rows = shape
    factored = [(block.observables, *block.factors()) for block in blocks]
    if num_observables * num_rows <= _DENSE:
        matrix = np.zeros(shape)
        for observables, rows, squared_shares, variances in factored:
            entries = (squared_shares[..., None] * variances[:, :, None]).swapaxes(0, 1)
            matrix[observables, rows] = entries.reshape(len(observables), -1)
        return matrix

    def multiply(inverse_shots: FloatArray) -> FloatArray:
        total = np.zeros(num_observables)
        for observables, rows, squared_shares, variances in factored:
            num_groups, _, bases_per_group = squared_shares.shape
            by_basis = variances @ inverse_shots[rows].reshape(num_groups, bases_per_group, -1).mT
            total[observables] += (by_basis * squared_shares).sum(axis=(0, 2))
        return total

    def multiply_transposed(weights: FloatArray) -> FloatArray:
        total = np.zeros(num_rows)
        for observables, rows, squared_shares, variances in factored:
            total[rows] += ((squared_shares * weights[observables, None]).mT @ variances).ravel()
        return total

    return LinearOperator(shape, multiply, multiply_transposed, dtype=float)


def scale_costs(costs: Costs, factors: FloatArray) -> Costs:
    """Return the costs multiplied by a factor for each observable."""
    if isinstance(costs, np.ndarray):
        return factors[:, None] * costs
    return aslinearoperator(sparse.diags_array(factors)) @ costs
