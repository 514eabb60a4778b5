"""A distribution over bit strings, kept as one tensor for each fragment.

Every query sweeps through the fragments. A *prefix* is a choice of outcome for the fragments so
far, with the tensor on the cuts that are still open. The fragments to come are summed over in
advance, so each prefix knows its probability.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..common import limits
from ..common.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    binary_exponents,
    distinct_rows,
    spans,
    sum_by,
)
from ..common.progress import tick, ticking
from ..errors import InputError
from .draws import Draws
from .model import Model
from .outcomes import OutcomeTensor

_CHUNK = 2**22
"""This many numbers are worked on at once, which bounds the scratch memory at 32 MiB."""
MOST_PREFIX_ENTRIES = limits.TENSOR_ENTRIES // 16
"""One prefix may have this many entries over all draws, which leaves room for a query to hold 16.
"""
_ROUNDING = 1e-13
"""A probability up to this fraction of the largest is at the level of rounding, and counts as 0."""

_Chooser = Callable[[FloatArray], tuple[IntArray, IntArray]]
"""A chooser gets probabilities with axes (prefix, outcome), and returns the prefix and the outcome
of each pair to go on with."""


@dataclass(frozen=True)
class _Stage:
    """One fragment in the sweep, with the bonds of the cuts that it opens absorbed.

    Attributes:
        fragment: The number of the fragment.
        bits: The fragment's outcomes, with axes (outcome, site).
        tensor: Its tensors, with axes (outcome, variant, legs that it closes, legs that it opens).
        of_draw: The variant of each draw.
        open_sizes: The size of each leg that is open before this stage.
        leg_order: The order of those legs that puts the ones that this stage closes last.
    """

    fragment: int
    bits: BoolArray
    tensor: FloatArray
    of_draw: IntArray
    open_sizes: tuple[int, ...]
    leg_order: tuple[int, ...]

    def arrange(self, prefixes: FloatArray) -> FloatArray:
        """Reshape prefixes from (prefix, draw, open legs) to (prefix, draw, staying, closing)."""
        split = prefixes.reshape(*prefixes.shape[:2], *self.open_sizes)
        moved = split.transpose(0, 1, *(2 + leg for leg in self.leg_order))
        return moved.reshape(*prefixes.shape[:2], -1, self.tensor.shape[2])

    def extend(self, arranged: FloatArray, parents: IntArray, outcomes: IntArray) -> FloatArray:
        """Return the prefixes after this stage, with axes (prefix, draw, open legs).

        Args:
            arranged: The prefixes before this stage, from :meth:`arrange`.
            parents: The old prefix that each new one extends.
            outcomes: The outcome of this fragment that each new prefix adds.
        """
        if len(self.bits) == 1 and len(parents) == len(arranged):
            return (arranged @ self.tensor[0, self.of_draw]).reshape(*arranged.shape[:2], -1)
        prefixes = np.empty((len(parents), *arranged.shape[1:3], self.tensor.shape[3]))
        scratch_size = max(arranged[0].size, len(arranged[0]) * self.tensor[0, 0].size)
        for span in _chunks(len(parents), scratch_size):
            tensors = self.tensor[outcomes[span, None], self.of_draw]
            np.matmul(arranged[parents[span]], tensors, out=prefixes[span])
        return prefixes.reshape(*prefixes.shape[:2], -1)

    def marginal(self, sites: Sequence[int]) -> _Stage:
        """Return the stage with the outcomes that agree on some of its sites added up."""
        first, inverse = distinct_rows(self.bits[:, sites])
        tensor = sum_by(inverse, self.tensor, len(first))
        return replace(self, bits=self.bits[first], tensor=tensor)


_Step = tuple[_Stage, IntArray, IntArray]
"""A step is a stage and, for each prefix after it, the prefix before and the outcome added."""


class DrawnStrings(NamedTuple):
    """Bit strings that were drawn from a distribution.

    Attributes:
        bits: For each fragment, its bits in each string, with axes (string, site).
        clipped_share: The fraction of the strings that is misplaced because negative probabilities
            count as 0. It is ``1 - exp(-c)``, where c adds up, over a string's fragments, the ratio
            of the negative probabilities to the positive ones.
    """

    bits: list[BoolArray]
    clipped_share: float


class FactoredDistribution:
    """The distribution of all the fragments' sites. Its estimate may be negative in places.

    Bit strings are passed as one array for each fragment, with axes (string, site).

    Attributes:
        model: The cut circuit as a tensor network, whose one term is the distribution.
        outcomes: The tensor of each fragment.
        angles: The angle of each link.
        draws: The draws of the sampled cuts.
    """

    def __init__(
        self,
        model: Model,
        outcomes: Sequence[OutcomeTensor],
        angles: Sequence[float],
        draws: Draws,
    ) -> None:
        self.model = model
        self.outcomes = outcomes
        self.angles = angles
        self.draws = draws
        reached = [cut for cut, link in enumerate(model.sampled) if model.links[link].reach[0]]
        self._empty_prefix = (draws.factor(reached) * draws.counts / draws.total)[None, :, None]
        self._stages = _make_stages(model, outcomes, angles, draws)
        self._remainders = _sum_later_stages(self._stages, len(draws.counts))

    def _probabilities(self, position: int, stage: _Stage, arranged: FloatArray) -> FloatArray:
        """Return the probability of each prefix with each outcome, with axes (prefix, outcome).

        Args:
            position: The stage's place in the sweep.
            stage: The stage whose outcomes follow the prefixes.
            arranged: The prefixes, from :meth:`_Stage.arrange`.
        """
        remainder = self._remainders[position]
        num_draws = len(remainder)
        num_outcomes, num_variants, *leg_sizes = stage.tensor.shape
        _check_size(len(arranged) * num_outcomes)
        probabilities = np.empty((len(arranged), num_outcomes))
        for span in _chunks(len(arranged), num_draws * math.prod(leg_sizes)):
            # The stage's environment has the axes (draw, prefix, closing, opening).
            environment = (arranged[span].mT @ remainder).swapaxes(0, 1)
            of_draw = np.broadcast_to(stage.of_draw, num_draws)
            by_variant = sum_by(of_draw, environment, num_variants)
            by_prefix = by_variant.swapaxes(0, 1).reshape(by_variant.shape[1], -1)
            probabilities[span] = by_prefix @ stage.tensor.reshape(num_outcomes, -1).T
        return probabilities

    def _sweep(
        self, stages: Sequence[_Stage], choose: _Chooser
    ) -> tuple[list[BoolArray], FloatArray]:
        """Return the strings that a chooser keeps through all stages, and their probabilities."""
        prefixes = self._empty_prefix
        probabilities = np.ones(1)
        steps = []
        for position, stage in enumerate(ticking(stages)):
            arranged = stage.arrange(prefixes)
            candidates = self._probabilities(position, stage, arranged)
            parents, outcomes = choose(candidates)
            probabilities = candidates[parents, outcomes]
            if not len(parents):
                no_bits = [
                    np.zeros((0, outcome.bits.shape[1]), dtype=bool) for outcome in self.outcomes
                ]
                return no_bits, probabilities
            _check_size(len(parents) * self._remainders[position].size)
            prefixes = stage.extend(arranged, parents, outcomes)
            steps.append((stage, parents, outcomes))
        return _trace_back(steps), probabilities

    def probability(self, bits: Sequence[BoolArray]) -> float:
        """Return the probability of one string, given as the bits of each fragment's sites."""
        matches = (
            np.flatnonzero((stage.bits == bits[stage.fragment]).all(axis=1))
            for stage in self._stages
        )

        def choose_match(_: FloatArray) -> tuple[IntArray, IntArray]:
            outcomes = next(matches)
            return np.zeros_like(outcomes), outcomes

        _, probabilities = self._sweep(self._stages, choose_match)
        return float(probabilities.sum())

    def marginal(self, sites: Sequence[Sequence[int]]) -> tuple[list[BoolArray], FloatArray]:
        """Return every string on some sites whose probability is not zero, and the probabilities.

        Args:
            sites: For each fragment, the sites to keep. The strings have bits for the other sites
                too, which mean nothing.
        """

        def choose_nonzero(candidates: FloatArray) -> tuple[IntArray, IntArray]:
            parents, outcomes = np.nonzero(abs(candidates) > _ROUNDING * abs(candidates).max())
            return parents, outcomes

        stages = [stage.marginal(sites[stage.fragment]) for stage in self._stages]
        return self._sweep(stages, choose_nonzero)

    def most_likely(self, count: int) -> tuple[list[BoolArray], FloatArray]:
        """Return up to ``count`` of the likeliest strings and their probabilities, largest first.

        A beam search widens until it has missed none or fills its memory. No string is likelier
        than its prefix, so none is missed once every dropped prefix is less likely than the last
        string kept.
        """
        prefix_size = max(remainder.size for remainder in self._remainders)
        most_outcomes = max(len(stage.bits) for stage in self._stages)
        max_width = max(_CHUNK // max(prefix_size, most_outcomes), count)
        width = min(max(4 * count, 32), max_width)
        while True:
            bits, probabilities, likeliest_dropped = self._beam_search(width)
            order = np.argsort(-probabilities, kind="stable")[:count]
            last_kept = probabilities[order[-1]] if len(order) == count else 0
            if width == max_width or likeliest_dropped <= last_kept:
                return [fragment_bits[order] for fragment_bits in bits], probabilities[order]
            width = min(8 * width, max_width)

    def _beam_search(self, width: int) -> tuple[list[BoolArray], FloatArray, float]:
        """Sweep with only the ``width`` likeliest prefixes kept at each stage.

        Returns:
            The strings, their probabilities, and the largest probability of a dropped prefix.
        """
        likeliest_dropped = 0.0

        def choose_likeliest(candidates: FloatArray) -> tuple[IntArray, IntArray]:
            nonlocal likeliest_dropped
            flat = candidates.ravel()
            kept = np.flatnonzero(flat > _ROUNDING * abs(flat).max())
            if len(kept) > width:
                kept = kept[np.argpartition(-flat[kept], width)]
                likeliest_dropped = max(likeliest_dropped, flat[kept[width]])
                kept = kept[:width]
            return np.divmod(kept, candidates.shape[1])

        bits, probabilities = self._sweep(self._stages, choose_likeliest)
        return bits, probabilities, likeliest_dropped

    def sample(self, count: int, rng: np.random.Generator) -> DrawnStrings:
        """Draw strings fragment by fragment. Negative conditional probabilities count as 0."""
        finished: list[list[BoolArray]] = []
        total_clipped = 0.0
        # The walk is depth first. Strings share a prefix until they part, and are split into
        # batches only where memory asks. A batch is the arranged prefixes before a stage, the
        # strings of each new prefix, the steps so far, and each new prefix's parent and outcome.
        batches: list[tuple[FloatArray, IntArray, list[_Step], IntArray, IntArray]] = []

        def draw_next_fragment(prefixes: FloatArray, counts: IntArray, steps: list[_Step]) -> None:
            nonlocal total_clipped
            position = len(steps)
            stage = self._stages[position]
            arranged = stage.arrange(prefixes)
            drawn = counts[:, None]
            if len(stage.bits) > 1:
                # Only ratios of a prefix's probabilities count, and a long prefix would underflow.
                arranged = np.ldexp(arranged, -binary_exponents(arranged)[:, None, None, None])
                signed = self._probabilities(position, stage, arranged)
                clipped = np.maximum(signed, 0)
                clipped[~clipped.any(axis=1)] = 1
                totals = clipped.sum(axis=1)
                total_clipped += counts @ np.minimum(1 - signed.sum(axis=1) / totals, 1)
                drawn = rng.multinomial(counts, clipped / totals[:, None])
            parents, outcomes = np.nonzero(drawn)
            most_outcomes = max(len(near.bits) for near in self._stages[position : position + 2])
            for span in _chunks(len(parents), max(self._remainders[position].size, most_outcomes)):
                new_counts = drawn[parents[span], outcomes[span]]
                batches.append((arranged, new_counts, steps, parents[span], outcomes[span]))

        draw_next_fragment(self._empty_prefix, np.array([count]), [])
        while batches:
            tick()
            arranged, counts, steps, parents, outcomes = batches.pop()
            stage = self._stages[len(steps)]
            steps = [*steps, (stage, parents, outcomes)]
            if len(steps) < len(self._stages):
                draw_next_fragment(stage.extend(arranged, parents, outcomes), counts, steps)
            else:
                finished.append([bits.repeat(counts, axis=0) for bits in _trace_back(steps)])
        order = rng.permutation(count)
        shuffled = [np.vstack(by_batch)[order] for by_batch in zip(*finished, strict=True)]
        return DrawnStrings(shuffled, -math.expm1(-total_clipped / count))


def _make_stages(
    model: Model, outcomes: Sequence[OutcomeTensor], angles: Sequence[float], draws: Draws
) -> list[_Stage]:
    """Return the stage of each fragment, in the order of the sweep."""
    bonds = {
        link: bond[0] for link, bond in zip(model.contracted, model.bonds(angles), strict=True)
    }
    variants = model.variants(draws)
    stages = []
    open_links: list[int] = []
    leg_sizes: dict[int, int] = {}
    for fragment in _sweep_order(model):
        tensor = outcomes[fragment].tensor
        ports = model.ports[fragment][: tensor.ndim - 2]
        links = [link for link, _ in ports]
        # A cut's bond is absorbed at the first of its ends that the sweep meets.
        for port, (link, side) in enumerate(ports):
            if link not in open_links and links.index(link) == port:
                bond = bonds[link].T if side else bonds[link]
                tensor = np.moveaxis(np.tensordot(tensor, bond, (2 + port, 0)), -1, 2 + port)
        closing = [link for link in links if link in open_links]
        opening = [link for link in links if link not in open_links and links.count(link) == 1]
        staying = [link for link in open_links if link not in closing]

        # Order the legs, and trace out a cut that has both its ends on this fragment.
        old_axes = [0, 1, *(2 + links.index(link) for link in links)]
        new_axes = [0, 1, *(2 + links.index(link) for link in closing + opening)]
        operands: list[Any] = [tensor, old_axes, new_axes]
        tensor = np.einsum(*operands)
        leg_sizes |= zip(closing + opening, tensor.shape[2:], strict=True)
        closing_size = math.prod(leg_sizes[link] for link in closing)
        has_variants = tensor.shape[1] > 1
        stage = _Stage(
            fragment=fragment,
            bits=outcomes[fragment].bits,
            tensor=tensor.reshape(*tensor.shape[:2], closing_size, -1),
            of_draw=variants[fragment].of_draw if has_variants else np.zeros(1, dtype=int),
            open_sizes=tuple(leg_sizes[link] for link in open_links),
            leg_order=tuple(open_links.index(link) for link in staying + closing),
        )
        stages.append(stage)
        open_links = staying + opening
    return stages


def _sum_later_stages(stages: Sequence[_Stage], num_draws: int) -> list[FloatArray]:
    """Return each stage's *remainder*: all the later stages, summed over their outcomes.

    A remainder has the axes (draw, legs that stay open through the stage, legs that it opens).
    """
    remainders: list[FloatArray] = []
    remainder = np.ones((num_draws, 1))
    for stage in reversed(stages):
        remainders.insert(0, remainder.reshape(len(remainder), -1, stage.tensor.shape[3]))
        remainder = remainders[0] @ stage.tensor.sum(axis=0)[stage.of_draw].mT
        remainder = remainder.reshape(-1, *(stage.open_sizes[leg] for leg in stage.leg_order))
        remainder = remainder.transpose(0, *(1 + np.argsort(stage.leg_order)))
    return remainders


def _trace_back(steps: Sequence[_Step]) -> list[BoolArray]:
    """Return the bits of each fragment in the strings that the last step ends with."""
    bits = {}
    _, last_parents, _ = steps[-1]
    ancestors: np.ndarray = np.arange(len(last_parents))
    for stage, parents, outcomes in reversed(steps):
        bits[stage.fragment] = stage.bits[outcomes[ancestors]]
        ancestors = parents[ancestors]
    return [bits[fragment] for fragment in sorted(bits)]


def _chunks(count: int, size: int) -> list[slice]:
    """Split ``count`` items of ``size`` entries each into spans that fit the scratch memory."""
    return spans(count, _CHUNK // size)


def _check_size(entries: int) -> None:
    """Refuse a query that needs an array with more entries than a tensor may have."""
    if entries > limits.TENSOR_ENTRIES:
        raise InputError(
            "This query has too many answers to hold. Ask for a marginal of fewer bits, for fewer "
            "likely strings, or for samples."
        )


def prefix_entries(model: Model) -> int:
    """Return the size of the largest tensor on the cuts that are open between two fragments."""
    open_links: set[int] = set()
    largest = 1
    for fragment in _sweep_order(model):
        for link, _ in model.ports[fragment][: len(model.tomographies[fragment].ports)]:
            open_links ^= {link}
        sizes = (max(model.sizes[link, 0], model.sizes[link, 1]) for link in open_links)
        largest = max(largest, math.prod(sizes))
    return largest


def check_sweep(model: Model, num_draws: int) -> None:
    """Refuse a distribution whose open cuts, over all its distinct draws, cannot be held."""
    most_draws = MOST_PREFIX_ENTRIES // prefix_entries(model)
    if num_draws <= most_draws:
        return
    cause = "The fragments are linked by too many cuts to hold a distribution. Raise max_qubits,"
    if most_draws > 1:
        cause = (
            f"A distribution holds every draw of its sampled cuts, and these shots make "
            f"{num_draws:,} where {most_draws:,} fit. Ask for fewer shots, raise max_qubits,"
        )
    raise InputError(
        f"{cause} or ask ClusterEstimator for some probabilities. Nothing was submitted."
    )


def _sweep_order(model: Model) -> list[int]:
    """Order the fragments so that few cuts are open, always taking the one that adds the fewest."""
    added_cuts = {
        fragment: len(tomography.ports) for fragment, tomography in enumerate(model.tomographies)
    }
    order = []
    while added_cuts:
        fragment = min(added_cuts, key=added_cuts.__getitem__)
        order.append(fragment)
        del added_cuts[fragment]
        for link, side in model.ports[fragment]:
            neighbour = model.links[link].ends[1 - side][0]
            if neighbour in added_cuts and not model.links[link].sampled:
                # The neighbour will close this cut, and not open it.
                added_cuts[neighbour] -= 2
    return order
