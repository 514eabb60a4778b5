"""Decide where each wire, gate and cut goes in the picture of a cut circuit.

A row here is a line of the picture, which shows one wire. Positions along it are in columns.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..plan.cut_circuit import CutCircuit, GroupCircuit
from ..program.ops import Measure, Op, Reset
from .clusters import CutSymbol, cut_symbols

_TRIES = 32
"""A gate tries this many columns before it accepts overlapping another."""


class Stretch(NamedTuple):
    """The piece of a row, from column ``start`` to column ``end``, that one fragment runs."""

    row: int
    start: float
    end: float
    fragment: int


class Symbol(NamedTuple):
    """The picture of an operation at column ``x``, from row ``top`` to row ``bottom``."""

    x: float
    top: int
    bottom: int
    fragment: int


@dataclass
class Diagram:
    """The circuits of a cut circuit, placed on a grid. Fragment -1 stands for what none runs.

    Attributes:
        qubits: For each row, the qubit on which its wire ends, or ``None`` if a reset ends it.
        regrouped: Whether the rows are in the order of the fragments rather than of the qubits.
        columns: The width of the grid.
        stretches: The pieces of the rows between wire cuts.
        symbols: The operations, under ``"local"``, ``"entangling"``, ``"measure"``, ``"reset"`` or
            a kind of cut.
    """

    qubits: list[int | None]
    regrouped: bool
    columns: float = 0
    stretches: list[Stretch] = field(default_factory=list)
    symbols: defaultdict[str | CutSymbol, list[Symbol]] = field(
        default_factory=lambda: defaultdict(list)
    )


def lay_out(cut_circuit: CutCircuit, fragment_order: Sequence[int]) -> Diagram:
    """Place the circuit of each group of terms on one grid. Those that share rows go side by side.

    Args:
        cut_circuit: The cut circuit to draw.
        fragment_order: The fragments from top to bottom, in case the rows are grouped by fragment.
    """
    qubit_of = {wire: qubit for qubit, wire in enumerate(cut_circuit.program.outputs)}
    wires, regrouped = _order_wires(cut_circuit, fragment_order)
    diagram = Diagram([qubit_of.get(wire) for wire in wires], regrouped)
    row_of = {wire: row for row, wire in enumerate(wires)}
    cut_kinds = cut_symbols(cut_circuit)
    for lane in _lanes(cut_circuit.circuits, row_of):
        left = diagram.columns + 1 if diagram.columns else 0
        for group in lane:
            _place_circuit(diagram, cut_circuit.circuits[group], row_of, left, group, cut_kinds)
    return diagram


def _order_wires(cut_circuit: CutCircuit, fragment_order: Sequence[int]) -> tuple[list[int], bool]:
    """Order the wires by qubit, unless grouping them by fragment makes the gates much shorter.

    Returns:
        The wire of each row, and whether the wires are grouped by fragment.
    """
    wires = list(cut_circuit.program.outputs)
    wires += sorted(
        {wire for circuit in cut_circuit.circuits for wire in circuit.owners} - set(wires)
    )
    rank = {fragment: position for position, fragment in enumerate(fragment_order)}
    fragment_ranks: defaultdict[int, list[int]] = defaultdict(list)
    first_use: dict[int, int] = {}
    for circuit in cut_circuit.circuits:
        for wire, owners in circuit.owners.items():
            fragment_ranks[wire] += [rank[owner] for owner in owners if owner >= 0]
    pairs = [
        op.wires for circuit in cut_circuit.circuits for op in circuit.ops if len(op.wires) == 2
    ]
    for position, pair in enumerate(pairs):
        for wire in pair:
            first_use.setdefault(wire, position)

    def sort_key(wire: int) -> tuple[float, int]:
        ranks = fragment_ranks[wire] or [len(rank)]
        return sum(ranks) / len(ranks), first_use.get(wire, len(pairs))

    def total_gate_length(order: list[int]) -> int:
        row = {wire: position for position, wire in enumerate(order)}
        return sum(abs(row[a] - row[b]) for a, b in pairs)

    grouped = sorted(wires, key=sort_key)
    if total_gate_length(grouped) < 0.6 * total_gate_length(wires):
        return grouped, True
    return wires, False


def _row_mask(top: int, bottom: int) -> int:
    """Return an integer with one bit set for each row from ``top`` to ``bottom``, inclusive."""
    return (2 << bottom) - (1 << top)


def _lanes(circuits: Sequence[GroupCircuit], row_of: dict[int, int]) -> list[list[int]]:
    """Gather the circuits' numbers, first fit, into sets that can stand one above another."""
    lanes: defaultdict[int, list[int]] = defaultdict(list)
    taken: defaultdict[int, int] = defaultdict(int)
    for group, circuit in enumerate(circuits):
        rows = [row_of[wire] for wire in circuit.owners]
        if rows:
            span = _row_mask(min(rows), max(rows))
            lane = next(lane for lane in range(len(lanes) + 1) if not taken[lane] & span)
            taken[lane] |= span
            lanes[lane].append(group)
    return list(lanes.values())


def _place_circuit(
    diagram: Diagram,
    circuit: GroupCircuit,
    row_of: dict[int, int],
    left: float,
    group: int,
    cut_kinds: dict[Hashable, CutSymbol],
) -> None:
    """Add a circuit to a diagram, with each operation in the first free column.

    One-qubit gates go between the columns.

    Args:
        diagram: The diagram, which is changed in place.
        circuit: The circuit of one group of terms.
        row_of: The row of each wire.
        left: The column at which the circuit starts.
        group: The circuit's number, which is part of the origin of its cuts.
        cut_kinds: How each cut is drawn, by its origin.
    """
    owners = {wire: iter(fragments) for wire, fragments in circuit.owners.items()}
    # For each wire, where its current stretch starts and which fragment runs it.
    open_stretches = {wire: (left, next(fragments)) for wire, fragments in owners.items()}
    next_column = dict.fromkeys(owners, 0)
    taken: defaultdict[int, int] = defaultdict(int)
    local_symbols: dict[Symbol, None] = {}
    for op in circuit.ops:
        first_wire = op.wires[0]
        start, fragment = open_stretches[first_wire]
        rows = [row_of[wire] for wire in op.wires]
        top, bottom = min(rows), max(rows)
        column = max(next_column[wire] for wire in op.wires)
        if op.is_local:
            local_symbols[Symbol(left + column + 0.5, top, top, fragment)] = None
            continue
        span = _row_mask(top, bottom)
        candidates = range(column, column + _TRIES)
        column = next(
            (candidate for candidate in candidates if not taken[candidate] & span), column
        )
        taken[column] |= span
        next_column.update(dict.fromkeys(op.wires, column + 1))
        x = left + column + 1
        name = cut_kinds.get((group, op.mark)) or _symbol_name(op)
        diagram.symbols[name].append(Symbol(x, top, bottom, fragment))
        if name is CutSymbol.WIRE:
            diagram.stretches.append(Stretch(top, start, x, fragment))
            open_stretches[first_wire] = (x, next(owners[first_wire]))
    right = left + max(next_column.values()) + 1
    diagram.symbols["local"] += local_symbols
    diagram.stretches += [
        Stretch(row_of[wire], start, right, fragment)
        for wire, (start, fragment) in open_stretches.items()
    ]
    diagram.columns = max(diagram.columns, right)


def _symbol_name(op: Op) -> str:
    """Return the key in ``Diagram.symbols`` of an operation that is not cut."""
    if isinstance(op, Measure | Reset):
        return type(op).__name__.lower()
    return "entangling" if len(op.wires) == 2 else "local"
