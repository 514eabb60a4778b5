"""A fragment's environments, and the spread of the weights that they give its shots.

With the names of :mod:`.sample`, ``<E, T> = sum over r of mean(w)``, where each shot has the weight

    w = sum over s and i of E[s, i_1, ...] a[s, b] s(x) prod_k M_k[i_k, e_k],

and, as rows are independent, its variance is ``sum over r of var(w) / shots[r]``.

Arrays over rows have the axes (observable, version, group, variant, setting). A *group* is a basis,
or all the bases that serve alike. The *versions* are first the environment at the estimated
tensors. Unless that is a constant, then comes the one at the shrunk tensors, and then its change
under each replica of the tensors' noise.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import FloatArray, IntArray, spans
from .sample import CHUNK, Sample, over_bases
from .tomography import Pooling, transform

ROWS = (-3, -2, -1)
"""The axes (group, variant, setting)."""


class Spread(NamedTuple):
    """How the weights vary within each row.

    Attributes:
        squares: The sum of the squared deviations from the row's mean.
        coin: The variance that one shot would have if every bit were a fair coin.
    """

    squares: FloatArray
    coin: FloatArray


def by_version(array: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Split a second axis of versions: estimated, shrunk, mean of the replicas."""
    replicas = array[:, 2:].sum(axis=1) / max(array.shape[1] - 2, 1)
    return array[:, 0], array[:, :2][:, -1], replicas


@dataclass(frozen=True)
class Environment(ABC):
    """The derivative of some observables by a fragment's tensor.

    Attributes:
        observables: Their numbers.
        array: Ends in the axes (observable, version, variant, all the ports' indices in one).
    """

    strings: IntArray
    observables: IntArray
    array: FloatArray

    def with_versions(self, versions: IntArray, factors: FloatArray) -> Self:
        return replace(self, array=self.array[..., versions, :, :] * factors[:, None, None])

    @abstractmethod
    def only(self, chosen: IntArray) -> Self:
        """For some of the observables, by their positions."""

    @abstractmethod
    def sizes(self) -> FloatArray:
        """The sum of squares, without the tensor's entry that is exactly 1. For each version."""

    @abstractmethod
    def against(self, tensor: FloatArray) -> FloatArray:
        """``<E, T>`` for each observable, in the first version."""

    @abstractmethod
    def spread(self, sample: Sample, pooling: Pooling) -> Spread:
        """With a further axis in front if the pooling's ports have one."""

    @abstractmethod
    def shots(self, sample: Sample) -> FloatArray:
        """Behind each row's spread."""

    @abstractmethod
    def shares(self, sample: Sample, pooling: Pooling) -> FloatArray | None:
        """Axes (observable, basis): the a that a group's spread leaves out, if it does."""

    def noise(self, sample: Sample, pooling: Pooling) -> FloatArray:
        """The variance that a row adds to the value, over that of one of its shots."""
        if (shares := self.shares(sample, pooling)) is None:
            return 1 / sample.shots
        return over_bases(shares**2, 1 / sample.shots, len(sample.tomography.fold_weights))[:, None]

    def coherence(self, sample: Sample, pooling: Pooling) -> FloatArray | float:
        """How far one flipped bit can outweigh fair coins, by moving many strings in step.

        For the first two versions.
        """
        return 1.0


class OfTerms(Environment):
    """For observables that are one term each, and so have one of the ``strings`` each.

    A shot's weight is then its cell's times the string's value, whatever the basis. So sums over
    the cells give the spread, and the work does not grow with the shots or the bases.
    """

    def only(self, chosen: IntArray) -> Self:
        return type(self)(self.strings[chosen], self.observables[chosen], self.array[chosen])

    def sizes(self) -> FloatArray:
        squares = self.array**2
        squares[self.strings == 0, ..., 0] = 0
        return squares.sum(axis=(2, 3))

    def against(self, tensor: FloatArray) -> FloatArray:
        first = self.array[:, 0]
        return (first * tensor[self.strings].reshape(first.shape)).sum(axis=(1, 2))

    def shots(self, sample: Sample) -> FloatArray:
        return sample.moments[2][self.strings, None]

    def shares(self, sample: Sample, pooling: Pooling) -> FloatArray:
        return sample.tomography.shares(pooling, self.strings)

    def spread(self, sample: Sample, pooling: Pooling) -> Spread:
        tomography, (count, versions, variants, size) = sample.tomography, self.array.shape
        tables = [table.mT for table in sample.tables(pooling, self.strings)]
        weights = transform(self.array.reshape(count, -1, size), tables).mT
        lead = weights.shape[:-2]
        weights = np.ascontiguousarray(weights).reshape(*lead, versions, 1, variants, -1)
        first, second, shots = (own[self.strings, None] for own in sample.moments)
        by_row = tomography.by_row
        squared = weights**2
        squares = by_row(squared * second) - by_row(weights * first) ** 2 / shots
        coin = by_row(squared)
        if not self.strings.all():
            # Only the identity string has a mean other than zero.
            own = (..., self.strings == 0, *[slice(None)] * 4)
            coin[own] -= by_row(weights[own]) ** 2 / tomography.cells_in_row
        ranges = _half_ranges(sample, self.strings)[:, None, None, None, None]
        coin *= ranges**2 / tomography.cells_in_row
        return Spread(np.maximum(squares, 0), np.maximum(coin, 0))


class OfSums(Environment):
    """For any observables. The array has a first axis of ``strings``, the identity first."""

    def only(self, chosen: IntArray) -> Self:
        array = self.array[:, chosen]
        live = array.reshape(len(array), -1).any(axis=1) | (self.strings == 0)
        return type(self)(self.strings[live], self.observables[chosen], array[live])

    def sizes(self) -> FloatArray:
        others = np.einsum("sovwi,sovwi->ov", self.array[1:], self.array[1:])
        return others + (self.array[0, ..., 1:] ** 2).sum(axis=(2, 3))

    def against(self, tensor: FloatArray) -> FloatArray:
        own = tensor[self.strings].reshape(len(self.strings), *self.array.shape[3:])
        return np.einsum("sowi,swi->o", self.array[:, :, 0], own)

    def shots(self, sample: Sample) -> FloatArray:
        return sample.shots

    def shares(self, sample: Sample, pooling: Pooling) -> None:
        return None

    def spread(self, sample: Sample, pooling: Pooling) -> Spread:
        if pooling.ports and pooling.ports[0].ndim > 1:
            several = (replace(pooling, ports=own) for own in zip(*pooling.ports, strict=True))
            return Spread(
                *map(np.array, zip(*(self.spread(sample, p) for p in several), strict=True))
            )
        tomography, strings = sample.tomography, self.strings
        count, variants, size = len(strings), *self.array.shape[3:]
        array = self.array.reshape(count, -1, variants, size)
        tables = [table.mT for table in sample.tables(pooling, strings)]
        shares = tomography.shares(pooling, strings)
        squares = np.empty((array.shape[1], *sample.shots.shape))
        coin = np.empty_like(squares)
        most = max(count * variants * tomography.num_cells, *(len(b.rows) for b in sample.blocks))
        for span in spans(len(squares), CHUNK // most):
            weights = transform(array[:, span].reshape(count, -1, size), tables)
            # Axes (string, variant, cell, column).
            weights = weights.reshape(count, weights.shape[1], -1, variants).transpose(0, 3, 1, 2)
            squares[span] = np.moveaxis(self._squares(sample, weights, shares), 3, 0)
            coin[span] = self._coin(sample, weights, shares)
        shape = (*self.array.shape[1:3], *sample.shots.shape)
        return Spread(squares.reshape(shape), coin.reshape(shape))

    def _squares(self, sample: Sample, weights: FloatArray, shares: FloatArray) -> FloatArray:
        """Axes (basis, variant, setting, column)."""
        depth = weights.shape[3]
        squares = np.zeros((len(sample.blocks), sample.shots[0].size, depth))
        for basis, block in enumerate(sample.blocks):
            covered = np.flatnonzero(sample.tomography.covers[self.strings, basis])
            values, own = block.values, weights[covered]
            if len(covered) < len(values):
                values = values[block.strings.searchsorted(self.strings[covered])]
            own *= shares[covered, basis, None, None, None]
            each = np.vstack([one.T @ own.reshape(-1, depth) for _, one in block.matrices(values)])
            counted = block.counts[:, None] * each
            squares[basis] = block.by_row @ (counted * each)
            squares[basis] -= (block.by_row @ counted) ** 2 / block.shots[:, None]
        return np.maximum(squares, 0).reshape(*sample.shots.shape, depth)

    def _coin(self, sample: Sample, weights: FloatArray, shares: FloatArray) -> FloatArray:
        """``sum over s of a[s, b]^2 mean(W[s]^2) - (a[0, b] mean(W[0]))^2``, over a row's cells.

        W is E through the tables, and a is taken times half the range of each string.
        """
        tomography = sample.tomography

        def by_row(array: FloatArray) -> FloatArray:
            return tomography.by_row(np.moveaxis(array, 3, 0)) / tomography.cells_in_row

        scales = (shares * _half_ranges(sample, self.strings)[:, None]) ** 2
        second = by_row(np.tensordot(scales, weights**2, (0, 0)))
        return np.maximum(second - scales[0, :, None, None] * by_row(weights[:1]) ** 2, 0)

    def coherence(self, sample: Sample, pooling: Pooling) -> FloatArray:
        """With m the size of each string's weight, it is the largest ``(sum of m over the strings
        on a bit)^2 / (sum of m^2)``, and at least 1. For a projector on k bits that is written as
        a sum of Paulis it is about ``2^k / 4``.
        """
        tomography, strings = sample.tomography, self.strings
        array = self.array[:, :, :2]
        sizes = np.sqrt(np.einsum("sovwi,sovwi->sov", array, array)).reshape(len(strings), -1)
        shares = abs(tomography.shares(pooling, strings))
        shares *= 1 - tomography.midpoints[strings, None]
        found = np.ones((tomography.num_bases, sizes.shape[1]))
        for basis in np.flatnonzero(np.count_nonzero(shares, axis=0) > 1):
            covered = np.flatnonzero(shares[:, basis])
            own = sizes[covered] * shares[covered, basis, None]
            flipped = ((tomography.strings[strings[covered]] > 0).T @ own).max(axis=0)
            found[basis] = np.maximum(flipped**2 / ((own**2).sum(axis=0) + 1e-300), 1)
        return found.T.reshape(*array.shape[1:3], -1, 1, 1)


def _half_ranges(sample: Sample, strings: IntArray) -> FloatArray:
    return np.where(strings > 0, 1 - sample.tomography.midpoints[strings], 1)
