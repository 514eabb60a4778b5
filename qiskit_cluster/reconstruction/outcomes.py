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
from .tomography import Pooling, Tomography, transform

_IMPOSSIBLE = 1e-13
"""A chance at the level of rounding."""


@dataclass(frozen=True)
class CountedShots:
    """The shots behind an outcome tensor, from which its errors follow.

    An *entry* is one of the tally's: some shots of one row that gave the same bits.

    Attributes:
        shares: Axes (outcome, entry): what each of an entry's shots adds to an outcome's count.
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
    """Only the outcomes that came up are held, so the size does not grow with the width.

    Attributes:
        bits: Axes (outcome, site).
        tensor: Axes (outcome, variant, index of each port).
        shots: What the tensor was estimated from, or ``None`` if it is exact.
    """

    bits: BoolArray
    tensor: FloatArray
    shots: CountedShots | None = None


def exact_outcome_tensor(tensor: FloatArray) -> OutcomeTensor:
    """From the tensor of every outcome in turn, with site ``i`` as bit ``i`` of its number."""
    possible = np.flatnonzero(abs(tensor).reshape(len(tensor), -1).max(axis=1) > _IMPOSSIBLE)
    bits = possible[:, None] >> np.arange(len(tensor).bit_length() - 1) & 1
    return OutcomeTensor(bits.astype(bool), tensor[possible, None])


def outcome_tensor(
    tomography: Tomography,
    tally: Tally,
    pooling: Pooling,
    variants: Variants,
    tails: Mapping[int, FloatArray],
) -> OutcomeTensor:
    """From one round of shots in the Z basis.

    It is the formula of :mod:`.sample`, with the indicator of each outcome in place of a string.

    Args:
        tails: As :class:`~.sample.Sample` takes them.
    """
    num_ports, first_site = len(tomography.ports), len(tomography.ports) + tomography.num_sampled
    rows, bits, entries = tally.rows, tally.bits, np.arange(len(tally.rows))
    entry_frequencies = tally.counts / np.bincount(rows, tally.counts)[rows]
    weights = entry_frequencies.copy()
    for port, site in tomography.tail_sites.items():
        # The site was not measured in these rows: share each shot between its two values.
        split = tomography.ports[port].measures(
            tomography.settings[rows % len(tomography.settings), port]
        )
        outcome = bits[split, port].astype(int)
        stays = (1 + tails[port][Z, outcome] * EIGENVALUES[Z, outcome]) / 2
        flipped = bits[split]
        flipped[:, first_site + site] ^= True
        added = weights[split] * (1 - stays)
        weights[split] *= stays
        rows, bits = np.append(rows, rows[split]), np.vstack([bits, flipped])
        weights, entries = np.append(weights, added), np.append(entries, entries[split])
        kept = weights > _IMPOSSIBLE * weights.max()
        rows, bits, weights, entries = rows[kept], bits[kept], weights[kept], entries[kept]
    variant, setting = np.divmod(rows, len(tomography.settings))
    signed = measuring_ports(tomography.sampled, variants.settings)[variant] & (
        tomography.strings[-1, : tomography.num_sampled] != 0
    )
    weights *= (-1.0) ** (bits[:, num_ports:first_site] & signed).sum(axis=1)
    first, outcome = distinct_rows(bits[:, first_site:])
    shape = (len(first), len(variants.counts), tomography.num_cells)
    if shape[0] * shape[1] * max(shape[2], math.prod(tomography.shape)) > limits.TENSOR_ENTRIES:
        raise TooManyOutcomes(shape[0])
    cells = np.ravel_multi_index(
        (outcome, variant, tomography.cells(setting, bits[:, :num_ports])), shape
    )
    frequencies = (
        np.bincount(cells, weights, np.prod(shape)).reshape(shape).astype(float, copy=False)
    )
    tables = [
        port.table(pairs) for port, pairs in zip(tomography.ports, pooling.ports, strict=True)
    ]
    tensor = transform(frequencies, tables).mT.reshape(*shape[:2], *tomography.shape)
    shares = sparse.csr_array(
        (weights / entry_frequencies[entries], (outcome, entries)),
        shape=(len(first), len(tally.rows)),
    )
    entry_cells = np.zeros(len(tally.rows), dtype=int)
    entry_cells[entries] = cells % (shape[1] * shape[2])
    shots = CountedShots(shares, entry_cells, tally.rows, tally.counts, tables)
    return OutcomeTensor(bits[first, first_site:], tensor, shots)


class TooManyOutcomes(ClusterError):
    def __init__(self, count: int) -> None:
        super().__init__(
            f"A cut fragment has up to {count:,} different outcomes, too many to hold a tensor for "
            "each. Measure fewer qubits, lower max_qubits, or use average() or ClusterEstimator."
        )
