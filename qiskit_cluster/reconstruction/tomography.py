"""How a fragment's rows and outcomes map onto its tensor."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import BoolArray, FloatArray, IntArray
from ..common.letters import BASIS_BITS
from ..cuts.ports import Port, measuring_ports

_LARGE = 2**15
"""Entries from which moving an array takes longer than preparing its tables."""


@dataclass(frozen=True)
class Pooling:
    """The free choices in an estimate of a tensor. Any that is fixed before the shots is unbiased.

    Attributes:
        ports: For each port, the weight of each of its pairs in index 0.
        bases: The weight of each basis, among those that measure the same string.
    """

    ports: tuple[FloatArray, ...]
    bases: FloatArray

    @classmethod
    def mean(cls, several: Sequence[Pooling]) -> Pooling:
        ports = zip(*(own.ports for own in several), strict=True)
        bases = np.mean([own.bases / own.bases.sum() for own in several], axis=0)
        return cls(tuple(np.mean(own, axis=0) for own in ports), bases)


class Tomography:
    """The rows that one fragment is run in, and the layout of their data.

    Rows have the axes (basis, variant, setting). A *setting* here is one for every contracted port,
    and a *variant* one for every sampled port. A *cell* is an event at every contracted port.

    Attributes:
        ports: The contracted ones.
        sampled: The other ports.
        shape: The size of each contracted port's index.
        strings: Axes (string, column), over the sampled ports and then the sites.
        tail_sites: The site that shares its measurement with each of some ports.
        settings: Axes (setting, port).
        fold_weights: Of each noise factor. The bases come once for each in turn.
        leaders: For each port, the one whose events hold its outcomes: itself, unless it follows.
        covers: Axes (string, basis): whether the basis measures the string.
        covered: The strings that each basis measures.
        measuring: Axes (setting, port): whether the port measures.
        midpoints: Of each string's range of values: 1/2 for a product of projectors, 1 for the
            identity, and otherwise 0. The range ends at 1.
    """

    def __init__(
        self,
        ports: Sequence[Port],
        strings: IntArray,
        bases: IntArray,
        tail_sites: Mapping[int, int],
        sampled: Sequence[Port] = (),
    ) -> None:
        self.ports, self.strings, self.tail_sites = tuple(ports), strings, tail_sites
        self.sampled, self.shape = tuple(sampled), tuple(port.size for port in ports)
        self.num_bases, self.num_sampled = len(bases), len(sampled)
        wanted = strings[:, self.num_sampled :] & BASIS_BITS
        covers = [((wanted == 0) | (wanted == basis)).all(axis=1) for basis in bases]
        self.covers: BoolArray = np.array(covers, dtype=bool).reshape(-1, len(strings)).T
        has_pauli = ((strings > 0) & (strings <= BASIS_BITS)).any(axis=1)
        self.midpoints = np.where(has_pauli, 0, np.where(strings.any(axis=1), 0.5, 1))
        self.leaders = [number - port.kind.follows for number, port in enumerate(ports)]
        self.fold_weights: FloatArray = np.ones(1)
        self.settings = _grid([port.settings for port in ports])[:, self.leaders]
        sizes = [len(port.events) for port in ports]
        self.num_cells = math.prod(sizes)
        self._strides = np.array([math.prod(sizes[i + 1 :]) for i in range(len(ports))], dtype=int)
        places = _grid([np.searchsorted(port.events, port.settings) for port in ports])
        self._first_cells = places @ self._strides
        self.measuring = measuring_ports(ports, self.settings)
        self.covered = [np.flatnonzero(own) for own in self.covers.T]
        unpooled = {port: port.table(np.ones(len(port.pairs))) for port in set(ports)}
        self._unpooled = [unpooled[port] for port in ports]

    def cells(self, settings: IntArray, port_bits: BoolArray) -> IntArray:
        return self._first_cells[settings] + port_bits @ self._strides[self.leaders]

    def shares(self, pooling: Pooling, strings: IntArray | slice = slice(None)) -> FloatArray:
        """Axes (string, basis): the part of each string's estimate that each basis gives."""
        weights = self.covers[strings] * pooling.bases
        weights = weights.reshape(len(weights), len(self.fold_weights), -1)
        shares = weights / weights.sum(axis=2, keepdims=True) * self.fold_weights[:, None]
        return shares.reshape(len(weights), -1)

    def table(self, number: int, weights: FloatArray) -> FloatArray:
        """As a port gives it, for each of some rows of pooling weights."""
        table = np.empty((*weights.shape[:-1], *self._unpooled[number].shape))
        table[...] = self._unpooled[number]
        if not self.ports[number].kind.follows:
            table[..., 0, :] *= weights.repeat(2, axis=-1)
        return table

    @cached_property
    def _summing(self) -> list[FloatArray]:
        """For every two ports, the sum over each setting's outcomes, with axes (event, setting)."""
        tables: list[Any] = []
        for port in self.ports:
            owner = np.searchsorted(port.settings, port.events, side="right") - 1
            tables.append(np.eye(len(port.settings))[owner])
        tables.insert(0, np.ones((1, 1)))
        return [_kron(*tables[end - 1 : end + 1]) for end in range(len(self.ports), 0, -2)]

    def by_row(self, array: FloatArray) -> FloatArray:
        """Add up a last axis of cells into one of settings."""
        lead, done = array.shape[:-1], 1
        for table in self._summing:
            if done == 1:
                array = array.reshape(-1, len(table)) @ table
            else:
                array = table.T @ array.reshape(-1, len(table), done)
            done *= table.shape[1]
        return array.reshape(*lead, done) if self.ports else array.copy()

    @cached_property
    def cells_in_row(self) -> FloatArray:
        """For each setting."""
        return self.by_row(np.ones(self.num_cells))

    @cached_property
    def tunable(self) -> dict[int, IntArray]:
        """For each port that has a choice of pooling, the pair that each setting belongs to."""
        return {
            number: np.searchsorted(port.pairs, self.settings[:, number] // 2)
            for number, port in enumerate(self.ports)
            if len(port.pairs) > 1 and not port.kind.follows
        }


def _grid(values: Sequence[IntArray]) -> IntArray:
    """Every choice of one value from each list, with the last list changing fastest."""
    grid = np.empty((*map(len, values), len(values)), dtype=np.int8)
    for column, own in enumerate(np.ix_(*values)):
        grid[..., column] = own
    return grid.reshape(math.prod(grid.shape[:-1]), len(values))


def transform(array: FloatArray, tables: Sequence[FloatArray]) -> FloatArray:
    """Apply a table to each port's axis, one port at a time.

    Args:
        array: Axes (string, anything, all the ports' axes in one), perhaps with one more in front.
        tables: Axes (new, old), with any of the array's leading axes in front.

    Returns:
        Axes (string, all the ports' new axes in one, anything).
    """
    batch = array.shape[-2]
    if array.size > _LARGE and len(tables) > 1:
        # Two ports at once take half the passes through memory.
        odd = len(tables) % 2
        tables = [*tables[:odd], *map(_kron, tables[odd::2], tables[odd + 1 :: 2])]
    for table in reversed(tables):
        array = table @ array.reshape(*array.shape[:-2], -1, table.shape[-1]).mT
    return array.reshape(*array.shape[:-2], -1, batch)


def _kron(first: FloatArray, second: FloatArray) -> FloatArray:
    both = first[..., :, None, :, None] * second[..., None, :, None, :]
    return both.reshape(*both.shape[:-4], first.shape[-2] * second.shape[-2], -1)
