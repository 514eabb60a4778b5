"""Standard errors of the probabilities in a distribution that was estimated from shots.

A probability is linear in each fragment's tensor. Weigh every shot by its fragment's environment,
and the variance of each row's mean follows from its shots. Their sum over all rows of all fragments
is the variance to first order. Since the environments are themselves estimates, it counts the noise
of k fragments multiplied together k times (the Efron-Stein inequality), so it errs on the wide side
where the noise is large. Sampled cuts add the scatter between their draws.

An outcome that never came up may still be possible. So each fragment adds at least the square of
the step by which one more shot could move the probability, and an unseen outcome stands in the
other fragments' environments as if it had had an average shot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    binary_exponents,
    distinct_rows,
    scatter_matrix,
    spans,
)
from .distribution import FactoredDistribution
from .draws import Variants
from .network import Leaf
from .outcomes import CountedShots, OutcomeTensor
from .tomography import apply_port_tables

_CHUNK = 2**21
"""This many weights of cells, over all strings and fragments, are held at once, in 16 MiB."""
_TYPICAL_STRINGS = 64
"""A median is taken over this many strings. It then varies by about a tenth."""


class StringEstimates(NamedTuple):
    """The probabilities of some bit strings, and their standard errors.

    The probability of a long string, and sooner its square, can be too small for a float, so a
    power of two is kept apart.

    Attributes:
        scaled_probabilities: Each probability, divided by ``2**exponents``.
        scaled_stds: Each standard error, divided by ``2**exponents``.
        exponents: The power of two for each string.
    """

    scaled_probabilities: FloatArray
    scaled_stds: FloatArray
    exponents: IntArray

    @property
    def stds(self) -> FloatArray:
        """Return the standard error of each probability."""
        return np.ldexp(self.scaled_stds, self.exponents)

    @property
    def relative_errors(self) -> FloatArray:
        """Return each standard error over the size of its probability."""
        return self.scaled_stds / np.maximum(abs(self.scaled_probabilities), np.finfo(float).tiny)


def typical_relative_error(distribution: FactoredDistribution) -> float:
    """Return the median relative error of the probabilities of strings that are drawn."""
    if not any(outcome.shots for outcome in distribution.outcomes):
        return 0.0
    # A separate generator leaves the user's seeded strings as they would be without this.
    strings = distribution.sample(_TYPICAL_STRINGS, np.random.default_rng(0))
    return float(np.median(estimate_strings(distribution, strings.bits).relative_errors))


def estimate_strings(
    distribution: FactoredDistribution,
    bits: Sequence[BoolArray],
    sites: Sequence[Sequence[int]] | None = None,
) -> StringEstimates:
    """Return the estimated probability of some strings, and its standard error.

    Args:
        distribution: The estimated distribution.
        bits: For each fragment, its bits in each string, with axes (string, site).
        sites: For each fragment, the sites that count, if the others are summed over.
    """
    model = distribution.model
    outcomes = distribution.outcomes
    variants = model.variants(distribution.draws)
    matches = [
        _matching_outcomes(outcome.bits, strings, None if sites is None else sites[fragment])
        for fragment, (outcome, strings) in enumerate(zip(outcomes, bits, strict=True))
    ]
    num_cells = sum(
        outcome.tensor.shape[1] * tomography.num_cells
        for outcome, tomography in zip(outcomes, model.tomographies, strict=True)
    )
    batch_size = _CHUNK // (num_cells + len(distribution.draws.counts))
    batches = [
        _estimate_batch(distribution, variants, [match[span] for match in matches])
        for span in spans(len(bits[0]), batch_size)
    ]
    return StringEstimates(*map(np.concatenate, zip(*batches, strict=True)))


def _matching_outcomes(
    outcomes: BoolArray, strings: BoolArray, sites: Sequence[int] | None
) -> sparse.csr_array:
    """Return a 1 for each outcome that agrees with a string, with axes (string, outcome)."""
    stacked = np.vstack([outcomes, strings])
    first, patterns = distinct_rows(stacked if sites is None else stacked[:, sites])
    outcomes_by_pattern = scatter_matrix(
        patterns[: len(outcomes)], np.ones(len(outcomes)), len(first)
    )
    return outcomes_by_pattern.tocsr()[patterns[len(outcomes) :]]


def _estimate_batch(
    distribution: FactoredDistribution,
    variants: Sequence[Variants],
    matches: Sequence[sparse.csr_array],
) -> StringEstimates:
    """Estimate a batch of strings, given each fragment's :func:`_matching_outcomes` for them."""
    model = distribution.model
    draws = distribution.draws
    num_strings = matches[0].shape[0]
    tensors = list(map(_string_tensors, distribution.outcomes, matches))
    exponents = np.array([binary_exponents(tensor) for tensor in tensors])
    fragments = [
        Leaf(np.ldexp(tensor.T, -exponent).T, variant.of_draw if tensor.shape[1] > 1 else None)
        for tensor, exponent, variant in zip(tensors, exponents, variants, strict=True)
    ]
    # The distribution is the model's only term, so every string has that term's bonds.
    bonds = model.leaves(fragments, distribution.angles, draws)[len(fragments) :]
    classes = model.leaf_classes(np.zeros(num_strings, dtype=int))[len(fragments) :]
    leaves = fragments + [
        Leaf(bond.data[kept], bond.of_draw) for bond, kept in zip(bonds, classes, strict=True)
    ]

    network = model.side_by_side(num_strings)
    draw_weights = draws.counts / draws.total
    by_draw = network.values(leaves, len(draw_weights))
    means = by_draw @ draw_weights
    variances = (by_draw - means[:, None]) ** 2 @ draw_weights / max(draws.total - 1, 1)
    environments = network.environments(leaves, np.ones((num_strings, 1)), draw_weights)
    for fragment, outcome in enumerate(distribution.outcomes):
        if outcome.shots:
            environment = environments[fragment].reshape(num_strings, outcome.tensor.shape[1], -1)
            environment = np.ldexp(environment.T, -exponents[fragment]).T
            variances += _shot_variances(
                outcome.shots, matches[fragment], variants[fragment], environment
            )
    is_seen = np.all([np.diff(match.indptr) > 0 for match in matches], axis=0)
    return StringEstimates(means * is_seen, np.sqrt(variances), exponents.sum(axis=0))


def _string_tensors(outcome: OutcomeTensor, match: sparse.csr_array) -> FloatArray:
    """Return a fragment's tensor for each string, with axes (string, variant, ports).

    A string that matches none of the fragment's outcomes gets the tensor of one average shot.
    """
    flat = outcome.tensor.reshape(len(outcome.tensor), -1)
    tensors = match @ flat
    is_unseen = np.diff(match.indptr) == 0
    if outcome.shots and is_unseen.any():
        tensors[is_unseen] = flat.sum(axis=0) / outcome.shots.counts.sum()
    return tensors.reshape(len(tensors), *outcome.tensor.shape[1:])


def _shot_variances(
    shots: CountedShots, match: sparse.csr_array, variants: Variants, environments: FloatArray
) -> FloatArray:
    """Return the variance that one fragment's shots cause in each string's probability.

    Args:
        shots: The fragment's shots.
        match: The outcomes that agree with each string, with axes (string, outcome).
        variants: The settings that were drawn for the fragment's sampled ports.
        environments: The derivative of each probability by the fragment's tensor, with axes
            (string, variant, all the ports' indices in one).
    """
    num_strings, num_variants, _ = environments.shape
    cell_weights = apply_port_tables(environments, [table.T for table in shots.tables]).mT
    row_shots = np.bincount(shots.rows, shots.counts)
    num_rows = len(row_shots)
    hidden_noise = variants.hidden_noise.repeat(num_rows // num_variants)
    row_factors = hidden_noise / np.maximum(row_shots - 1, 1)

    # These arrays list the pairs of a string and an entry of the tally that adds to it.
    shares = match @ shots.shares
    strings: IntArray = np.arange(num_strings).repeat(np.diff(shares.indptr))
    entries = shares.indices
    rows = shots.rows[entries]
    weights = shares.data * cell_weights.reshape(num_strings, -1)[strings, shots.cells[entries]]
    frequencies = shots.counts[entries] / row_shots[rows]
    mean_squares = np.bincount(strings, frequencies * weights**2 * row_factors[rows], num_strings)

    # A group is the pairs that have the same string and the same row.
    keys, groups = np.unique(strings * num_rows + rows, return_inverse=True)
    group_strings, group_rows = np.divmod(keys, num_rows)
    row_means = np.bincount(groups, frequencies * weights)
    squared_means = np.bincount(group_strings, row_means**2 * row_factors[group_rows], num_strings)

    # A shot that falls in a row of n moves the probability by its weight over n.
    variant_shots = row_shots.reshape(num_variants, -1)
    squared_steps = (1 / variant_shots).sum(axis=1) / row_shots.sum()
    floor = (cell_weights**2).mean(axis=2) @ squared_steps
    return np.maximum(mean_squares - squared_means, floor)
