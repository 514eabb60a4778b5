"""Group terms by their light cones. Each group gets the part of the circuit that it needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.progress import ticking
from ...program.ops import Op
from ...program.program import Program
from ...program.terms import Term
from .cones import as_flags, light_cones, members

_MAX_FACTORED_WEIGHT = 16


@dataclass(frozen=True)
class Group:
    """Part of a circuit, and the factor that each of some terms takes from it."""

    ops: Sequence[Op]
    terms: dict[int, Term]


class Factors:
    """The terms, split into factors where their cones fall apart and that makes them fit.

    Attributes:
        widths: The number of wires in each factor's cone.
    """

    def __init__(self, program: Program, terms: Sequence[Term], max_qubits: int) -> None:
        self._program = program
        self._trace(list(enumerate(terms)))
        wide = [
            number
            for number, term in enumerate(terms)
            if self.widths[number] > max_qubits and 1 < len(term) <= _MAX_FACTORED_WEIGHT
        ]
        if len(terms) > 1 and (split := self._split(wide, max_qubits)):
            self._trace([(n, f) for n, term in enumerate(terms) for f in split.get(n, [term])])
        self._on_wire: defaultdict[int, list[int]] = defaultdict(list)
        for position, op in enumerate(program.ops):
            self._on_wire[op.wires[0]].append(position)

    def _trace(self, factors: list[tuple[int, Term]]) -> None:
        self._factors = factors
        program = self._program
        self._cones = light_cones(program.ops, [term for _, term in factors], program.num_wires)
        self.widths = np.zeros(len(factors), dtype=int)
        for inside in self._cones.wires.values():
            self.widths += as_flags(inside, len(factors))

    def _split(self, numbers: list[int], max_qubits: int) -> dict[int, list[Term]]:
        letters = list({letter for number in numbers for letter in self._factors[number][1]})
        if not letters:
            return {}
        cones = light_cones(self._program.ops, [(x,) for x in letters], self._program.num_wires)
        widths = sum(as_flags(inside, len(letters)).astype(int) for inside in cones.wires.values())
        narrow = _wire_sets(cones.wires, np.flatnonzero(np.less_equal(widths, max_qubits)).tolist())
        cone_of = {letters[i]: wires for i, wires in narrow.items()}
        split = {}
        for number in numbers:
            term = self._factors[number][1]
            if not all(letter in cone_of for letter in term):
                continue
            parts: list[tuple[frozenset[int], Term]] = []
            for letter in term:
                joined = [part for part in parts if part[0] & cone_of[letter]]
                wires = cone_of[letter].union(*(part[0] for part in joined))
                parts = [part for part in parts if part not in joined]
                parts.append((wires, sum((part[1] for part in joined), start=(letter,))))
            if all(len(wires) <= max_qubits for wires, _ in parts):
                split[number] = [factor for _, factor in parts]
        return split

    def group(self, factors: Iterable[int], wires: Iterable[int] | None = None) -> Group:
        """The union of some factors' cones. Naming its wires, where known, saves a search."""
        terms: dict[int, Term] = {}
        wanted = 0
        for factor in factors:
            number, letters = self._factors[factor]
            terms[number] = terms.get(number, ()) + letters
            wanted |= 1 << factor
        if wires is None:
            positions: Iterable[int] = range(len(self._program.ops))
        else:
            positions = sorted(position for wire in wires for position in self._on_wire[wire])
        return Group(
            [self._program.ops[p] for p in positions if self._cones.ops[p] & wanted], terms
        )

    def pack(self, factors: list[int], max_wires: int, *, by_gates: bool = True) -> list[Group]:
        """Gather factors with overlapping cones into groups of few wires.

        Args:
            by_gates: Go by the order of the gates, and so ignore the numbers of the wires; or else
                the reverse.
        """
        cones = _wire_sets(self._cones.wires, factors)
        rank: dict[int, int] = {}
        for op in self._program.ops if by_gates else ():
            for wire in op.wires:
                rank.setdefault(wire, len(rank))
        return [self.group(*own) for own in gather(cones, rank, max_wires)]


def gather(
    sets: dict[int, frozenset[int]], rank: dict[int, int], max_wires: int
) -> list[tuple[list[int], set[int]]]:
    """Join numbered sets of wires that overlap, and give the numbers and the wires of each union.

    A set wider than ``max_wires`` is joined only by those inside it.

    Args:
        rank: The order in which to take the wires. The rest follow by their numbers.
    """
    numbers_of: defaultdict[frozenset[int], list[int]] = defaultdict(list)
    for number, wires in sets.items():
        numbers_of[wires].append(number)
    cones = sorted(numbers_of, key=lambda cone: sorted(rank.get(w, len(rank) + w) for w in cone))
    listed: defaultdict[int, list[int]] = defaultdict(list)
    for place, cone in enumerate(cones):
        for wire in cone:
            listed[wire].append(place)
    through = {wire: np.array(places) for wire, places in listed.items()}
    sizes, is_waiting = np.array([*map(len, cones)]), np.ones(len(cones), dtype=bool)
    # The wires of each set that the union under way lacks.
    lacking, groups = sizes.copy(), []
    oversized = sorted(np.flatnonzero(sizes > max_wires).tolist(), key=lambda place: -sizes[place])
    for seed in ticking([*oversized, *range(len(cones))]):
        if not is_waiting[seed]:
            continue
        held: set[int] = set()
        chosen, near, added = [], np.zeros(0, dtype=int), cones[seed]
        while added:
            held |= added
            reached = np.concatenate([through[wire] for wire in added])
            reached, overlaps = np.unique(reached[is_waiting[reached]], return_counts=True)
            near = np.concatenate([near, reached[lacking[reached] == sizes[reached]]])
            lacking[reached] -= overlaps
            inside = reached[lacking[reached] == 0]
            chosen += [number for place in inside for number in numbers_of[cones[place]]]
            is_waiting[inside] = False
            near = near[is_waiting[near]]
            fewest = lacking[near].min(initial=max_wires + 1)
            if len(held) + fewest > max_wires:
                break
            added = cones[near[lacking[near] == fewest].min()] - held
        lacking[near] = sizes[near]
        groups.append((chosen, held))
    return groups


def _wire_sets(wires: dict[int, int], terms: list[int]) -> dict[int, frozenset[int]]:
    """The wires in the cones of some terms, from the terms on each wire."""
    found: dict[int, list[int]] = {term: [] for term in terms}
    wanted = sum(1 << term for term in terms)
    for wire, inside in wires.items():
        for term in members(inside & wanted):
            found[term].append(wire)
    return {term: frozenset(held) for term, held in found.items()}
