"""Check the user's parties, or find some that only weak couplings join."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from ..common.checks import is_count
from ..errors import InputError
from .paulis import PauliTerm

Parties = tuple[tuple[int, ...], ...]

_GAP = 3
"""Couplings this many times below the next stronger one may count as weak."""
_AFFORDABLE = 1.0
"""Total coupling times time. The shots grow as exp(8 h t)."""
_SIMULATED_WIDTH = 20


def read_parties(parties: Any, num_qubits: int) -> Parties:
    given = list(parties) if isinstance(parties, Iterable) else []
    lists = [list(party) if isinstance(party, Iterable) else [] for party in given]
    if not lists or not all(
        party and all(is_count(qubit, 0) for qubit in party) for party in lists
    ):
        raise InputError(
            "parties must list the qubits of each party, as in [[0, 1], [2, 3]], with no party "
            f"empty; or be None, to find them. Got {parties!r}."
        )
    counts = Counter(int(qubit) for party in lists for qubit in party)
    remedy = f"List each qubit from 0 to {num_qubits - 1} exactly once."
    if max(counts) >= num_qubits:
        raise InputError(f"The Hamiltonian has no qubit {max(counts)}, as parties says. {remedy}")
    if repeated := [qubit for qubit, count in counts.items() if count > 1]:
        raise InputError(f"parties lists qubit {repeated[0]} more than once. {remedy}")
    if missing := [qubit for qubit in range(num_qubits) if qubit not in counts]:
        raise InputError(f"Qubit {missing[0]} is in no party. {remedy}")
    return tuple(tuple(map(int, party)) for party in lists)


def party_numbers(parties: Parties) -> dict[int, int]:
    return {qubit: number for number, party in enumerate(parties) for qubit in party}


def find_parties(
    terms: Sequence[PauliTerm],
    entangled: Sequence[Sequence[int]],
    num_qubits: int,
    max_qubits: int | None,
    time: float,
) -> Parties:
    """Join qubits along the strongest couplings first, for as long as the parties fit.

    Without ``max_qubits``, stop at the first clear drop in strength that leaves an affordable
    coupling between the parties.

    Args:
        entangled: Sets of qubits that must stay together.
    """
    strengths: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for term in terms:
        if len(term.qubits) > 1:
            strengths[term.qubits] += abs(term.weight)
    links = sorted(strengths, key=lambda link: (-strengths[link], link))
    sets = joined(entangled, num_qubits)
    for link, following in pairwise([*links, None]):
        assert link is not None
        roots = {sets[qubit] for qubit in link}
        if sum(map(sets.subset_size, roots)) <= (max_qubits or _SIMULATED_WIDTH):
            for qubit in link:
                sets.merge(link[0], qubit)
        if max_qubits is None and following and strengths[link] >= _GAP * strengths[following]:
            spans = {other: len({sets[qubit] for qubit in other}) for other in links}
            coupling = sum(strengths[other] for other in links if spans[other] > 1)
            if coupling * time <= _AFFORDABLE and max(spans.values()) <= 2:
                break
    return tuple(sorted(tuple(sorted(party)) for party in sets.subsets()))


def joined(groups: Iterable[Sequence[int]], num_qubits: int) -> DisjointSet:
    sets = DisjointSet(range(num_qubits))
    for group in groups:
        for qubit in group:
            sets.merge(group[0], qubit)
    return sets


def reaching(
    terms: Sequence[PauliTerm], observed: Iterable[int], num_qubits: int
) -> list[PauliTerm]:
    """The terms that some chain of terms joins to the observed qubits. The rest have no effect."""
    sets = joined((term.qubits for term in terms), num_qubits)
    roots = {sets[qubit] for qubit in observed}
    return [term for term in terms if sets[term.qubits[0]] in roots]
