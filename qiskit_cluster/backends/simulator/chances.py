"""Draw the outcomes of a fragment that is one unitary, from chances that are computed once.

One state ``psi[x, p]`` serves every row: x is the outcome on the sites, and p has a bit for each
port. An event e at each port then leaves the amplitude ``sum over p of psi[x, p] a[e, p]``, where a
is the product of the ports' amplitudes. A site that shares its qubit with a port counts as part of
that port's events.

Outcomes are drawn in two stages. The first has a table of chances for all events and for the
leading bits of x, as many as are worth it. The second draws the other bits, for the pairs that came
up. Where only parities matter there is often no second stage.
"""

from __future__ import annotations

import math
from functools import cached_property, reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...batch import Request
from ...common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Tally, spans
from ...common.cache import Cache
from ...common.letters import PAULIS, ROTATIONS, Z
from ...common.progress import ticking
from ...cuts.ports import Port
from ...plan.fragment import Fragment
from ...program.ops import Gate, Op, PortOp, Read, Unitary, product
from .amplitudes import COPY, Amplitudes
from .counts import draw_counts
from .fusion import Fused
from .parities import classes, sums, telling_sets

_BOTH = np.ones((2, 2), dtype=complex)
_TO_REAL, _FROM_REAL = PAULIS.reshape(4, 4).conj(), PAULIS.reshape(4, 4).T / 2
_MOST_AXES = 23
"""Of a state with ports. It is held three times over, in 400 MB."""
_TABLE_FOR_EACH_SHOT, _LEAST_TABLE, _MOST_TABLE = 64, 2**15, 2**21
"""Entries of the first stage. A shot in the second takes about as long as that many of them."""
_CHUNK = 2**17
"""Amplitudes of the second stage that are worked on at once, to stay in the processor's cache."""


class _Events(NamedTuple):
    """Of one port: the setting of each, and the bits that it leaves at the port and at its site."""

    settings: IntArray
    port_bits: IntArray
    site_bits: IntArray


def _events(port: Port, has_site: bool) -> _Events:
    events = port.events
    measures = port.measures(events)
    settings, bits = np.where(measures, events & ~1, events), measures * (events & 1)
    if not has_site:
        return _Events(settings, bits, bits)
    copies = np.repeat(np.arange(len(events)), 2 - measures)
    is_second = np.diff(copies, prepend=-1) == 0
    return _Events(settings[copies], bits[copies], bits[copies] | is_second)


class _Layout:
    """What does not depend on a fragment's angles. A *cell* is an event at every port."""

    def __init__(self, fragment: Fragment) -> None:
        self.ports, self.bases, self.strings = fragment.ports, fragment.bases, fragment.strings
        self.tails = {n: tail for n, tail in fragment.tails.items() if tail.site is not None}
        self.events = [_events(port, n in self.tails) for n, port in enumerate(self.ports)]
        self.sizes = [len(own.settings) for own in self.events]
        self.num_columns = len(self.ports) + len(fragment.sites)
        gates: list[Op] = []
        self.axes, reads = [0] * len(self.ports), {}
        for op in fragment.ops:
            if isinstance(op, PortOp):
                kind, wire = self.ports[op.port].kind, op.wires[0]
                is_copied = not kind.ends_wire and op.port not in self.tails
                self.axes[op.port] = axis = fragment.width + op.port if is_copied else wire
                gates += [Unitary((wire,), _BOTH)] if kind.starts_wire else []
                gates += [Unitary((wire, axis), COPY)] if is_copied else []
            elif isinstance(op, Read):
                reads[op.site] = op.wires[0]
            else:
                gates.append(op)
        self.sites, self.wires = list(reads), list(reads.values())
        # What all the bases have in common is part of the state.
        letters = self.bases[:, self.sites]
        self.differs = (letters != letters[0]).any(axis=0)
        for wire, letter in zip(self.wires, letters[0] * ~self.differs, strict=True):
            gates += [Unitary((wire,), ROTATIONS[letter])] if letter > Z else []
        self.gates = Fused(gates)
        self._classes: dict[int, tuple[list[int], list[int]]] = {}

    def classes(self, basis: int) -> tuple[list[int], list[int]]:
        if basis not in self._classes:
            sets = telling_sets(self.strings[:, self.sites], self.bases[basis, self.sites])
            self._classes[basis] = classes(sets, len(self.sites))
        return self._classes[basis]

    @cached_property
    def cell_events(self) -> IntArray:
        """Axes (port, cell)."""
        return np.indices(self.sizes, dtype=np.int8).reshape(len(self.sizes), math.prod(self.sizes))

    @cached_property
    def cell_bits(self) -> BoolArray:
        """Axes (cell, column of a tally)."""
        bits = np.zeros((math.prod(self.sizes), self.num_columns), dtype=bool)
        for n, (events, own) in enumerate(zip(self.events, self.cell_events, strict=True)):
            bits[:, n] = events.port_bits[own]
            if n in self.tails:
                bits[:, len(self.ports) + (self.tails[n].site or 0)] = events.site_bits[own]
        return bits

    @cached_property
    def _places(self) -> IntArray:
        """Axes (port, setting): where its first event moves a cell's number, or far below 0."""
        size = max((len(port.kind.options) for port in self.ports), default=0)
        places = np.full((len(self.ports), size), -(2**40))
        for n, events in enumerate(self.events):
            settings, first = np.unique(events.settings, return_index=True)
            places[n, settings] = first * math.prod(self.sizes[n + 1 :])
        return places

    def first_cells(self, settings: IntArray) -> IntArray:
        return self._places[np.arange(len(self.ports)), settings].sum(axis=1)

    @cached_property
    def siblings(self) -> tuple[IntArray, IntArray]:
        """For the first cell of each row: how many cells the row has, and a list of them all."""
        pairs = zip(self.events, self.cell_events, strict=True)
        settings = np.array([events.settings[own] for events, own in pairs], dtype=int)
        first = self.first_cells(settings.reshape(self.cell_events.shape).T)
        counts = np.bincount(first, minlength=len(first))
        return np.stack([counts, counts.cumsum() - counts]), np.argsort(first, kind="stable")

    def amplitudes(self, basis: int, angles: FloatArray) -> list[ComplexArray]:
        """For each port, axes (event, bit of p)."""
        found = []
        for n, (port, events) in enumerate(zip(self.ports, self.events, strict=True)):
            own = port.kind.amplitudes[events.settings + events.port_bits]
            if tail := self.tails.get(n):
                after = ROTATIONS[self.bases[basis, tail.site]] @ product(tail.ops, angles)
                own = own * np.where(
                    port.measures(events.settings)[:, None], 1, after[events.site_bits]
                )
            found.append(own)
        return found


_LAYOUTS: WeakKeyDictionary[Fragment, _Layout | None] = WeakKeyDictionary()


def _layout(fragment: Fragment) -> _Layout | None:
    if fragment not in _LAYOUTS:
        _LAYOUTS[fragment] = _Layout(fragment) if _is_one_unitary(fragment) else None
    return _LAYOUTS[fragment]


def _is_one_unitary(fragment: Fragment) -> bool:
    """And with ports that are few, and each a cut's own end."""
    kinds = [port.kind for port in fragment.ports]
    cells = math.prod(
        max(len(_events(port, n in fragment.tails).settings), 4)
        for n, port in enumerate(fragment.ports)
    )
    return (
        all(isinstance(op, Gate | PortOp | Read) and not op.condition for op in fragment.ops)
        and not any(kind.follows or kind.has_spare or kind.outcomes is not None for kind in kinds)
        and (not kinds or fragment.width + len(kinds) <= _MOST_AXES)
        and cells <= _MOST_TABLE
        and not fragment.num_sampled
    )


def draw_from_chances(
    request: Request, rng: np.random.Generator, kept: Cache[np.ndarray]
) -> Tally | None:
    """Run a request without noise, if its fragment is of this sort.

    Args:
        kept: States and tables, for the next round.
    """
    if (layout := _layout(request.fragment)) is None:
        return None
    if (first := layout.first_cells(request.settings)).min() < 0:
        return None
    parts = []
    for basis in ticking(range(len(layout.bases))):
        if len(rows := np.flatnonzero(request.bases == basis)):
            own = _Basis(request, layout, basis, int(request.shots[rows].sum()), kept)
            bunches, bits, counts = own.draw(first[rows], request.shots[rows], rng)
            parts.append(Tally(rows[bunches], bits, counts))
    return Tally.merge(parts)


class _Basis:
    """The chances in one basis. The *class* of x has the leading and then the trailing bits."""

    def __init__(
        self, request: Request, layout: _Layout, basis: int, shots: int, kept: Cache[np.ndarray]
    ) -> None:
        self._layout, self._basis, self._angles, self._kept = layout, basis, request.angles, kept
        self._key = request.fragment, request.angles.tobytes()
        self._across, self._within = [1 << bit for bit in range(len(layout.sites))], list[int]()
        if request.parities_only and layout.ports:
            self._across, self._within = layout.classes(basis)
        room = min(max(_TABLE_FOR_EACH_SHOT * shots, _LEAST_TABLE), _MOST_TABLE)
        cells = math.prod(max(size, 4) for size in layout.sizes)
        most = max((room // cells).bit_length() - 1, 0) if layout.ports else len(self._across)
        self._trailing = max(len(self._across) - most, 0)

    def _ket(self) -> ComplexArray:
        """Axes (x, unread wires, p), before the turns that differ between bases."""
        layout, state = self._layout, Amplitudes(np.ones((1, 1), dtype=complex), [])
        for op in ticking(layout.gates.bound(self._angles)):
            assert isinstance(op, Unitary)
            state.apply(op.matrix, op.wires)
        unread = [name for name in state.names if name not in (*layout.wires, *layout.axes)]
        whole = state.view([*layout.axes[::-1], *unread, *layout.wires])
        return whole.reshape(2 ** len(layout.wires), 2 ** len(unread), -1)

    @cached_property
    def _state(self) -> ComplexArray:
        """Axes (leading bits, the rest, p), with the trailing bits first in the rest."""
        layout = self._layout
        state = self._kept.fetch(self._key, self._ket)
        letters, size = layout.bases[self._basis, layout.sites] * layout.differs, state.shape[2]
        for start in range(0, len(letters), 4):
            if (own := letters[start : start + 4]).max() > Z:
                turn = reduce(np.kron, ROTATIONS[own[::-1]])
                state = turn @ state.reshape(2 ** (len(letters) - start - len(own)), len(turn), -1)
        if self._within:
            state = state.reshape(2 ** len(letters), -1)[sums([*self._within, *self._across])]
        return state.reshape(2 ** (len(self._across) - self._trailing), -1, size)

    @cached_property
    def _amplitudes(self) -> list[ComplexArray]:
        return self._layout.amplitudes(self._basis, self._angles)

    def _table(self) -> FloatArray:
        """Axes (cell, leading bits), from each of their density matrices on the ports."""
        state, count = self._state, len(self._layout.ports)
        if not count:
            return (state.real**2 + state.imag**2).sum(axis=1).T
        table: np.ndarray = (state.mT @ state.conj()).reshape(-1, *[2] * (2 * count))
        table = table.transpose(0, *(1 + n + count * side for n in range(count) for side in (0, 1)))
        # In terms of Paulis the rest of the work is real.
        for _ in range(count):
            table = _TO_REAL @ table.reshape(-1, 4).T
        table = table.real.reshape(-1, len(state)).T
        for own in reversed(self._amplitudes):
            chances = (own[:, :, None] * own.conj()[:, None]).reshape(-1, 4) @ _FROM_REAL
            table = chances.real @ table.reshape(-1, 4).T
        return np.maximum(table.reshape(-1, len(state)), 0)

    def draw(
        self, first: IntArray, shots: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, BoolArray, IntArray]:
        """From each row's first cell and shots, to the row, bits and count of each outcome."""
        layout, key = self._layout, (*self._key, self._basis, self._trailing, *self._across)
        table, (places, listed) = self._kept.fetch(key, self._table), layout.siblings
        (sizes, starts), parts = places[:, first], []
        for size in np.flatnonzero(np.bincount(sizes)):
            rows = np.flatnonzero(sizes == size)
            cells = listed[starts[rows, None] + np.arange(size)]
            chances = table[cells].reshape(len(rows), -1)
            bunches, drawn, counts = draw_counts(chances, np.arange(len(rows)), shots[rows], rng)
            which, leading = np.divmod(drawn, table.shape[1])
            parts.append((rows[bunches], cells[bunches, which], leading, counts))
        rows, cells, found, counts = map(np.concatenate, zip(*parts, strict=True))
        if self._trailing:
            bunches, trailing, counts = self._second_stage(cells, found, counts, rng)
            rows, cells = rows[bunches], cells[bunches]
            found = found[bunches] << self._trailing | trailing
        bits = layout.cell_bits[cells]
        for position, flip in enumerate(self._across):
            bits[:, len(layout.ports) + layout.sites[flip.bit_length() - 1]] = found >> position & 1
        return rows, bits, counts

    def _second_stage(
        self, cells: IntArray, leading: IntArray, shots: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, ...]:
        state, parts = self._state, []
        order, step = np.argsort(leading, kind="stable"), max(_CHUNK // max(state.shape[1:]), 16)
        for bunches in (order[span] for span in spans(len(order), step)):
            bras = np.ones((1, len(bunches)), dtype=complex)
            for own, events in zip(self._amplitudes, self._layout.cell_events, strict=True):
                bras = (bras[:, None] * own.T[:, events[cells[bunches]]]).reshape(-1, len(bunches))
            found = np.empty((len(bunches), state.shape[1]), dtype=complex)
            values, begins = np.unique(leading[bunches], return_index=True)
            for value, a, b in zip(values, begins, [*begins[1:], None], strict=True):
                np.matmul(bras[:, a:b].T, state[value].T, out=found[a:b])
            parts_of = found.view(float).reshape(len(found), 2**self._trailing, -1)
            chances = np.einsum("btr,btr->bt", parts_of, parts_of) + 1e-300
            owners, *drawn = draw_counts(chances, np.arange(len(found)), shots[bunches], rng)
            parts.append((bunches[owners], *drawn))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
