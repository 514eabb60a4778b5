"""The connected parts of a cut circuit, and which of them share a fragment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...common.letters import BASIS_BITS
from ...program.ops import End, Op


@dataclass
class Part:
    """A connected part. Its wires are numbered apart from those of every other part.

    Attributes:
        ends: Its ends of cuts. Once the plan is settled, the sampled ones come last.
        letters: For each of its sites, the terms that act there and their letters.
        tails: As :func:`~.tails.split_tails` gives them.
        reused: Whether its wires share qubits.
        spares: The wires that joint cuts have added.
        homes: Under a layout, the device's qubit for those of its wires that have one.
    """

    ops: list[Op]
    width: int
    wires: set[int]
    ends: list[End]
    letters: dict[int, list[tuple[int, int]]]
    tails: dict[End, list[Op]] = field(default_factory=dict)
    reused: bool = False
    spares: int = 0
    homes: dict[int, int] = field(default_factory=dict)

    @property
    def terms(self) -> set[int]:
        return {term for acting in self.letters.values() for term, _ in acting}

    @property
    def has_one_basis(self) -> bool:
        return all(len({x & BASIS_BITS for _, x in own}) == 1 for own in self.letters.values())


def pack(parts: Sequence[Part], width: int, *, has_terms: bool) -> list[list[Part]]:
    """Put parts without ports side by side, and beside cut parts where their shots come free.

    A part stays away from cut parts if it would add bases to them, or noise to their terms. Only
    the first part of a bundle can have ports.
    """
    bundles = [[part] for part in parts if part.ends]
    dear = set().union(*(part.terms for (part,) in bundles if has_terms))
    # The bundles with each amount of room left: those with ports, and those without.
    spaces: tuple[defaultdict[int, list[int]], ...] = (defaultdict(list), defaultdict(list))
    for number, (part,) in enumerate(bundles):
        spaces[0][0 if part.reused else width - part.width].append(number)
    for part in sorted((part for part in parts if not part.ends), key=lambda part: -part.width):
        is_free = part.has_one_basis and not part.terms & dear
        kinds = () if part.reused else (0, 1) if is_free else (1,)
        taken = set(part.homes.values())
        fits = [
            (k, s)
            for k in kinds
            for s, held in spaces[k].items()
            if held and s >= part.width and not (taken and taken & _homes(bundles[held[-1]]))
        ]
        if fits:
            kind, space = min(fits)
            number = spaces[kind][space].pop()
        else:
            kind, number, space = 1, len(bundles), 0 if part.reused else width
            bundles.append([])
        bundles[number].append(part)
        spaces[kind][space - part.width].append(number)
    return bundles


def _homes(bundle: Sequence[Part]) -> set[int]:
    return {home for part in bundle for home in part.homes.values()}
