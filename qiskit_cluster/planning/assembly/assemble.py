"""From marked operations to a plan: sever them, pack the parts, and lay out each fragment."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common import limits
from ...common.arrays import IntArray
from ...common.progress import ticking
from ...cuts.kind import CutKind
from ...cuts.ports import Port
from ...plan.cut_circuit import Circuit, Cut, CutCircuit, Order
from ...plan.fragment import Fragment
from ...program.ops import CutEnd, End, Measure, Op, Read, connected
from ...program.program import Program
from ..constraints import Ceiling, Constraints
from ..narrowing.cones import as_flags, light_cones
from ..narrowing.groups import Group
from ..narrowing.reuse import Scheduler, assign_qubits
from .cost import Load, choose_sampled, num_rows, overhead, possible_samplings
from .forms import join_gates, tie_ends
from .layout import lay_out
from .order import contraction_order
from .parts import Part, pack
from .sever import Severed, sever
from .tails import split_tails

_PASSES = 16
"""About how often a run with shots contracts the network, for its errors and forecasts."""


@dataclass(frozen=True)
class Rejection:
    """Why some cuts make no plan: ``width`` is too much, a layout clashes, or else the cost."""

    num_cuts: int
    overhead: float
    width: int
    has_clash: bool = False


class Assembly:
    """Builds the plan for some groups whose cuts are marked."""

    def __init__(
        self,
        program: Program,
        num_terms: int | None,
        constraints: Constraints,
        reuse: Scheduler | None,
    ) -> None:
        self._program, self._constraints, self._reuse = program, constraints, reuse
        self._has_terms, self._num_terms = num_terms is not None, num_terms or 1
        self._cuts: list[Cut] = []
        self._parts: list[Part] = []
        self._segments: list[tuple[Sequence[Op], dict[int, list[int]]]] = []
        self._next_wire = 0
        self._latest = (0, 0)
        self._least_sampled_gamma = 1.0
        self._rows, self._gamma_for_rows = 0.0, 1.0
        self._max_work = limits.CONTRACTION_WORK / (1 if constraints.exact else _PASSES)

    def add(self, group: Group) -> None:
        num_wires, first_wire = self._program.num_wires, self._next_wire
        self._latest = len(self._parts), (first_cut := len(self._cuts))
        severed = sever(group.ops, num_wires, self._constraints.clifford)
        self._next_wire += num_wires + len(severed.cuts)
        self._add_cuts(group, severed)
        letters: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for number, term in group.terms.items():
            for site, letter in term:
                letters[site].append((number, letter))
        reads = [Read((severed.last_segment(site),), site) for site in letters if site < num_wires]
        ops = [_shifted(op, first_wire, first_cut) for op in (*severed.ops, *reads)]
        for positions, width in ticking(connected(ops)):
            own = [ops[position] for position in positions]
            ends = [op.end for op in own if isinstance(op, CutEnd)]
            sites = [op.site for op in own if isinstance(op, Read)]
            sites += [num_wires + op.bit for op in own if isinstance(op, Measure)]
            acting = {site: letters[site] for site in sites if site in letters}
            if ends or acting:
                wires = {wire for op in own for wire in op.wires}
                self._parts.append(Part(own, width, wires, ends, acting))
        parts = self._parts[self._latest[0] :]
        if self._constraints.tie_ends:
            tie_ends(parts, self._cuts)
        if self._constraints.joining:
            self._next_wire += join_gates(parts, self._cuts, self._constraints, self._next_wire)
        used = [*(wire for op in group.ops for wire in op.wires), *(op.site for op in reads)]
        segments = {
            wire: [first_wire + segment for segment in (wire, *severed.segments.get(wire, ()))]
            for wire in dict.fromkeys(used)
        }
        self._segments.append((group.ops, segments))
        if layout := self._constraints.layout:
            origin = {own: w for w, chain in segments.items() if w < len(layout) for own in chain}
            for part in parts:
                # Of two stretches of one wire, the later gets any qubit.
                first = {origin[own]: own for own in sorted(part.wires & origin.keys())[::-1]}
                part.homes = {own: layout[wire] for wire, own in first.items()}

    def _add_cuts(self, group: Group, severed: Severed) -> None:
        cones, terms = None, list(group.terms.values())
        if severed.cuts and self._has_terms and self._constraints.light_cone:
            cones = light_cones(severed.expanded, terms, self._program.num_wires)
        numbers = np.array(list(group.terms), dtype=int)

        @functools.cache
        def reach_of(bits: tuple[int, ...]) -> tuple[IntArray, frozenset[int]]:
            reach = np.zeros(self._num_terms, dtype=np.uint8)
            for bit, terms in enumerate(bits):
                reach[numbers] |= np.uint8(1 << bit) * as_flags(terms, len(numbers))
            return reach, frozenset(reach.tolist())

        anything = [(1 << len(numbers)) - 1] * 4
        for position, op in severed.cuts.items():
            kind, gamma = op.mark.kind, op.gamma(self._constraints.sines)
            bits = cones.reach[position] if cones else kind.reach([anything] * len(op.wires))
            reach, reaches = reach_of(bits)
            self._cuts.append(Cut(op, gamma, reach, len(self._segments), _ports(kind, reaches)))

    def _port(self, end: End) -> Port:
        return self._cuts[end.cut].ports[end.side]

    def is_doomed(self, ceiling: Ceiling) -> bool:
        """Whether no further group can lead to a plan. To be asked once after each group.

        Against a ceiling, each group is taken to sample what leaves it the fewest rows, for as long
        as the ceiling's gamma lasts.
        """
        first_part, first_cut = self._latest
        loads, cuts = self._loads(first_part, first_cut), self._cuts[first_cut:]
        ends: list[list[int]] = [[] for _ in cuts]
        for number, load in enumerate(loads):
            for cut, _ in load.ports:
                ends[cut].append(number)
        least, fewest = math.inf, (math.inf, 1.0)
        for sampled in ticking(possible_samplings(loads, cuts, self._constraints)):
            gamma = math.prod(cuts[cut].gamma for cut in sampled)
            if gamma * self._gamma_for_rows <= ceiling.sampled_gamma:
                fewest = min(fewest, (sum(num_rows(load, sampled) for load in loads), gamma))
            edges = {cuts[cut]: (a, b) for cut, (a, b) in enumerate(ends) if cut not in sampled}
            if gamma < least and self._order(len(loads), edges):
                least = gamma
        self._least_sampled_gamma *= least
        self._rows += fewest[0]
        self._gamma_for_rows *= fewest[1]
        too_dear = self._least_sampled_gamma > limits.SAMPLED_GAMMA * (1 + 1e-9)
        return too_dear or self._rows > ceiling.rows

    def _order(self, count: int, edges: dict[Cut, tuple[int, int]]) -> Order | None:
        # A bond is absorbed by its first fragment, which leaves the index of the second port.
        sizes = [cut.ports[1].size for cut in edges]
        return contraction_order(count, list(edges.values()), sizes, self._max_work)

    def _loads(self, first_part: int = 0, first_cut: int = 0) -> list[Load]:
        return [
            Load(
                min(part.width, self._constraints.max_qubits),
                [(end.cut - first_cut, _num_settings(self._port(end))) for end in part.ends],
            )
            for part in self._parts[first_part:]
        ]

    def finish(self) -> CutCircuit | Rejection:
        constraints, cuts, parts = self._constraints, self._cuts, self._parts
        limit, loads = constraints.max_qubits, self._loads()
        sampled, cost = choose_sampled(loads, cuts, constraints)
        for cut in (cuts[number] for number in sampled):
            cut.sampled, cut.form = True, None if cut.joint is None else cut.form
            cut.ports = tuple(kind.whole() for kind in cut.kind.ports)
        for part in parts if cost < math.inf else ():
            self._finish_part(part)
        allowed = constraints.spare_qubits
        width = max((part.width - min(part.spares, allowed) for part in parts), default=0)
        rejection = Rejection(len(cuts), overhead(loads, cuts), width)
        if cost == math.inf or width > limit:
            return rejection
        if any(len(set(part.homes.values())) < len(part.homes) for part in parts):
            return replace(rejection, has_clash=True)

        bundles = pack(parts, constraints.pack_qubits, has_terms=self._has_terms)
        places = {end: (n, i) for n, own in enumerate(bundles) for i, end in enumerate(own[0].ends)}
        for number, cut in enumerate(cuts):
            cut.ends = places[End(number, 0)], places[End(number, 1)]
        edges = {cut: (cut.ends[0][0], cut.ends[1][0]) for cut in cuts if not cut.sampled}
        if not (order := self._order(len(bundles), edges)):
            return rejection
        built = [
            lay_out(bundle, cuts, self._program.num_wires, self._num_terms) for bundle in bundles
        ]
        fragments = [fragment for fragment, _ in built]
        if any(map(self._is_too_large, fragments)):
            return rejection
        owner = {w: i for i, bundle in enumerate(bundles) for part in bundle for w in part.wires}
        circuits = [
            Circuit(ops, {wire: [owner.get(s, -1) for s in ss] for wire, ss in segments.items()})
            for ops, segments in self._segments
        ]
        labels = [labels for _, labels in built]
        return CutCircuit(
            self._program, circuits, fragments, cuts, labels, order, cost, constraints.exact
        )

    def _is_too_large(self, fragment: Fragment) -> bool:
        sizes = [
            p.size if self._constraints.exact else max(p.size, len(p.events))
            for p in fragment.contracted
        ]
        return len(fragment.strings) * math.prod(sizes) > limits.TENSOR_ENTRIES

    def _finish_part(self, part: Part) -> None:
        """Settle how the part's diagonal ports are measured, and with that its width."""
        part.ends.sort(key=lambda end: self._cuts[end.cut].sampled)
        diagonal = [end for end in part.ends if self._port(end).kind.is_diagonal]
        if movable := {end for end in diagonal if not self._cuts[end.cut].sampled}:
            part.ops, part.tails = split_tails(part.ops, movable)
        if not self._constraints.mid_circuit:
            copied = [e for e in diagonal if e not in part.tails and self._port(e).ever_measures]
            spares = {end: self._next_wire + i for i, end in enumerate(copied)}
            self._next_wire += len(spares)
            part.width += len(spares)
            part.ops = [
                op.replace(wires=(*op.wires, spares[op.end]))
                if isinstance(op, CutEnd) and op.end in spares
                else op
                for op in part.ops
            ]
        limit = self._constraints.max_qubits
        if self._reuse and part.width > limit and (ordered := self._reuse(part.ops, limit)):
            part.ops, part.reused = ordered, True
            part.width = assign_qubits(ordered, reuse=True)[1]


@functools.cache
def _num_settings(port: Port) -> int:
    return len(port.settings)


@functools.cache
def _ports(kind: CutKind, reaches: frozenset[int]) -> tuple[Port, ...]:
    return kind.ports_for(sorted(reaches))


def _shifted(op: Op, first_wire: int, first_cut: int) -> Op:
    """The operation with its wires and cuts numbered after those of the groups before."""
    if not first_wire:
        return op
    wires = tuple([first_wire + wire for wire in op.wires])
    if isinstance(op, CutEnd):
        return CutEnd(wires, End(first_cut + op.end.cut, op.end.side))
    return op.replace(wires=wires)
