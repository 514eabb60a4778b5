"""From marked operations to a plan: sever them, pack the pieces, and lay out each fragment."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common import limits
from ...common.arrays import IntArray
from ...cuts.bonds import bond_masks
from ...cuts.ports import Kind, Port
from ...plan.fragment import Fragment
from ...plan.plan import Circuit, Cut, Plan
from ...program.ops import Code, Op
from ...program.program import Program
from ..constraints import Constraints
from ..narrowing.cones import as_flags, light_cones
from ..narrowing.groups import Group
from ..narrowing.reuse import assign_qubits, schedule
from .cost import Load, choose_sampled, overhead, possible_samplings
from .layout import lay_out
from .order import contraction_order
from .parts import Part, pack
from .sever import gammas, pieces, sever
from .tails import split_tails

_PASSES = 16
"""About how often a run with shots contracts the network, for its errors and forecasts."""


@dataclass(frozen=True)
class Rejection:
    """Why some cuts make no plan: ``width`` is too much, or else they cost too much."""

    num_cuts: int
    overhead: float
    width: int


class Assembly:
    """Builds the plan for some groups whose cuts are marked."""

    def __init__(
        self, program: Program, num_terms: int | None, constraints: Constraints, reuse: bool
    ) -> None:
        self._program, self._constraints, self._reuse = program, constraints, reuse
        self._has_terms, self._num_terms = num_terms is not None, num_terms or 1
        self._cuts: list[Cut] = []
        self._ports: list[Port] = []
        self._parts: list[Part] = []
        self._segments: list[tuple[Sequence[Op], dict[int, list[int]]]] = []
        self._next_wire = 0
        self._latest = (0, 0)
        self._least_sampled_gamma = 1.0
        self._max_work = limits.CONTRACTION_WORK / (1 if constraints.exact else _PASSES)

    def add(self, group: Group) -> None:
        num_wires, first_port, first_wire = (
            self._program.num_wires,
            len(self._ports),
            self._next_wire,
        )
        self._latest = len(self._parts), len(self._cuts)
        severed = sever(group.ops, num_wires)
        self._next_wire += num_wires + len(severed.cuts)
        self._add_cuts(group, severed.expanded, severed.cuts)
        letters: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for number, term in group.terms.items():
            for site, letter in term:
                letters[site].append((number, letter))
        reads = [
            Op(Code.READ, (severed.ends.get(s, s),), index=s) for s in letters if s < num_wires
        ]
        ops = severed.ops + reads
        if first_wire:
            ops = [
                op._replace(
                    wires=tuple([first_wire + wire for wire in op.wires]),
                    index=op.index + first_port * (op.code is Code.PORT),
                )
                for op in ops
            ]
        for piece in pieces(ops):
            own = [ops[position] for position in piece.positions]
            ports = [op.index for op in own if op.code is Code.PORT]
            sites = [op.index for op in own if op.code is Code.READ]
            sites += [num_wires + op.index for op in own if op.code is Code.MEASURE]
            acting = {site: letters[site] for site in sites if site in letters}
            if ports or acting:
                wires = {wire for op in own for wire in op.wires}
                self._parts.append(Part(own, piece.width, wires, ports, acting))
        segments = {wire: [first_wire + wire] for op in group.ops for wire in op.wires}
        segments |= {op.index: [first_wire + op.index] for op in reads if op.index not in segments}
        for number, position in enumerate(severed.cuts):
            if not (op := severed.expanded[position]).mark:
                segments[op.wires[0]].append(first_wire + num_wires + number)
        self._segments.append((group.ops, segments))

    def _add_cuts(self, group: Group, ops: list[Op], positions: list[int]) -> None:
        cones = None
        if positions and self._has_terms and self._constraints.light_cone:
            cones = light_cones(ops, list(group.terms.values()), self._program.num_wires)
        numbers = np.array(list(group.terms), dtype=int)

        @functools.cache
        def reach_of(sides: tuple[int, ...]) -> tuple[IntArray, frozenset[int]]:
            reach = np.zeros(self._num_terms, dtype=np.uint8)
            for bit, terms in enumerate(sides):
                reach[numbers] |= np.uint8(1 << bit) * as_flags(terms, len(numbers))
            return reach, frozenset(reach.tolist())

        everywhere = ((1 << len(numbers)) - 1,) * 3
        for position in positions:
            op = ops[position]
            sides = cones.reach[position] if cones else everywhere
            reach, reaches = reach_of(sides[: 2 if op.mark else 3])
            self._cuts.append(Cut(op, gammas(op, self._constraints)[0], reach, len(self._segments)))
            self._ports += _ports(not op.mark, reaches)

    def is_doomed(self) -> bool:
        """Whether no further group can lead to a plan. To be asked once after each group."""
        first_part, first_cut = self._latest
        loads, cuts = self._loads(first_part, first_cut), self._cuts[first_cut:]
        ends: list[list[int]] = [[] for _ in cuts]
        for number, load in enumerate(loads):
            for cut, _ in load.ports:
                ends[cut].append(number)
        least = math.inf
        for sampled in possible_samplings(loads, cuts, self._constraints):
            gamma = math.prod(cuts[cut].gamma for cut in sampled)
            edges = [(a, b) for cut, (a, b) in enumerate(ends) if cut not in sampled]
            if gamma < least and contraction_order(len(loads), edges, self._max_work):
                least = gamma
        self._least_sampled_gamma *= least
        return self._least_sampled_gamma > limits.SAMPLED_GAMMA * (1 + 1e-9)

    def _loads(self, first_part: int = 0, first_cut: int = 0) -> list[Load]:
        return [
            Load(
                min(part.width, self._constraints.max_qubits),
                [(i // 2 - first_cut, _num_settings(self._ports[i])) for i in part.ports],
            )
            for part in self._parts[first_part:]
        ]

    def finish(self) -> Plan | Rejection:
        constraints, cuts, parts = self._constraints, self._cuts, self._parts
        limit, loads = constraints.max_qubits, self._loads()
        sampled, cost = choose_sampled(loads, cuts, constraints)
        for number in sampled:
            cuts[number].sampled = True
            kinds = [port.kind for port in self._ports[2 * number : 2 * number + 2]]
            self._ports[2 * number : 2 * number + 2] = map(Port, kinds)
        for part in parts if cost < math.inf else ():
            self._finish_part(part)
        width = max((part.width for part in parts), default=0)
        rejection = Rejection(len(cuts), overhead(loads, cuts), width)
        if cost == math.inf or width > limit:
            return rejection

        bundles = pack(parts, constraints.pack_qubits, has_terms=self._has_terms)
        ends: dict[int, tuple[int, int]] = {}
        for number, bundle in enumerate(bundles):
            ends |= {port: (number, i) for i, port in enumerate(bundle[0].ports)}
        for number, cut in enumerate(cuts):
            cut.ends = (ends[2 * number], ends[2 * number + 1])
        edges = [(cut.ends[0][0], cut.ends[1][0]) for cut in cuts if not cut.sampled]
        if not (order := contraction_order(len(bundles), edges, self._max_work)):
            return rejection
        built = [
            lay_out(bundle, cuts, self._ports, self._program.num_wires, self._num_terms)
            for bundle in bundles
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
        return Plan(
            self._program, circuits, fragments, cuts, labels, order, cost, constraints.exact
        )

    def _is_too_large(self, fragment: Fragment) -> bool:
        sizes = [
            4 if self._constraints.exact else max(4, len(p.events)) for p in fragment.contracted
        ]
        return len(fragment.strings) * math.prod(sizes) > limits.TENSOR_ENTRIES

    def _finish_part(self, part: Part) -> None:
        """Settle how the part's gate ports are measured, and with that its width."""
        part.ports.sort(key=lambda port: self._cuts[port // 2].sampled)
        gates = [port for port in part.ports if self._ports[port].kind is Kind.GATE]
        if movable := {port for port in gates if not self._cuts[port // 2].sampled}:
            part.ops, part.tails = split_tails(part.ops, movable)
        if not self._constraints.mid_circuit:
            copied = {p for p in gates if p not in part.tails and 2 in self._ports[p].pairs}
            part.width += len(copied)
            part.ops = [
                op._replace(wires=(*op.wires, self._next_wire + op.index))
                if op.code is Code.PORT and op.index in copied
                else op
                for op in part.ops
            ]
        limit = self._constraints.max_qubits
        if self._reuse and part.width > limit and (ordered := schedule(part.ops, limit)):
            part.ops, part.reused = ordered, True
            part.width = assign_qubits(ordered, reuse=True)[1]


@functools.cache
def _num_settings(port: Port) -> int:
    return len(port.settings)


@functools.cache
def _ports(is_wire: bool, reaches: frozenset[int]) -> tuple[Port, Port]:
    """The ports of a cut, with only the pairs that some term needs, and at least one."""
    mask = np.logical_or.reduce(bond_masks(is_wire)[list(reaches)])
    kinds = (Kind.UPSTREAM, Kind.DOWNSTREAM) if is_wire else (Kind.GATE, Kind.GATE)
    first, second = (
        Port(kind, tuple(np.flatnonzero(mask.any(axis=1 - side)[1:]).tolist()) or (2 * is_wire,))
        for side, kind in enumerate(kinds)
    )
    return first, second
