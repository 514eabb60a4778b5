"""Join one shot of each fragment into a whole bit string, with a product drawn for every cut."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..batch import Outcomes, Request
from ..common.arrays import BoolArray, FloatArray, IntArray, Tally
from ..plan.cut_circuit import CutCircuit
from ..reconstruction.draws import draw
from .tasks import Task


class Joined(NamedTuple):
    """One shot of each fragment, for each of some draws.

    Attributes:
        draws: The numbers of those draws.
        bits: For each fragment, its bits with axes (draw, site).
        weights: The weight of each draw. The weighted mean of any function of the bits is unbiased.
    """

    draws: IntArray
    bits: list[BoolArray]
    weights: FloatArray


def joined_shots(
    cut_circuit: CutCircuit, angles: FloatArray, num_draws: int, rng: np.random.Generator
) -> Task[tuple[Iterator[Joined], list[Outcomes]]]:
    """Draw a product for every cut some number of times, and join fresh shots for each draw.

    Returns:
        The joinings, and the outcomes behind them. The first joining has all the draws. Where a
        device gave more shots than were asked for, others follow for the draws with shots to spare.
    """
    cuts, fragments = cut_circuit.cuts, cut_circuit.fragments
    draws = draw([cut.kind.expansion(cut.angle(angles)) for cut in cuts], num_draws, rng)
    # Equal draws are held once. This is the position among those of each single draw.
    distinct = np.repeat(np.arange(len(draws.counts)), draws.counts)
    cut_ends = {
        number: cut_circuit.cut_ends(number)
        for number, fragment in enumerate(fragments)
        if fragment.num_rows
    }
    variants = {number: draws.variants(ends) for number, ends in cut_ends.items()}
    outcomes = yield [
        Request(fragments[n], angles, rows.settings, np.zeros(len(rows.counts), int), rows.counts)
        for n, rows in variants.items()
    ]
    dealt = {
        number: _deal(outcome.tally, variants[number].of_draw[distinct], rng)
        for number, outcome in zip(variants, outcomes, strict=True)
    }
    shots_of_draws = np.max([np.ones(num_draws, int), *(hand.sizes for hand in dealt.values())], 0)
    factors = draws.factor([number for number, cut in enumerate(cuts) if cut.reach[0]])

    def joining(turn: int) -> Joined:
        chosen = np.flatnonzero(shots_of_draws > turn)
        weights = factors[distinct[chosen]]
        bits = [np.zeros((len(chosen), 0), dtype=bool)] * len(fragments)
        for number, hand in dealt.items():
            taken = hand.bits[hand.starts[chosen] + turn % hand.sizes[chosen]]
            for port, (cut, _) in enumerate(cut_ends[number]):
                if cuts[cut].reach[0]:
                    is_signed = draws.expansions[cut].signed[draws.choices[distinct[chosen], cut]]
                    weights[is_signed & taken[:, port]] *= -1
            bits[number] = taken[:, len(cut_ends[number]) :]
        return Joined(chosen, bits, weights)

    return map(joining, range(shots_of_draws.max())), outcomes


class _Dealt(NamedTuple):
    """A fragment's shots, of which draw j alone has ``bits[starts[j] : starts[j] + sizes[j]]``."""

    bits: BoolArray
    starts: IntArray
    sizes: IntArray


def _deal(tally: Tally, variant_of_draw: IntArray, rng: np.random.Generator) -> _Dealt:
    """Share each variant's shots equally among the draws that asked for it."""
    # They are shuffled within each variant, since counts have no order and samplers have all sorts.
    shots = rng.permutation(np.repeat(np.arange(len(tally.counts)), tally.counts))
    shots = shots[np.argsort(tally.rows[shots], kind="stable")]
    asked = np.bincount(variant_of_draw)
    received = np.bincount(tally.rows, tally.counts).astype(np.int64)
    place_in_order = np.argsort(np.argsort(variant_of_draw, kind="stable"))
    place_in_variant = place_in_order - (asked.cumsum() - asked)[variant_of_draw]
    sizes = (received // asked)[variant_of_draw]
    starts = (received.cumsum() - received)[variant_of_draw] + place_in_variant * sizes
    return _Dealt(tally.bits[shots], starts, sizes)
