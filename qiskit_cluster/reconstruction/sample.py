"""One fragment's outcomes: its estimated tensor, and the spread of the weights of its shots.

A shot in row r, of basis b, gives an event ``e_k`` at each port k and bits x on the sites. With
``M_k`` the table of port k, ``a[s, b]`` the share of basis b in string s, and ``s(x)`` the string's
eigenvalue, the estimate is

    T[s, i_1, ...] = sum over r of mean over its shots of a[s, b] s(x) prod_k M_k[i_k, e_k].

Hence ``<E, T> = sum over r of mean(w)``, where each shot has the weight

    w = sum over s and i of E[s, i_1, ...] a[s, b] s(x) prod_k M_k[i_k, e_k],

and, as rows are independent, its variance is ``sum over r of var(w) / shots[r]``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray, Tally, sum_by
from ..common.letters import EIGENVALUES
from ..cuts.ports import measuring_ports
from .tomography import Pooling, Tomography, transform

_CHUNK = 2**21
"""Numbers worked on at once, which bounds the scratch memory at 16 MiB."""


class SparseEnvironment(NamedTuple):
    """An environment that is zero except on some strings, the identity first.

    Attributes:
        array: Axes (string, observable, variant, index of each port).
    """

    strings: IntArray
    array: FloatArray


@dataclass(frozen=True)
class _Block:
    """The outcomes in one basis.

    Attributes:
        strings: Those that the basis measures.
        rows: Each outcome's variant and setting, as one number.
        cells: Each outcome's variant and cell, as one number.
        values: Axes (string that the basis measures, outcome).
    """

    strings: IntArray
    rows: IntArray
    cells: IntArray
    counts: IntArray
    values: np.ndarray

    def spans(self, depth: int = 1) -> Iterator[slice]:
        step = max(_CHUNK // (len(self.strings) * depth), 1)
        return (slice(start, start + step) for start in range(0, len(self.rows), step))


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
        bounds = np.searchsorted(tally.rows, per_basis * np.arange(shape[0] + 1))
        unmeasured = ~measuring_ports(tomography.sampled, variants).T
        self._blocks, self._means = [], []
        for basis in range(shape[0]):
            span = slice(bounds[basis], bounds[basis + 1])
            rows, bits = tally.rows[span] - basis * per_basis, tally.bits[span]
            variant, setting = np.divmod(rows, shape[2])
            # 2 stands for a column that gives no factor in this row.
            states = np.array(bits[:, num_ports:].T, dtype=np.uint8, order="C")
            states[: tomography.num_sampled][unmeasured[:, variant]] = 2
            for port, site in tomography.tail_sites.items():
                measured = tomography.ports[port].measures(tomography.settings[:, port])[setting]
                states[tomography.num_sampled + site, measured] = 2
            strings = np.flatnonzero(tomography.covers[:, basis])
            cells = variant * tomography.num_cells + tomography.cells(setting, bits[:, :num_ports])
            block = _Block(strings, rows, cells, tally.counts[span], self._values(strings, states))
            self._blocks.append(block)
            self._means.append(self._mean(block, block.counts / self.shots[basis].ravel()[rows]))

    def _values(self, strings: IntArray, states: np.ndarray) -> np.ndarray:
        """``s(x)`` with axes (string, outcome), from bits with axes (column, outcome)."""
        letters = self.tomography.strings[strings]
        kind = np.int8 if self._corrections is None else np.float64
        values = np.ones((len(strings), states.shape[1]), dtype=kind)
        for column in np.flatnonzero(letters.any(axis=0)).tolist():
            table = np.ones((len(EIGENVALUES), 3), dtype=kind)
            table[:, :2] = self._corrected(EIGENVALUES, len(self.tomography.ports) + column)
            for letter in np.unique(letters[:, column])[1:]:
                values[letters[:, column] == letter] *= table[letter, states[column]]
        return values

    def _corrected(self, function: FloatArray, column: int) -> FloatArray:
        return function if self._corrections is None else function @ self._corrections[column]

    def _mean(self, block: _Block, frequencies: FloatArray) -> FloatArray:
        """Axes (string, variant and cell)."""
        size = self.shots.shape[1] * self.tomography.num_cells
        mean = np.zeros((size, len(block.strings)))
        for span in block.spans():
            count = len(frequencies[span])
            layout = (frequencies[span], block.cells[span], np.arange(count + 1))
            mean += sparse.csc_array(layout, shape=(size, count)) @ block.values[:, span].T
        return mean.T

    def _tables(self, pooling: Pooling) -> list[FloatArray]:
        """For each port, axes (string or just one, index, event)."""
        tomography, ports = self.tomography, self.tomography.ports
        tables = [port.table(own)[None] for port, own in zip(ports, pooling.ports, strict=True)]
        for number, (port, leader) in enumerate(zip(ports, tomography.leaders, strict=True)):
            table, measuring = tables[leader], port.measures(ports[leader].events)
            if number in tomography.tail_sites and measuring.any():
                column = tomography.num_sampled + tomography.tail_sites[number]
                letters = tomography.strings[:, column]
                table = tables[leader] = np.repeat(table, len(letters) // len(table), axis=0)
                values = np.tile(self._tails[number], measuring.sum() // 2)
                table[:, :, measuring] *= values[letters, None]
            if self._corrections is not None:
                pairs = table[:, :, measuring].reshape(*table.shape[:2], -1, 2)
                corrected = self._corrected(pairs, number)
                table[:, :, measuring] = corrected.reshape(*table.shape[:2], -1)
        return tables

    def tensor(self, pooling: Pooling) -> FloatArray:
        """Axes (string, variant, index of each port)."""
        return self._tensor(self._means, pooling)

    def shrunk(self, tensor: FloatArray, pseudo_shots: float) -> FloatArray:
        """The tensor as if each basis had more shots, half at each end of every string's range.

        ``T[s] + a (midpoint[s] T[identity] - T[s])``, where ``a = pseudo / (pseudo + shots[s])``.
        """
        shots = self.tomography.covers @ self.shots.sum(axis=(1, 2))
        pull = np.multiply.outer(self.tomography.midpoints, tensor[0]) - tensor
        return tensor + (pull.T * pseudo_shots / (pseudo_shots + shots)).T

    def noise(self, pooling: Pooling, rng: np.random.Generator) -> FloatArray:
        """A random tensor with mean 0 and the covariance of the estimate, by a wild bootstrap.

        The counts of a row with k distinct outcomes move in k - 1 dimensions. The move has a
        random direction and the fixed length sqrt(k - 1), so few replicas give a steady mean.
        """
        means = []
        for block, shots in zip(
            self._blocks, self.shots.reshape(len(self._blocks), -1), strict=True
        ):
            kicks = np.sqrt(block.counts) * rng.standard_normal(len(block.counts))
            kicks -= block.counts * (np.bincount(block.rows, kicks) / shots)[block.rows]
            length = np.bincount(block.rows, kicks**2 / block.counts) + 1e-300
            scales = (np.bincount(block.rows) - 1) / length / np.maximum(shots * (shots - 1), 1)
            means.append(self._mean(block, kicks * np.sqrt(scales)[block.rows]))
        return self._tensor(means, pooling)

    def _tensor(self, by_basis: list[FloatArray], pooling: Pooling) -> FloatArray:
        """From each basis's means, as :meth:`_mean` gives them."""
        tomography, variants = self.tomography, self.shots.shape[1]
        shares = tomography.shares(pooling)
        means = np.zeros((len(tomography.strings), variants * tomography.num_cells))
        for basis, (block, mean) in enumerate(zip(self._blocks, by_basis, strict=True)):
            means[block.strings] += shares[block.strings, basis, None] * mean
        tensor = transform(means.reshape(len(means), variants, -1), self._tables(pooling))
        return tensor.mT.reshape(len(means), variants, *tomography.shape)

    def spread(
        self, environment: SparseEnvironment, pooling: Pooling
    ) -> tuple[FloatArray, FloatArray]:
        """Weigh each shot by the environment, and see how the weights vary within each row.

        Returns:
            The sum of the squared deviations from the row's mean; and the variance that one shot
            would have if every bit were a fair coin. Axes (basis, variant, setting, observable).
        """
        tomography, (strings, array) = self.tomography, environment
        count, depth, variants = array.shape[:3]
        tables = [(t[strings] if len(t) > 1 else t).mT for t in self._tables(pooling)]
        weights = transform(array.reshape(count, depth * variants, -1), tables)
        # Axes (string, variant, cell, observable).
        weights = weights.reshape(count, -1, depth, variants).transpose(0, 3, 1, 2)
        shares = tomography.shares(pooling)[strings]
        squares = np.zeros((*self.shots.shape, depth))
        for basis, block in enumerate(self._blocks):
            covered = np.flatnonzero(tomography.covers[strings, basis])
            used = np.searchsorted(block.strings, strings[covered])
            own = weights[covered] * shares[covered, basis, None, None, None]
            own = own.reshape(len(own), variants * tomography.num_cells, depth)
            each = np.empty((len(block.rows), depth))
            for span in block.spans(depth if own.shape[1] > 1 else 1):
                values = block.values[used, span]
                if own.shape[1] == 1:
                    each[span] = values.T @ own[:, 0]
                else:
                    each[span] = np.einsum("poj,po->oj", own[:, block.cells[span]], values)
            shots, counts = self.shots[basis].reshape(-1, 1), block.counts[:, None]
            each -= (sum_by(block.rows, counts * each, len(shots)) / shots)[block.rows]
            squares[basis] = sum_by(block.rows, counts * each**2, len(shots)).reshape(
                squares.shape[1:]
            )
        half_ranges = np.where(strings > 0, 1 - tomography.midpoints[strings], 1)
        return squares, self._coin_variance(weights, shares * half_ranges[:, None])

    def coherence(self, environment: SparseEnvironment, pooling: Pooling) -> FloatArray:
        """How far one flipped bit can outweigh fair coins, by moving many strings in step.

        With m the size of each string's weight, it is the largest ``(sum of m over the strings
        on a bit)^2 / (sum of m^2)``, and at least 1. For a projector on k bits that is written as
        a sum of Paulis it is about ``2^k / 4``. Axes (basis, observable).
        """
        tomography, (strings, array) = self.tomography, environment
        sizes = np.sqrt((array**2).reshape(*array.shape[:2], -1).sum(axis=2))
        shares = (abs(tomography.shares(pooling)) * (1 - tomography.midpoints[:, None]))[strings]
        found = np.ones((tomography.num_bases, sizes.shape[1]))
        for basis in np.flatnonzero(np.count_nonzero(shares, axis=0) > 1):
            covered = np.flatnonzero(shares[:, basis])
            own = sizes[covered] * shares[covered, basis, None]
            flipped = ((tomography.strings[strings[covered]] > 0).T @ own).max(axis=0)
            found[basis] = np.maximum(flipped**2 / ((own**2).sum(axis=0) + 1e-300), 1)
        return found

    def _coin_variance(self, weights: FloatArray, shares: FloatArray) -> FloatArray:
        """``sum over s of a[s, b]^2 mean(W[s]^2) - (a[0, b] mean(W[0]))^2``, over a row's cells.

        Args:
            weights: W, which is E through the tables. Axes (string, variant, cell, observable).
            shares: a, times half the range of each string. Axes (string, basis).
        """
        averaging, (_, variants, _, depth) = self.tomography.averaging(), weights.shape

        def by_row(array: FloatArray) -> FloatArray:
            flat = array.swapaxes(2, 3).reshape(len(array), variants * depth, -1)
            return (
                transform(flat, averaging).reshape(len(array), -1, variants, depth).swapaxes(1, 2)
            )

        second = by_row(np.tensordot(shares**2, weights**2, (0, 0)))
        # Only the identity string has a mean other than zero.
        return np.maximum(second - (shares[0, :, None, None, None] * by_row(weights[:1])) ** 2, 0)


def _corrections(flips: FloatArray) -> FloatArray:
    """Axes (column, true bit, read bit): the transposed inverse of each confusion matrix."""
    zero, one = flips.T
    inverse = np.array([[1 - one, -one], [-zero, 1 - zero]]) / (1 - zero - one)
    return inverse.transpose(2, 0, 1)
