"""A fragment's tensor for each of its outcomes, which is what a distribution is made of."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common import limits
from ..common.arrays import BoolArray, FloatArray, IntArray, Tally, distinct_rows
from ..common.letters import EIGENVALUES, Z
from ..cuts.ports import measuring_ports
from ..errors import ClusterError
from .draws import Variants
from .tomography import Pooling, Tomography, apply_port_tables

_IMPOSSIBLE = 1e-13
"""A probability up to this is at the level of rounding, and counts as 0."""


@dataclass(frozen=True)
class CountedShots:
    """The shots behind an outcome tensor, from which its errors follow.

    An *entry* is one of the tally's: some shots of one row that gave the same bits.

    Attributes:
        shares: What each shot of an entry adds to an outcome's count, with axes (outcome, entry).
        cells: The cell of each entry, numbered through all the variants.
        rows: The row of each entry.
        counts: The shots of each entry.
        tables: For each port, the map from the frequencies of its events to its index.
    """

    shares: sparse.csr_array
    cells: IntArray
    rows: IntArray
    counts: IntArray
    tables: Sequence[FloatArray]


@dataclass(frozen=True)
class OutcomeTensor:
    """A fragment's tensor for each bit string that its sites gave.

    Only the outcomes that came up are held, so the size does not grow with the width.

    Attributes:
        bits: The outcomes, with axes (outcome, site).
        tensor: The tensors, with axes (outcome, variant, index of each port).
        shots: What the tensor was estimated from, or ``None`` if it is exact.
    """

    bits: BoolArray
    tensor: FloatArray
    shots: CountedShots | None = None


def exact_outcome_tensor(tensor: FloatArray) -> OutcomeTensor:
    """Return the outcome tensor of an exact simulation, without the impossible outcomes.

    Args:
        tensor: The tensor of every outcome, with axes (outcome, index of each port). Site ``i`` is
            bit ``i`` of the outcome's number.
    """
    possible = np.flatnonzero(abs(tensor).reshape(len(tensor), -1).max(axis=1) > _IMPOSSIBLE)
    num_sites = len(tensor).bit_length() - 1
    bits = possible[:, None] >> np.arange(num_sites) & 1
    return OutcomeTensor(bits.astype(bool), tensor[possible, None])


def outcome_tensor(
    tomography: Tomography,
    tally: Tally,
    pooling: Pooling,
    variants: Variants,
    tails: Mapping[int, FloatArray],
) -> OutcomeTensor:
    """Estimate a fragment's outcome tensor from one round of shots in the Z basis.

    It is the formula of :mod:`.sample`, with the indicator of each outcome in place of a string.

    Args:
        tomography: The layout of the fragment's rows.
        tally: The fragment's outcomes.
        pooling: The weights of the ports' pairs, fixed before the shots.
        variants: The settings that were drawn for the fragment's sampled ports.
        tails: The values of the fragment's tails, as :class:`~.sample.Sample` takes them.

    Raises:
        TooManyOutcomes: If the tensor would be too large to hold.
    """
    num_ports = len(tomography.ports)
    first_site = num_ports + tomography.num_sampled
    entry_frequencies = tally.counts / np.bincount(tally.rows, tally.counts)[tally.rows]
    entries, bits, weights = _apply_tails(tomography, tally, entry_frequencies, tails)
    variant, setting = np.divmod(tally.rows[entries], len(tomography.settings))

    # The outcome of a sampled port that measures is a sign, if the distribution reaches its cut.
    is_reached = tomography.strings[-1, : tomography.num_sampled] != 0
    is_sign = measuring_ports(tomography.sampled, variants.settings)[variant] & is_reached
    weights *= (-1.0) ** (bits[:, num_ports:first_site] & is_sign).sum(axis=1)

    first, outcome = distinct_rows(bits[:, first_site:])
    num_outcomes = len(first)
    num_variants = len(variants.counts)
    entries_per_variant = max(tomography.num_cells, math.prod(tomography.shape))
    if num_outcomes * num_variants * entries_per_variant > limits.TENSOR_ENTRIES:
        raise TooManyOutcomes(num_outcomes)
    shape = (num_outcomes, num_variants, tomography.num_cells)
    cell = tomography.cells(setting, bits[:, :num_ports])
    places = np.ravel_multi_index((outcome, variant, cell), shape)
    frequencies = np.bincount(places, weights, np.prod(shape)).astype(float, copy=False)
    tables = [
        port.table(pair_weights)
        for port, pair_weights in zip(tomography.ports, pooling.ports, strict=True)
    ]
    tensor = apply_port_tables(frequencies.reshape(shape), tables).mT
    tensor = tensor.reshape(num_outcomes, num_variants, *tomography.shape)

    shares = sparse.csr_array(
        (weights / entry_frequencies[entries], (outcome, entries)),
        shape=(num_outcomes, len(tally.rows)),
    )
    entry_cells = np.zeros(len(tally.rows), dtype=int)
    entry_cells[entries] = places % (num_variants * tomography.num_cells)
    shots = CountedShots(shares, entry_cells, tally.rows, tally.counts, tables)
    return OutcomeTensor(bits[first, first_site:], tensor, shots)


def _apply_tails(
    tomography: Tomography, tally: Tally, frequencies: FloatArray, tails: Mapping[int, FloatArray]
) -> tuple[IntArray, BoolArray, FloatArray]:
    """Share each shot between the two values of every site whose port was measured in its place.

    Args:
        frequencies: The fraction of its row's shots that each entry of the tally has.

    Returns:
        For each piece that an entry is split into: the entry, the bits, and the piece's frequency.
    """
    first_site = len(tomography.ports) + tomography.num_sampled
    entries: IntArray = np.arange(len(tally.rows))
    bits = tally.bits
    weights = frequencies.copy()
    for port, site in tomography.tail_sites.items():
        settings = tomography.settings[tally.rows[entries] % len(tomography.settings), port]
        is_split = tomography.ports[port].measures(settings)
        port_bit = bits[is_split, port].astype(int)
        probability_unflipped = (1 + tails[port][Z, port_bit] * EIGENVALUES[Z, port_bit]) / 2
        flipped_bits = bits[is_split]
        flipped_bits[:, first_site + site] ^= True
        flipped_weights = weights[is_split] * (1 - probability_unflipped)
        weights[is_split] *= probability_unflipped

        entries = np.append(entries, entries[is_split])
        bits = np.vstack([bits, flipped_bits])
        weights = np.append(weights, flipped_weights)
        is_possible = weights > _IMPOSSIBLE * weights.max()
        entries, bits, weights = entries[is_possible], bits[is_possible], weights[is_possible]
    return entries, bits, weights


class TooManyOutcomes(ClusterError):
    """A cut fragment has too many different outcomes to hold a tensor for each."""

    def __init__(self, count: int) -> None:
        super().__init__(
            f"A cut fragment has up to {count:,} different outcomes, too many to hold a tensor for "
            "each. Measure fewer qubits, lower max_qubits, or use average() or ClusterEstimator."
        )
