"""Draws of the sampled cuts: one product of settings for both ends of each, picked by weight.

Product j of a cut is drawn with the chance ``|w[j]| / gamma``, and its value is multiplied by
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
    """The distinct draws.

    Attributes:
        counts: How often each was drawn.
        choices: Axes (draw, sampled cut): the product drawn.
    """

    expansions: Sequence[Expansion]
    counts: IntArray
    choices: IntArray

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def factor(self, cuts: Sequence[int]) -> FloatArray:
        """For each draw, the product over some cuts of gamma and the drawn sign."""
        factor = np.ones(len(self.counts))
        for cut in cuts:
            weights = self.expansions[cut].weights
            factor *= (abs(weights).sum() * np.sign(weights))[self.choices[:, cut]]
        return factor

    def variants(self, ports: Sequence[tuple[int, int]]) -> Variants:
        """What the draws ask of a fragment whose sampled ports are these (cut, side) pairs."""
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
        settings: Axes (variant, sampled port).
        counts: The draws of each variant.
        of_draw: The variant of each distinct draw.
    """

    settings: IntArray
    counts: IntArray
    of_draw: IntArray


def draw(expansions: Sequence[Expansion], count: int, rng: np.random.Generator) -> Draws:
    """Draw ``count`` times. Equal draws are never told apart, so weak cuts cost little time."""
    counts = np.array([count])
    history: list[tuple[np.ndarray, np.ndarray]] = []
    states: dict[int, np.ndarray] = {}
    for expansion in expansions:
        chances = abs(expansion.weights) / abs(expansion.weights).sum()
        if chain := expansion.chain:
            chances = chain.chances[states.setdefault(chain.number, 0 * counts + chain.start)]
        table = rng.multinomial(counts, chances)
        parents, chosen = np.nonzero(table)
        states = {number: own[parents] for number, own in states.items()}
        if chain:
            states[chain.number] = chain.after[states[chain.number], chosen]
        history.append((parents.astype(np.int32), chosen.astype(np.int8)))
        counts = table[parents, chosen]
    choices = np.zeros((len(counts), len(expansions)), dtype=np.int8)
    line: np.ndarray = np.arange(len(counts))
    for cut, (parents, chosen) in reversed(list(enumerate(history))):
        choices[:, cut], line = chosen[line], parents[line]
    return Draws(expansions, counts, choices)
