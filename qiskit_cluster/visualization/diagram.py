"""Where each wire, gate and cut of a plan goes in the picture of its circuit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..plan.cut_circuit import Circuit, CutCircuit
from ..program.ops import Measure, Op, Reset
from .clusters import CutSymbol, cut_symbols

_TRIES = 32
"""The columns that a gate tries before it accepts overlapping another."""


class Stretch(NamedTuple):
    """The part of a wire that one fragment runs."""

    row: int
    start: float
    end: float
    fragment: int


class Symbol(NamedTuple):
    """An operation, from row ``top`` to row ``bottom``."""

    x: float
    top: int
    bottom: int
    fragment: int


@dataclass
class Diagram:
    """A plan's circuits on a grid. Fragment -1 stands for what no fragment runs.

    Attributes:
        qubits: For each row, the qubit on which its wire ends; ``None`` if a reset ends it.
        regrouped: Whether the rows are in the order of the fragments rather than of the qubits.
        symbols: Under ``"local"``, ``"entangling"``, ``"measure"``, ``"reset"`` or a kind of cut.
    """

    qubits: list[int | None]
    regrouped: bool
    columns: float = 0
    stretches: list[Stretch] = field(default_factory=list)
    symbols: defaultdict[str | CutSymbol, list[Symbol]] = field(
        default_factory=lambda: defaultdict(list)
    )


def lay_out(plan: CutCircuit, fragment_order: Sequence[int]) -> Diagram:
    """Place the plan's circuits. Those that share rows go side by side."""
    qubit_of = {wire: qubit for qubit, wire in enumerate(plan.program.outputs)}
    wires, regrouped = _order_wires(plan, fragment_order)
    diagram = Diagram([qubit_of.get(wire) for wire in wires], regrouped)
    row_of = {wire: row for row, wire in enumerate(wires)}
    kinds = cut_symbols(plan)
    for lane in _lanes(plan.circuits, row_of):
        left = diagram.columns + 1 if diagram.columns else 0
        for group in lane:
            _place(diagram, plan.circuits[group], row_of, left, group, kinds)
    return diagram


def _order_wires(plan: CutCircuit, fragment_order: Sequence[int]) -> tuple[list[int], bool]:
    """The qubits' own order, unless grouping them by fragment makes the gates much shorter."""
    wires = list(plan.program.outputs)
    wires += sorted({wire for circuit in plan.circuits for wire in circuit.owners} - set(wires))
    rank = {fragment: position for position, fragment in enumerate(fragment_order)}
    places: defaultdict[int, list[int]] = defaultdict(list)
    first_use: dict[int, int] = {}
    for circuit in plan.circuits:
        for wire, owners in circuit.owners.items():
            places[wire] += [rank[owner] for owner in owners if owner >= 0]
    pairs = [op.wires for circuit in plan.circuits for op in circuit.ops if len(op.wires) == 2]
    for position, pair in enumerate(pairs):
        for wire in pair:
            first_use.setdefault(wire, position)

    def place(wire: int) -> tuple[float, int]:
        ranks = places[wire] or [len(rank)]
        return sum(ranks) / len(ranks), first_use.get(wire, len(pairs))

    def length(order: list[int]) -> int:
        row = {wire: position for position, wire in enumerate(order)}
        return sum(abs(row[a] - row[b]) for a, b in pairs)

    grouped = sorted(wires, key=place)
    return (grouped, True) if length(grouped) < 0.6 * length(wires) else (wires, False)


def _span(top: int, bottom: int) -> int:
    """The rows from one to another, as bits."""
    return (2 << bottom) - (1 << top)


def _lanes(circuits: Sequence[Circuit], row_of: dict[int, int]) -> list[list[int]]:
    """Sets of circuits that can stand one above another, found first fit."""
    lanes: defaultdict[int, list[int]] = defaultdict(list)
    taken: defaultdict[int, int] = defaultdict(int)
    for group, circuit in enumerate(circuits):
        if rows := [row_of[wire] for wire in circuit.owners]:
            span = _span(min(rows), max(rows))
            lane = next(lane for lane in range(len(lanes) + 1) if not taken[lane] & span)
            taken[lane] |= span
            lanes[lane].append(group)
    return list(lanes.values())


def _place(
    diagram: Diagram,
    circuit: Circuit,
    row_of: dict[int, int],
    left: float,
    group: int,
    kinds: dict[Hashable, CutSymbol],
) -> None:
    """Put each operation in the first free column. One-qubit gates go between the columns."""
    owners = {wire: iter(parts) for wire, parts in circuit.owners.items()}
    parts = {wire: (left, next(remaining)) for wire, remaining in owners.items()}
    level = dict.fromkeys(owners, 0)
    taken: defaultdict[int, int] = defaultdict(int)
    local: dict[Symbol, None] = {}
    for op in circuit.ops:
        wire, rows = op.wires[0], [row_of[wire] for wire in op.wires]
        top, bottom, (start, fragment) = min(rows), max(rows), parts[wire]
        column = max(level[wire] for wire in op.wires)
        if op.is_local:
            local[Symbol(left + column + 0.5, top, top, fragment)] = None
            continue
        span = _span(top, bottom)
        column = next((c for c in range(column, column + _TRIES) if not taken[c] & span), column)
        taken[column] |= span
        level.update(dict.fromkeys(op.wires, column + 1))
        x = left + column + 1
        name = kinds.get((group, op.mark)) or _name(op)
        diagram.symbols[name].append(Symbol(x, top, bottom, fragment))
        if name is CutSymbol.WIRE:
            diagram.stretches.append(Stretch(top, start, x, fragment))
            parts[wire] = (x, next(owners[wire]))
    right = left + max(level.values()) + 1
    diagram.symbols["local"] += local
    diagram.stretches += [Stretch(row_of[w], start, right, f) for w, (start, f) in parts.items()]
    diagram.columns = max(diagram.columns, right)


def _name(op: Op) -> str:
    if isinstance(op, Measure | Reset):
        return type(op).__name__.lower()
    return "entangling" if len(op.wires) == 2 else "local"
