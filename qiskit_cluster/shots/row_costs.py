"""The linear map from the noise of each row to each observable's variance.

A small one is an array. A large one stays in factors: thousands of observables times thousands of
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
"""An array or a ``LinearOperator``, with axes (observable, row)."""
_DENSE = 2**19
"""Entries up to which an array is the quicker."""


class Part(NamedTuple):
    """What the rows of one fragment add to the variances of some observables.

    Attributes:
        start: The fragment's first row.
        variances: Axes (observable, group, setting).
        shares: Axes (observable, basis), to be squared, where a group is several bases.
    """

    observables: IntArray
    start: int
    variances: FloatArray
    shares: FloatArray | None = None

    def factors(self) -> tuple[slice, FloatArray]:
        """Its rows, and the squared shares with axes (group, observable, basis in the group)."""
        count, groups, settings = self.variances.shape
        squares = np.ones((count, groups)) if self.shares is None else self.shares**2
        rows = slice(self.start, self.start + squares.shape[1] * settings)
        return rows, squares.reshape(count, groups, -1).swapaxes(0, 1)


def as_costs(parts: Sequence[Part], shape: tuple[int, int]) -> Costs:
    pieces = [(own.observables, *own.factors(), own.variances.swapaxes(0, 1)) for own in parts]
    if shape[0] * shape[1] <= _DENSE:
        matrix = np.zeros(shape)
        for observables, rows, squares, variances in pieces:
            entries = (squares[..., None] * variances[:, :, None]).swapaxes(0, 1)
            matrix[observables, rows] = entries.reshape(len(observables), -1)
        return matrix

    def forward(noise: FloatArray) -> FloatArray:
        total = np.zeros(shape[0])
        for observables, rows, squares, variances in pieces:
            each = variances @ noise[rows].reshape(len(squares), squares.shape[2], -1).mT
            total[observables] += (each * squares).sum(axis=(0, 2))
        return total

    def backward(weights: FloatArray) -> FloatArray:
        total = np.zeros(shape[1])
        for observables, rows, squares, variances in pieces:
            total[rows] += ((squares * weights[observables, None]).mT @ variances).ravel()
        return total

    return LinearOperator(shape, forward, backward, dtype=float)


def scaled(costs: Costs, factors: FloatArray) -> Costs:
    """Times a factor for each observable."""
    if isinstance(costs, np.ndarray):
        return factors[:, None] * costs
    return aslinearoperator(sparse.diags_array(factors)) @ costs
