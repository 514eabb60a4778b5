"""Draws of the sampled cuts: one product of settings for both ends of each, picked by weight.

Product j of a cut is drawn with the probability ``|w[j]| / gamma``, and its value is multiplied by
``gamma sign(w[j])``. The mean over draws is then ``sum(w[j] value[j])``, the cut's expansion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray, IntArray, distinct_rows
from ..cuts.kind import Expansion


@dataclass(frozen=True)
class Draws:
    """The distinct draws of a round's sampled cuts. Without such cuts there is one empty draw.

    Attributes:
        expansions: The weighted products of settings that each sampled cut is drawn from.
        counts: How often each distinct draw came up.
        choices: The number of the product that was drawn, with axes (draw, sampled cut).
    """

    expansions: Sequence[Expansion]
    counts: IntArray
    choices: IntArray

    @property
    def total(self) -> int:
        """Return the number of draws, repeats included."""
        return int(self.counts.sum())

    def factor(self, cuts: Sequence[int]) -> FloatArray:
        """Return, for each draw, the product over some sampled cuts of gamma and the drawn sign."""
        factor = np.ones(len(self.counts))
        for cut in cuts:
            weights = self.expansions[cut].weights
            signed_gammas = abs(weights).sum() * np.sign(weights)
            factor *= signed_gammas[self.choices[:, cut]]
        return factor

    def variants(self, ports: Sequence[tuple[int, int]]) -> Variants:
        """Return the distinct settings that the draws ask of one fragment.

        Args:
            ports: For each of the fragment's sampled ports, its cut's position among the sampled
                cuts, and which side of the cut it is.
        """
        settings = np.zeros((len(self.counts), len(ports)), dtype=np.int8)
        for column, (cut, side) in enumerate(ports):
            settings[:, column] = self.expansions[cut].settings[self.choices[:, cut], side]
        first, of_draw = distinct_rows(settings)
        counts = np.bincount(of_draw, self.counts).astype(np.int64)
        return Variants(settings[first], counts, of_draw)


@dataclass(frozen=True)
class Variants:
    """The distinct settings of a fragment's sampled ports. Draws that agree there share shots.

    Attributes:
        settings: The setting of each port, with axes (variant, sampled port).
        counts: The number of draws that ask for each variant.
        of_draw: The variant of each distinct draw.
    """

    settings: IntArray
    counts: IntArray
    of_draw: IntArray

    @property
    def hidden_noise(self) -> FloatArray:
        """Return the fraction of each variant's shot noise that the scatter of draws does not show.

        The c draws of one variant share its shots, so their scatter shows only 1/c of its variance.
        """
        return 1 - 1 / self.counts if self.settings.size else np.ones(1)


def draw(expansions: Sequence[Expansion], count: int, rng: np.random.Generator) -> Draws:
    """Draw one product of settings from every expansion, ``count`` times.

    The draws are split cut by cut, and equal ones stay together, so weak cuts cost little time.
    """
    counts = np.array([count])
    splits: list[tuple[np.ndarray, np.ndarray]] = []
    # For each chain of cuts that are drawn together, its state in each distinct draw so far.
    states: dict[int, np.ndarray] = {}
    for expansion in expansions:
        chain = expansion.chain
        probabilities = abs(expansion.weights) / abs(expansion.weights).sum()
        if chain:
            states.setdefault(chain.number, np.full_like(counts, chain.start))
            probabilities = chain.chances[states[chain.number]]
        counts_by_product = rng.multinomial(counts, probabilities)
        parents, chosen = np.nonzero(counts_by_product)
        states = {number: state[parents] for number, state in states.items()}
        if chain:
            states[chain.number] = chain.after[states[chain.number], chosen]
        splits.append((parents.astype(np.int32), chosen.astype(np.int8)))
        counts = counts_by_product[parents, chosen]

    # Follow each distinct draw back through the splits, to read off its product at every cut.
    choices = np.zeros((len(counts), len(expansions)), dtype=np.int8)
    ancestors: np.ndarray = np.arange(len(counts))
    for cut, (parents, chosen) in reversed(list(enumerate(splits))):
        choices[:, cut] = chosen[ancestors]
        ancestors = parents[ancestors]
    return Draws(expansions, counts, choices)
