"""One fragment's outcomes, and the tensor that they give.

A shot in row r, of basis b, gives an event ``e_k`` at each port k and bits x on the sites. With
``M_k`` the table of port k, ``a[s, b]`` the share of basis b in string s, and ``s(x)`` the string's
eigenvalue, the estimate is

    T[s, i_1, ...] = sum over r of mean over its shots of a[s, b] s(x) prod_k M_k[i_k, e_k].
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray, Tally, gathering, spans, sum_by
from ..common.letters import BASIS_BITS, EIGENVALUES
from ..cuts.ports import measuring_ports
from .tomography import Pooling, Tomography, transform

CHUNK = 2**21
"""Numbers worked on at once, which bounds the scratch memory at 16 MiB."""
_KEPT, _FEW = 2**15, 3
"""Entries and strings up to which a block keeps its matrix, as making one is then the work."""


@dataclass(frozen=True)
class Block:
    """The outcomes in one basis.

    Attributes:
        strings: Those that the basis measures.
        rows: Each outcome's variant and setting, as one number.
        cells: Each outcome's variant and cell, as one number below ``size``.
        values: Axes (string that the basis measures, outcome).
        shots: Of each row.
    """

    strings: IntArray
    rows: IntArray
    cells: IntArray
    counts: IntArray
    values: np.ndarray
    shots: FloatArray
    size: int

    @cached_property
    def by_row(self) -> sparse.csc_array:
        """Adds up the outcomes of each row."""
        return gathering(self.rows, np.ones(len(self.rows)), len(self.shots))

    def matrices(self, values: np.ndarray) -> Iterator[tuple[slice, Any]]:
        """For some outcomes at a time, their values in a matrix ((string, cell), outcome)."""
        if values is self.values and values.size <= _KEPT and len(values) <= _FEW:
            yield slice(None), self._whole
            return
        for span in spans(len(self.rows), CHUNK // len(values)):
            yield span, self._matrix(values, span)

    @cached_property
    def _whole(self) -> Any:
        return self._matrix(self.values, slice(None))

    def _matrix(self, values: np.ndarray, span: slice) -> Any:
        if self.size == 1:
            return values[:, span].astype(float, copy=False)
        places = self.cells[span, None] + self.size * np.arange(len(values))
        return gathering(places, values[:, span].T, self.size * len(values))

    def sums(self, weights: np.ndarray, values: np.ndarray | None = None) -> FloatArray:
        """Of the values, by weights with the axes (outcome, any). Axes (string, cell, any)."""
        values = self.values if values is None else values
        total = sum(matrix @ weights[span] for span, matrix in self.matrices(values))
        return np.reshape(total, (len(values), self.size, -1))

    @cached_property
    def means(self) -> FloatArray:
        return self.sums((self.counts / self.shots[self.rows])[:, None])

    def moments(self) -> tuple[FloatArray, FloatArray]:
        """The sums over the shots of each value and of its square. Axes (string, cell)."""
        first = self.sums(counts := self.counts[:, None].astype(float))[..., 0]
        if self.values.dtype == np.int8 and self.values.all():
            return first, sum_by(self.cells, self.counts, self.size)[None]
        return first, self.sums(counts, self.values**2)[..., 0]

    def kicks(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Random changes of the outcomes' frequencies, as large as their noise, in columns.

        The counts of a row with k distinct outcomes move in k - 1 dimensions. The move has a
        random direction and the fixed length sqrt(k - 1), so few replicas give a steady mean.
        """
        roots, shots = np.sqrt(self.counts)[:, None], self.shots[:, None]
        kicks = rng.standard_normal((len(roots), count))
        kicks -= roots * (self.by_row @ (roots * kicks) / shots).take(self.rows, axis=0)
        scales = (np.bincount(self.rows)[:, None] - 1) / np.maximum(shots * (shots - 1), 1)
        scales = np.sqrt(scales / (self.by_row @ kicks**2 + 1e-300))
        return roots * kicks * scales.take(self.rows, axis=0)


class Sample:
    """A fragment's tally, ready to be weighed.

    Args:
        variants: Axes (variant, sampled port): the settings that were drawn.
        tails: For each port that was measured in place of a site, the value of each letter on that
            site, with axes (letter, outcome).
        flips: Axes (column of the tally, true bit): the chance of reading the other bit, to be
            undone. Each function of a bit is replaced by one that is right on average.

    Attributes:
        shots: Axes (basis, variant, setting).
    """

    def __init__(
        self,
        tomography: Tomography,
        tally: Tally,
        variants: IntArray,
        tails: Mapping[int, FloatArray],
        flips: FloatArray | None = None,
    ) -> None:
        self.tomography, self._tails = tomography, tails
        self._corrections = None if flips is None else _corrections(flips)
        shape = (tomography.num_bases, len(variants), len(tomography.settings))
        self.shots = sum_by(tally.rows, tally.counts, math.prod(shape)).reshape(shape)
        per_basis, num_ports = shape[1] * shape[2], len(tomography.ports)
        bases, rows = np.divmod(tally.rows, per_basis)
        variant, setting = np.divmod(rows, shape[2])
        # 2 stands for a column that gives no factor in this row.
        states = np.array(tally.bits[:, num_ports:].T, dtype=np.uint8, order="C")
        if tomography.num_sampled:
            unmeasured = ~measuring_ports(tomography.sampled, variants).T
            states[: tomography.num_sampled][unmeasured[:, variant]] = 2
        for port, site in tomography.tail_sites.items():
            states[tomography.num_sampled + site, tomography.measuring[:, port][setting]] = 2
        cells = tomography.cells(setting, tally.bits[:, :num_ports])
        cells += variant * tomography.num_cells
        bounds, size = bases.searchsorted(np.arange(shape[0] + 1)), shape[1] * tomography.num_cells
        self.blocks = []
        for basis, strings in enumerate(tomography.covered):
            span = slice(bounds[basis], bounds[basis + 1])
            values, shots = self._values(strings, states[:, span]), self.shots[basis].ravel()
            self.blocks.append(
                Block(strings, rows[span], cells[span], tally.counts[span], values, shots, size)
            )

    def _values(self, strings: IntArray, states: np.ndarray) -> np.ndarray:
        """``s(x)`` with axes (string, outcome), from bits with axes (column, outcome)."""
        letters = self.tomography.strings[strings]
        kind = np.int8 if self._corrections is None else np.float64
        values = np.ones((len(strings), states.shape[1]), dtype=kind)
        if kind is np.int8 and letters.max(initial=0) <= BASIS_BITS and values.size <= CHUNK:
            ones = (letters > 0).astype(np.float32) @ (states == 1).astype(np.float32)
            return values - 2 * (ones.astype(np.int32) & 1).astype(np.int8)
        for column in np.flatnonzero(letters.any(axis=0)).tolist():
            table = np.ones((len(EIGENVALUES), 3), dtype=kind)
            table[:, :2] = self._corrected(EIGENVALUES, len(self.tomography.ports) + column)
            for letter in set(letters[:, column].tolist()) - {0}:
                values[letters[:, column] == letter] *= table[letter].take(states[column])
        return values

    def _corrected(self, function: FloatArray, column: int) -> FloatArray:
        return function if self._corrections is None else function @ self._corrections[column]

    def tables(self, pooling: Pooling, strings: IntArray | slice = slice(None)) -> list[FloatArray]:
        """For each port, axes (string or just one, index, event), after any of the pooling's."""
        tomography, ports = self.tomography, self.tomography.ports
        tables = [tomography.table(n, own[..., None, :]) for n, own in enumerate(pooling.ports)]
        for number, (port, leader) in enumerate(zip(ports, tomography.leaders, strict=True)):
            if number not in tomography.tail_sites and self._corrections is None:
                continue
            table, measuring = tables[leader], port.measures(ports[leader].events)
            if number in tomography.tail_sites and measuring.any():
                column = tomography.num_sampled + tomography.tail_sites[number]
                values = self._tails[number][tomography.strings[strings, column]]
                factors = np.where(measuring, values[:, np.arange(len(measuring)) % 2], 1)
                table = tables[leader] = table * factors[:, None]
            if self._corrections is not None:
                pairs = table[..., measuring].reshape(*table.shape[:-1], -1, 2)
                corrected = self._corrected(pairs, number)
                table[..., measuring] = corrected.reshape(*table.shape[:-1], -1)
        return tables

    def tensor(self, pooling: Pooling) -> FloatArray:
        """Axes (string, variant, index of each port)."""
        return self._tensors([block.means for block in self.blocks], pooling)[:, 0]

    def shrunk(self, tensor: FloatArray, pseudo_shots: float) -> FloatArray:
        """The tensor as if each basis had more shots, half at each end of every string's range.

        ``T[s] + a (midpoint[s] T[identity] - T[s])``, where ``a = pseudo / (pseudo + shots[s])``.
        """
        shots = self.tomography.covers @ self.shots.sum(axis=(1, 2))
        pull = np.multiply.outer(self.tomography.midpoints, tensor[0]) - tensor
        return tensor + (pull.T * pseudo_shots / (pseudo_shots + shots)).T

    def noise(self, pooling: Pooling, count: int, rng: np.random.Generator) -> FloatArray:
        """Random tensors with mean 0 and the covariance of the estimate, by a wild bootstrap.

        Axes (string, replica, variant, index of each port).
        """
        sizes = (max(len(own.rows), own.size * len(self.tomography.strings)) for own in self.blocks)
        step, parts = max(CHUNK // max(sizes), 1), []
        for start in range(0, count, step):
            sums = (own.sums(own.kicks(min(step, count - start), rng)) for own in self.blocks)
            parts.append(self._tensors(sums, pooling))
        return np.concatenate(parts, axis=1)

    def _tensors(self, by_basis: Any, pooling: Pooling) -> FloatArray:
        """From each basis's :meth:`Block.sums` to the axes (string, any, variant, indices)."""
        tomography, shares = self.tomography, self.tomography.shares(pooling)
        for basis, (block, own) in enumerate(zip(self.blocks, by_basis, strict=True)):
            if not basis:
                means = np.zeros((len(shares), own.shape[2], block.size))
            means[block.strings] += shares[block.strings, basis, None, None] * own.mT
        flat = means.reshape(len(means), -1, tomography.num_cells)
        tensors = transform(flat, self.tables(pooling)).mT
        return tensors.reshape(*means.shape[:2], self.shots.shape[1], *tomography.shape)

    @cached_property
    def moments(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Over all the bases that measure a string, at each noise factor.

        Returns:
            The sums of its value and of the square, with axes (string, factor, variant, cell); and
            the shots, with axes (string, factor, variant, setting).
        """
        tomography, folds = self.tomography, len(self.tomography.fold_weights)
        shape = (len(tomography.strings), folds, self.shots.shape[1], -1)
        first, second = np.zeros((2, *shape[:2], self.blocks[0].size))
        for basis, block in enumerate(self.blocks):
            for total, own in zip((first, second), block.moments(), strict=True):
                total[block.strings, basis * folds // len(self.blocks)] += own
        shots = over_bases(tomography.covers, self.shots, folds)
        return first.reshape(shape), second.reshape(shape), shots


def over_bases(weights: np.ndarray, array: FloatArray, folds: int) -> FloatArray:
    """From the axes (string, basis) and (basis, ...) to (string, noise factor, ...)."""
    by_fold = weights.reshape(len(weights), folds, -1).swapaxes(0, 1)
    sums = by_fold @ array.reshape(folds, by_fold.shape[2], -1)
    return sums.swapaxes(0, 1).reshape(len(weights), folds, *array.shape[1:])


def _corrections(flips: FloatArray) -> FloatArray:
    """Axes (column, true bit, read bit): the transposed inverse of each confusion matrix."""
    zero, one = flips.T
    inverse = np.array([[1 - one, -one], [-zero, 1 - zero]]) / (1 - zero - one)
    return inverse.transpose(2, 0, 1)
