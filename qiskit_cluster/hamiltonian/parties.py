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
"""The qubits of each party."""

_GAP = 3
"""Couplings this many times below the next stronger one may count as weak."""
_AFFORDABLE = 1.0
"""The largest affordable product of total coupling h and time t. The shots grow as exp(8 h t)."""
_SIMULATED_WIDTH = 20
"""The widest party that is formed where no ``max_qubits`` is set, so that it can be simulated."""


def read_parties(parties: Any, num_qubits: int) -> Parties:
    """Check that the user's parties hold each qubit exactly once, and return them as tuples."""
    entries = list(parties) if isinstance(parties, Iterable) else []
    qubit_lists = [list(party) if isinstance(party, Iterable) else [] for party in entries]
    if not qubit_lists or not all(
        party and all(is_count(qubit, 0) for qubit in party) for party in qubit_lists
    ):
        raise InputError(
            "parties must list the qubits of each party, as in [[0, 1], [2, 3]], with no party "
            f"empty; or be None, to find them. Got {parties!r}."
        )
    counts = Counter(int(qubit) for party in qubit_lists for qubit in party)
    remedy = f"List each qubit from 0 to {num_qubits - 1} exactly once."
    if max(counts) >= num_qubits:
        raise InputError(f"The Hamiltonian has no qubit {max(counts)}, as parties says. {remedy}")
    repeated = [qubit for qubit, count in counts.items() if count > 1]
    if repeated:
        raise InputError(f"parties lists qubit {repeated[0]} more than once. {remedy}")
    missing = [qubit for qubit in range(num_qubits) if qubit not in counts]
    if missing:
        raise InputError(f"Qubit {missing[0]} is in no party. {remedy}")
    return tuple(tuple(map(int, party)) for party in qubit_lists)


def party_numbers(parties: Parties) -> dict[int, int]:
    """Return the number of the party that each qubit is in."""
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
        terms: The terms of the Hamiltonian.
        entangled: Sets of qubits that must stay together, whatever the width.
        num_qubits: The width of the Hamiltonian.
        max_qubits: The most qubits that couplings may join into one party, if there is a limit.
        time: The longest time to evolve for, which decides what coupling is affordable.

    Returns:
        The parties, sorted, and each with its qubits sorted.
    """
    strengths: defaultdict[tuple[int, ...], float] = defaultdict(float)
    for term in terms:
        if len(term.qubits) > 1:
            strengths[term.qubits] += abs(term.weight)
    links = sorted(strengths, key=lambda link: (-strengths[link], link))
    sets = connected_sets(entangled, num_qubits)
    for link, next_link in pairwise([*links, None]):
        assert link is not None
        roots = {sets[qubit] for qubit in link}
        if sum(map(sets.subset_size, roots)) <= (max_qubits or _SIMULATED_WIDTH):
            for qubit in link:
                sets.merge(link[0], qubit)
        if max_qubits is None and next_link and strengths[link] >= _GAP * strengths[next_link]:
            parties_spanned = {qubits: len({sets[qubit] for qubit in qubits}) for qubits in links}
            coupling = sum(strengths[qubits] for qubits in links if parties_spanned[qubits] > 1)
            if coupling * time <= _AFFORDABLE and max(parties_spanned.values()) <= 2:
                break
    return tuple(sorted(tuple(sorted(party)) for party in sets.subsets()))


def connected_sets(groups: Iterable[Sequence[int]], num_qubits: int) -> DisjointSet:
    """Partition the qubits into the smallest sets that keep each group together."""
    sets = DisjointSet(range(num_qubits))
    for group in groups:
        for qubit in group:
            sets.merge(group[0], qubit)
    return sets


def connected_terms(
    terms: Sequence[PauliTerm], observed: Iterable[int], num_qubits: int
) -> list[PauliTerm]:
    """Return the terms that some chain of terms joins to the observed qubits.

    The other terms have no effect on the value.
    """
    sets = connected_sets((term.qubits for term in terms), num_qubits)
    roots = {sets[qubit] for qubit in observed}
    return [term for term in terms if sets[term.qubits[0]] in roots]
