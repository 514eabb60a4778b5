"""Draw the outcomes of a fragment that is one unitary, from probabilities that are computed once.

One state ``psi[x, p]`` serves every row: x is the outcome on the sites, and p has a bit for each
port. An event e at each port then leaves the amplitude ``sum over p of psi[x, p] a[e, p]``, where a
is the product of the ports' amplitudes. A site that shares its qubit with a port counts as part of
that port's events. A *cell* is one event at every port.

Outcomes are drawn in two stages. The first has a table of probabilities for all cells and for the
leading bits of x, as many as are worth it. The second draws the trailing bits, for the pairs that
came up. Where only parities matter there is often no second stage.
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
from .fusion import FusedOps
from .parities import classes, parity_masks, sums

_PREPARE_BOTH = np.ones((2, 2), dtype=complex)
"""This matrix starts a wire in the states 0 and 1 at once, each with the amplitude 1."""
_TO_PAULIS = PAULIS.reshape(4, 4).conj()
"""This matrix takes a flattened one-qubit density matrix to the expectation value of each Pauli."""
_FROM_PAULIS = PAULIS.reshape(4, 4).T / 2
"""This matrix is the inverse of ``_TO_PAULIS``."""
_MOST_AXES = 23
"""The most qubits and ports of a state that has ports. It is held three times over, in 400 MB."""
_ENTRIES_PER_SHOT = 64
"""The table of the first stage may have this many entries for each shot, since a shot in the second
stage takes about as long as that many entries."""
_MIN_ENTRIES = 2**15
"""The table may have this many entries, however few the shots are."""
_MAX_ENTRIES = 2**21
"""The table has at most this many entries, however many the shots are."""
_CHUNK_AMPLITUDES = 2**17
"""The second stage works on this many amplitudes at once, to stay in the processor's cache."""


class _Events(NamedTuple):
    """The events of one port.

    Attributes:
        settings: The setting of each event.
        port_bits: The bit that each event leaves in the port's column of a tally.
        site_bits: The bit that it leaves at the site that shares the port's qubit, if one does.
    """

    settings: IntArray
    port_bits: IntArray
    site_bits: IntArray


def _port_events(port: Port, has_site: bool) -> _Events:
    """List the events of a port.

    If a site shares the port's qubit, each event that does not measure the port is listed twice,
    once for each outcome at that site.
    """
    events = port.events
    measures = port.measures(events)
    settings = np.where(measures, events & ~1, events)
    bits = measures * (events & 1)
    if not has_site:
        return _Events(settings, bits, bits)
    copies = np.repeat(np.arange(len(events)), 2 - measures)
    is_second = np.diff(copies, prepend=-1) == 0
    return _Events(settings[copies], bits[copies], bits[copies] | is_second)


class _Structure:
    """All that is needed to draw a fragment's outcomes and does not depend on its angles.

    Cells are numbered so that the event of the last port changes fastest.

    Attributes:
        tails: The tails that lead to a site, by port.
        events: The events of each port.
        num_events: The number of events of each port.
        num_columns: The number of columns of a tally.
        port_axes: The name of the state's axis that holds each port's bit of p.
        sites: The sites that make up x, which are those that share no qubit with a port.
        site_wires: The wire on which each of those sites is read.
        basis_varies: For each of those sites, whether the bases measure it in different ways.
        gates: The gates that prepare ``psi``.
    """

    def __init__(self, fragment: Fragment) -> None:
        self.ports, self.bases, self.strings = fragment.ports, fragment.bases, fragment.strings
        self.tails = {port: tail for port, tail in fragment.tails.items() if tail.site is not None}
        self.events = [
            _port_events(port, number in self.tails) for number, port in enumerate(self.ports)
        ]
        self.num_events = [len(events.settings) for events in self.events]
        self.num_columns = len(self.ports) + len(fragment.sites)
        self.port_axes = [0] * len(self.ports)
        gates: list[Op] = []
        wire_of_site = {}
        for op in fragment.ops:
            if isinstance(op, PortOp):
                kind, wire = self.ports[op.port].kind, op.wires[0]
                is_copied = not kind.ends_wire and op.port not in self.tails
                axis = fragment.width + op.port if is_copied else wire
                self.port_axes[op.port] = axis
                if kind.starts_wire:
                    gates.append(Unitary((wire,), _PREPARE_BOTH))
                if is_copied:
                    gates.append(Unitary((wire, axis), COPY))
            elif isinstance(op, Read):
                wire_of_site[op.site] = op.wires[0]
            else:
                gates.append(op)
        self.sites, self.site_wires = list(wire_of_site), list(wire_of_site.values())
        # The rotations that all the bases have in common are part of the state.
        letters = self.bases[:, self.sites]
        self.basis_varies = (letters != letters[0]).any(axis=0)
        for wire, letter in zip(self.site_wires, letters[0] * ~self.basis_varies, strict=True):
            if letter > Z:
                gates.append(Unitary((wire,), ROTATIONS[letter]))
        self.gates = FusedOps(gates)
        self._classes: dict[int, tuple[list[int], list[int]]] = {}

    def parity_classes(self, basis: int) -> tuple[list[int], list[int]]:
        """Return the flips of x across and within the classes that a basis's strings tell apart."""
        if basis not in self._classes:
            masks = parity_masks(self.strings[:, self.sites], self.bases[basis, self.sites])
            self._classes[basis] = classes(masks, len(self.sites))
        return self._classes[basis]

    @cached_property
    def cell_events(self) -> IntArray:
        """The event at each port in each cell, with axes (port, cell)."""
        num_cells = math.prod(self.num_events)
        return np.indices(self.num_events, dtype=np.int8).reshape(len(self.num_events), num_cells)

    @cached_property
    def cell_bits(self) -> BoolArray:
        """The bits that each cell leaves in a tally, with axes (cell, column)."""
        bits = np.zeros((math.prod(self.num_events), self.num_columns), dtype=bool)
        for port, (events, in_cell) in enumerate(zip(self.events, self.cell_events, strict=True)):
            bits[:, port] = events.port_bits[in_cell]
            if port in self.tails:
                bits[:, len(self.ports) + (self.tails[port].site or 0)] = events.site_bits[in_cell]
        return bits

    @cached_property
    def _cell_offsets(self) -> IntArray:
        """What each setting's first event adds to a cell's number, with axes (port, setting).

        A setting that the port does not run has an offset far below 0.
        """
        num_settings = max((len(port.kind.options) for port in self.ports), default=0)
        offsets = np.full((len(self.ports), num_settings), -(2**40))
        for port, events in enumerate(self.events):
            settings, first_events = np.unique(events.settings, return_index=True)
            offsets[port, settings] = first_events * math.prod(self.num_events[port + 1 :])
        return offsets

    def first_cells(self, settings: IntArray) -> IntArray:
        """Return the first cell that each row can give, from settings with axes (row, port).

        The number is negative if the row has a setting that its port does not run.
        """
        return self._cell_offsets[np.arange(len(self.ports)), settings].sum(axis=1)

    @cached_property
    def cells_by_row(self) -> tuple[IntArray, IntArray]:
        """The cells that each row can give, as ranges in one list.

        The first array has axes (2, cell). At the first cell of a row it holds the length and the
        start of that row's range. The second array is the list.
        """
        per_port = zip(self.events, self.cell_events, strict=True)
        settings = np.array([events.settings[in_cell] for events, in_cell in per_port], dtype=int)
        first_cells = self.first_cells(settings.reshape(self.cell_events.shape).T)
        lengths = np.bincount(first_cells, minlength=len(first_cells))
        starts = lengths.cumsum() - lengths
        return np.stack([lengths, starts]), np.argsort(first_cells, kind="stable")

    def port_amplitudes(self, basis: int, angles: FloatArray) -> list[ComplexArray]:
        """Return each port's factor of ``a[e, p]``, with axes (event, the port's bit of p)."""
        per_port = []
        for number, (port, events) in enumerate(zip(self.ports, self.events, strict=True)):
            amplitudes = port.kind.amplitudes[events.settings + events.port_bits]
            tail = self.tails.get(number)
            if tail:
                to_site = ROTATIONS[self.bases[basis, tail.site]] @ product(tail.ops, angles)
                measures = port.measures(events.settings)[:, None]
                amplitudes = amplitudes * np.where(measures, 1, to_site[events.site_bits])
            per_port.append(amplitudes)
        return per_port


_STRUCTURES: WeakKeyDictionary[Fragment, _Structure | None] = WeakKeyDictionary()


def _structure(fragment: Fragment) -> _Structure | None:
    """Return a fragment's cached structure, or ``None`` if this module cannot simulate it."""
    if fragment not in _STRUCTURES:
        _STRUCTURES[fragment] = _Structure(fragment) if _is_supported(fragment) else None
    return _STRUCTURES[fragment]


def _is_supported(fragment: Fragment) -> bool:
    """Return whether a fragment is one unitary, with few ports, all contracted and self-contained.

    Only for such ports is ``a[e, p]`` a product with one factor for each port.
    """
    kinds = [port.kind for port in fragment.ports]
    num_cells = math.prod(
        max(len(_port_events(port, number in fragment.tails).settings), 4)
        for number, port in enumerate(fragment.ports)
    )
    return (
        all(isinstance(op, Gate | PortOp | Read) and not op.condition for op in fragment.ops)
        and all(kind.is_self_contained for kind in kinds)
        and (not kinds or fragment.width + len(kinds) <= _MOST_AXES)
        and num_cells <= _MAX_ENTRIES
        and not fragment.num_sampled
    )


def draw_from_probabilities(
    request: Request, rng: np.random.Generator, cache: Cache[np.ndarray]
) -> Tally | None:
    """Run a request without noise, if its fragment is one unitary with few ports.

    Args:
        request: The rows to run.
        rng: The source of randomness.
        cache: Where states and tables of probabilities are kept for later rounds.

    Returns:
        The outcomes, or ``None`` if the request must be simulated gate by gate instead.
    """
    structure = _structure(request.fragment)
    if structure is None:
        return None
    first_cells = structure.first_cells(request.settings)
    if first_cells.min() < 0:
        return None
    tallies = []
    for basis in ticking(range(len(structure.bases))):
        rows = np.flatnonzero(request.bases == basis)
        if len(rows):
            shots = request.shots[rows]
            sampler = _BasisSampler(request, structure, basis, int(shots.sum()), cache)
            positions, bits, counts = sampler.draw(first_cells[rows], shots, rng)
            tallies.append(Tally(rows[positions], bits, counts))
    return Tally.merge(tallies)


class _BasisSampler:
    """Draws the outcomes of a request's rows in one basis.

    What is drawn is the *class* of x, whose number has the leading and then the trailing bits. Each
    x is a class of its own, unless only parities matter and the fragment has ports.

    Args:
        request: The request that the rows belong to.
        structure: The structure of its fragment.
        basis: The number of the basis.
        total_shots: The shots in this basis, which decide how large a table is worth making.
        cache: Where states and tables of probabilities are kept for later rounds.
    """

    def __init__(
        self,
        request: Request,
        structure: _Structure,
        basis: int,
        total_shots: int,
        cache: Cache[np.ndarray],
    ) -> None:
        self._structure = structure
        self._basis = basis
        self._angles = request.angles
        self._cache = cache
        self._state_key = request.fragment, request.angles.tobytes()
        self._flips_across = [1 << bit for bit in range(len(structure.sites))]
        self._flips_within: list[int] = []
        if request.parities_only and structure.ports:
            self._flips_across, self._flips_within = structure.parity_classes(basis)
        num_bits = len(self._flips_across)
        max_entries = min(max(_ENTRIES_PER_SHOT * total_shots, _MIN_ENTRIES), _MAX_ENTRIES)
        # While the table is made, each port has at least the 4 entries of its density matrix.
        num_cells = math.prod(max(num_events, 4) for num_events in structure.num_events)
        max_leading = max((max_entries // num_cells).bit_length() - 1, 0)
        self._num_trailing = max(num_bits - max_leading, 0) if structure.ports else 0

    def _simulate(self) -> ComplexArray:
        """Return ``psi`` with axes (x, unread wires, p), before rotations that vary by basis."""
        structure = self._structure
        state = Amplitudes(np.ones((1, 1), dtype=complex), [])
        for op in ticking(structure.gates.bind(self._angles)):
            assert isinstance(op, Unitary)
            state.apply(op.matrix, op.wires)
        site_wires, port_axes = structure.site_wires, structure.port_axes
        unread = [name for name in state.names if name not in (*site_wires, *port_axes)]
        amplitudes = state.view([*port_axes[::-1], *unread, *site_wires])
        return amplitudes.reshape(2 ** len(site_wires), 2 ** len(unread), -1)

    @cached_property
    def _state(self) -> ComplexArray:
        """``psi`` in this basis, with axes (leading bits, other bits, p).

        The trailing bits are the most significant of the other bits. The rest of those are never
        drawn: the place of x within its class, and the unread wires.
        """
        structure = self._structure
        state = self._cache.fetch(self._state_key, self._simulate)
        port_dimension = state.shape[2]
        letters = structure.bases[self._basis, structure.sites] * structure.basis_varies
        for start in range(0, len(letters), 4):
            group = letters[start : start + 4]
            if group.max() > Z:
                rotation = reduce(np.kron, ROTATIONS[group[::-1]])
                num_higher_bits = len(letters) - start - len(group)
                state = rotation @ state.reshape(2**num_higher_bits, len(rotation), -1)
        if self._flips_within:
            by_class = sums([*self._flips_within, *self._flips_across])
            state = state.reshape(2 ** len(letters), -1)[by_class]
        num_leading = len(self._flips_across) - self._num_trailing
        return state.reshape(2**num_leading, -1, port_dimension)

    @cached_property
    def _port_amplitudes(self) -> list[ComplexArray]:
        return self._structure.port_amplitudes(self._basis, self._angles)

    def _make_table(self) -> FloatArray:
        """Return the probabilities of the first stage, with axes (cell, leading bits).

        They come from the density matrix that each value of the leading bits leaves on the ports.
        """
        state = self._state
        num_ports = len(self._structure.ports)
        if not num_ports:
            return (state.real**2 + state.imag**2).sum(axis=1).T
        table: np.ndarray = (state.mT @ state.conj()).reshape(-1, *[2] * (2 * num_ports))
        paired_axes = [1 + port + num_ports * side for port in range(num_ports) for side in (0, 1)]
        table = table.transpose(0, *paired_axes)
        # In terms of Paulis the rest of the work is real.
        for _ in range(num_ports):
            table = _TO_PAULIS @ table.reshape(-1, 4).T
        table = table.real.reshape(-1, len(state)).T
        for amplitudes in reversed(self._port_amplitudes):
            effects = (amplitudes[:, :, None] * amplitudes.conj()[:, None]).reshape(-1, 4)
            table = (effects @ _FROM_PAULIS).real @ table.reshape(-1, 4).T
        return np.maximum(table.reshape(-1, len(state)), 0)

    def draw(
        self, first_cells: IntArray, shots: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, BoolArray, IntArray]:
        """Draw the outcomes of some rows, given the first cell and the shots of each.

        Returns:
            For each outcome that came up: the position of its row among those given, its bits with
            axes (outcome, column of a tally), and its count.
        """
        structure = self._structure
        table_key = (*self._state_key, self._basis, self._num_trailing, *self._flips_across)
        table = self._cache.fetch(table_key, self._make_table)
        ranges, cell_list = structure.cells_by_row
        lengths, starts = ranges[:, first_cells]
        parts = []
        # Rows with the same number of cells are drawn together.
        for length in np.flatnonzero(np.bincount(lengths)):
            rows = np.flatnonzero(lengths == length)
            cells = cell_list[starts[rows, None] + np.arange(length)]
            probabilities = table[cells].reshape(len(rows), -1)
            bunches, entries, counts = draw_counts(
                probabilities, np.arange(len(rows)), shots[rows], rng
            )
            cell_in_row, leading = np.divmod(entries, table.shape[1])
            parts.append((rows[bunches], cells[bunches, cell_in_row], leading, counts))
        rows, cells, outcomes, counts = map(np.concatenate, zip(*parts, strict=True))
        if self._num_trailing:
            bunches, trailing, counts = self._draw_trailing(cells, outcomes, counts, rng)
            rows, cells = rows[bunches], cells[bunches]
            outcomes = outcomes[bunches] << self._num_trailing | trailing
        bits = structure.cell_bits[cells]
        for position, flip in enumerate(self._flips_across):
            site = structure.sites[flip.bit_length() - 1]
            bits[:, len(structure.ports) + site] = outcomes >> position & 1
        return rows, bits, counts

    def _draw_trailing(
        self, cells: IntArray, leading: IntArray, shots: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, ...]:
        """Run the second stage, for bunches of shots that each share a cell and leading bits.

        Returns:
            Three aligned arrays that list what came up: the bunch, the trailing bits and the count.
        """
        state, cell_events = self._state, self._structure.cell_events
        order = np.argsort(leading, kind="stable")
        chunk_size = max(_CHUNK_AMPLITUDES // max(state.shape[1:]), 16)
        parts = []
        for span in spans(len(order), chunk_size):
            bunches = order[span]
            # The bras are a[e, p], with axes (p, bunch).
            bras = np.ones((1, len(bunches)), dtype=complex)
            for amplitudes, events in zip(self._port_amplitudes, cell_events, strict=True):
                factors = amplitudes.T[:, events[cells[bunches]]]
                bras = (bras[:, None] * factors).reshape(-1, len(bunches))
            projected = np.empty((len(bunches), state.shape[1]), dtype=complex)
            values, starts = np.unique(leading[bunches], return_index=True)
            for value, start, stop in zip(values, starts, [*starts[1:], None], strict=True):
                np.matmul(bras[:, start:stop].T, state[value].T, out=projected[start:stop])
            as_reals = projected.view(float).reshape(len(projected), 2**self._num_trailing, -1)
            probabilities = np.einsum("btr,btr->bt", as_reals, as_reals) + 1e-300
            positions, trailing, counts = draw_counts(
                probabilities, np.arange(len(projected)), shots[bunches], rng
            )
            parts.append((bunches[positions], trailing, counts))
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
