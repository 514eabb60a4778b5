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
    gathering,
    spans,
)
from .distribution import Factored
from .draws import Variants
from .network import Leaf
from .outcomes import CountedShots, OutcomeTensor
from .tomography import transform

_AT_ONCE = 2**21
"""The weights of cells, for all strings and fragments, that are held at once: 16 MiB."""
_TYPICAL_STRINGS = 64
"""The strings over which a median is taken. It then varies by about a tenth."""


class StringEstimates(NamedTuple):
    """Some strings' probabilities and standard errors, which are these times ``2**exponents``.

    The probability of a long string, and sooner its square, can be too small for a float.
    """

    scaled_probabilities: FloatArray
    scaled_stds: FloatArray
    exponents: IntArray

    @property
    def stds(self) -> FloatArray:
        return np.ldexp(self.scaled_stds, self.exponents)

    @property
    def relative_errors(self) -> FloatArray:
        """Each standard error over the size of its probability."""
        return self.scaled_stds / np.maximum(abs(self.scaled_probabilities), np.finfo(float).tiny)


def typical_relative_error(distribution: Factored) -> float:
    """Return the median relative error of the probabilities of strings that are drawn."""
    if not any(outcome.shots for outcome in distribution.outcomes):
        return 0.0
    # A generator of its own leaves the user's seeded strings as they would be without this.
    strings = distribution.sample(_TYPICAL_STRINGS, np.random.default_rng(0))
    return float(np.median(estimate_strings(distribution, strings.bits).relative_errors))


def estimate_strings(
    distribution: Factored,
    bits: Sequence[BoolArray],
    sites: Sequence[Sequence[int]] | None = None,
) -> StringEstimates:
    """Return the estimated probability of some strings, and its standard error.

    Args:
        distribution: The estimate.
        bits: For each fragment, its bits in each string, with axes (string, site).
        sites: For each fragment, the sites that count, if the others are summed over.
    """
    model, outcomes = distribution.model, distribution.outcomes
    variants = model.variants(distribution.draws)
    matches = [
        _matching_outcomes(outcome.bits, wanted, None if sites is None else sites[number])
        for number, (outcome, wanted) in enumerate(zip(outcomes, bits, strict=True))
    ]
    size = sum(
        outcome.tensor.shape[1] * tomography.num_cells
        for outcome, tomography in zip(outcomes, model.tomographies, strict=True)
    )
    parts = [
        _estimate_some(distribution, variants, [match[span] for match in matches])
        for span in spans(len(bits[0]), _AT_ONCE // (size + len(distribution.draws.counts)))
    ]
    return StringEstimates(*map(np.concatenate, zip(*parts, strict=True)))


def _matching_outcomes(
    outcomes: BoolArray, wanted: BoolArray, sites: Sequence[int] | None
) -> sparse.csr_array:
    """Return a 1 for each outcome that agrees with a string, with axes (string, outcome)."""
    both = np.vstack([outcomes, wanted])
    first, labels = distinct_rows(both if sites is None else both[:, sites])
    of_outcomes = gathering(labels[: len(outcomes)], np.ones(len(outcomes)), len(first))
    return of_outcomes.tocsr()[labels[len(outcomes) :]]


def _estimate_some(
    distribution: Factored, variants: Sequence[Variants], matches: Sequence[sparse.csr_array]
) -> StringEstimates:
    model, outcomes, draws = distribution.model, distribution.outcomes, distribution.draws
    count = matches[0].shape[0]
    tensors = list(map(_tensors, outcomes, matches))
    exponents = np.array([binary_exponents(tensor) for tensor in tensors])
    fragments = [
        Leaf(np.ldexp(tensor.T, -exponent).T, variant.of_draw if tensor.shape[1] > 1 else None)
        for tensor, exponent, variant in zip(tensors, exponents, variants, strict=True)
    ]
    # The distribution is the plan's only term, so every string has that term's bonds.
    bonds = model.leaves(fragments, distribution.angles, draws)[len(fragments) :]
    classes = model.classes(np.zeros(count, dtype=int))[len(fragments) :]
    leaves = fragments + [
        Leaf(bond.data[kept], bond.of_draw) for bond, kept in zip(bonds, classes, strict=True)
    ]
    network, draw_weights = model.side_by_side(count), draws.counts / draws.total
    by_draw = network.values(leaves, len(draw_weights))
    means = by_draw @ draw_weights
    variances = (by_draw - means[:, None]) ** 2 @ draw_weights / max(draws.total - 1, 1)
    environments = network.environments(leaves, np.ones((count, 1)), draw_weights)
    for number, outcome in enumerate(outcomes):
        if outcome.shots:
            environment = environments[number].reshape(count, outcome.tensor.shape[1], -1)
            environment = np.ldexp(environment.T, -exponents[number]).T
            variances += _shot_variances(
                outcome.shots, matches[number], variants[number], environment
            )
    is_seen = np.all([np.diff(match.indptr) > 0 for match in matches], axis=0)
    return StringEstimates(means * is_seen, np.sqrt(variances), exponents.sum(axis=0))


def _tensors(outcome: OutcomeTensor, match: sparse.csr_array) -> FloatArray:
    """Return a fragment's tensor for each string, with axes (string, variant, ports)."""
    flat = outcome.tensor.reshape(len(outcome.tensor), -1)
    tensors = match @ flat
    if outcome.shots and (is_unseen := np.diff(match.indptr) == 0).any():
        tensors[is_unseen] = flat.sum(axis=0) / outcome.shots.counts.sum()
    return tensors.reshape(len(tensors), *outcome.tensor.shape[1:])


def _shot_variances(
    shots: CountedShots, match: sparse.csr_array, variants: Variants, environments: FloatArray
) -> FloatArray:
    """Return the variance that one fragment's shots cause in each string's probability.

    Args:
        environments: Axes (string, variant, all the ports' indices in one).
    """
    count, num_variants, _ = environments.shape
    cell_weights = transform(environments, [table.T for table in shots.tables]).mT
    row_shots = np.bincount(shots.rows, shots.counts)
    # The c draws of a variant share its shots, and their scatter shows 1/c of that noise.
    unshared = 1 - 1 / variants.counts if variants.settings.size else np.ones(1)
    row_factors = unshared.repeat(len(row_shots) // num_variants) / np.maximum(row_shots - 1, 1)

    shares = match @ shots.shares
    strings: IntArray = np.arange(count).repeat(np.diff(shares.indptr))
    entries, rows = shares.indices, shots.rows[shares.indices]
    weights = shares.data * cell_weights.reshape(count, -1)[strings, shots.cells[entries]]
    frequencies = shots.counts[entries] / row_shots[rows]
    squares = np.bincount(strings, frequencies * weights**2 * row_factors[rows], count)
    keys, groups = np.unique(strings * len(row_shots) + rows, return_inverse=True)
    group_strings, group_rows = np.divmod(keys, len(row_shots))
    row_means = np.bincount(groups, frequencies * weights)
    observed = squares - np.bincount(group_strings, row_means**2 * row_factors[group_rows], count)

    # A shot that falls in a row of n moves the probability by its weight over n.
    variant_shots = row_shots.reshape(num_variants, -1)
    steps = (1 / variant_shots).sum(axis=1) / row_shots.sum()
    return np.maximum(observed, (cell_weights**2).mean(axis=2) @ steps)
