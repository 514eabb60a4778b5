"""A distribution over bit strings, kept as one tensor for each fragment.

Every query sweeps through the fragments. A *prefix* is a choice of outcome for the fragments so
far, with the tensor on the cuts that are still open. The fragments to come are summed over in
advance, so each prefix knows its own probability.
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
"""Numbers worked on at once, which bounds the scratch memory at 32 MiB."""
MOST_PREFIX_ENTRIES = limits.TENSOR_ENTRIES // 16
"""The size of one prefix over all draws, which leaves room for a query to hold 16 of them."""

Chooser = Callable[[FloatArray], tuple[IntArray, IntArray]]
"""From chances with axes (prefix, outcome) to the prefixes and outcomes to go on with."""


@dataclass(frozen=True)
class _Stage:
    """One fragment, with the bonds that it opens absorbed.

    Attributes:
        tensor: Axes (outcome, variant, legs that it closes, legs that it opens).
        of_draw: The variant of each draw.
        sizes: Of the legs that are open before it.
        axes: Puts the open legs in the order: those that stay open, then those that it closes.
    """

    fragment: int
    bits: BoolArray
    tensor: FloatArray
    of_draw: IntArray
    sizes: tuple[int, ...]
    axes: tuple[int, ...]

    def arrange(self, prefixes: FloatArray) -> FloatArray:
        """From axes (prefix, draw, open legs) to (prefix, draw, staying, closing)."""
        split = prefixes.reshape(*prefixes.shape[:2], *self.sizes)
        moved = split.transpose(0, 1, *(2 + axis for axis in self.axes))
        return moved.reshape(*prefixes.shape[:2], -1, self.tensor.shape[2])

    def extend(self, arranged: FloatArray, parents: IntArray, chosen: IntArray) -> FloatArray:
        """Some arranged prefixes, each with one outcome, as (prefix, draw, open legs)."""
        if len(self.bits) == 1 and len(parents) == len(arranged):
            return (arranged @ self.tensor[0, self.of_draw]).reshape(*arranged.shape[:2], -1)
        prefixes = np.empty((len(parents), *arranged.shape[1:3], self.tensor.shape[3]))
        for span in _spans(
            len(parents), max(arranged[0].size, len(arranged[0]) * self.tensor[0, 0].size)
        ):
            own = self.tensor[chosen[span, None], self.of_draw]
            np.matmul(arranged[parents[span]], own, out=prefixes[span])
        return prefixes.reshape(*prefixes.shape[:2], -1)

    def merged(self, sites: Sequence[int]) -> _Stage:
        """The stage with its outcomes told apart by only some of its sites."""
        first, inverse = distinct_rows(self.bits[:, sites])
        tensor = sum_by(inverse, self.tensor, len(first))
        return replace(self, bits=self.bits[first], tensor=tensor)


_Step = tuple[_Stage, IntArray, IntArray]
"""With the prefix before and the outcome of each prefix after it."""


class Strings(NamedTuple):
    """Strings that were drawn from a distribution.

    Attributes:
        bits: For each fragment, its bits in each string.
        clipped_share: The part of the strings that is misplaced because negative chances count as
            0. It is ``1 - exp(-c)``, where c adds up, over a string's fragments, the ratio of the
            negative chances to the positive ones.
    """

    bits: list[BoolArray]
    clipped_share: float


class Factored:
    """The distribution of all the fragments' sites. Its estimate may be negative in places.

    Attributes:
        outcomes: The tensor of each fragment.
        angles: The angle of each link.
        draws: Those of the sampled cuts.
    """

    def __init__(
        self,
        model: Model,
        outcomes: Sequence[OutcomeTensor],
        angles: Sequence[float],
        draws: Draws,
    ) -> None:
        self.model, self.outcomes, self.angles, self.draws = model, outcomes, angles, draws
        bonds = dict(zip(model.contracted, (b[0] for b in model.bonds(angles)), strict=True))
        reached = [i for i, number in enumerate(model.sampled) if model.links[number].reach[0]]
        self._start = (draws.factor(reached) * draws.counts / draws.total)[None, :, None]
        variants = model.variants(draws)
        self._stages: list[_Stage] = []
        open_legs: list[int] = []
        size_of: dict[int, int] = {}
        for number in _sweep_order(model):
            tensor, legs = (
                outcomes[number].tensor,
                model.ports[number][: outcomes[number].tensor.ndim - 2],
            )
            links = [link for link, _ in legs]
            for axis, (link, side) in enumerate(legs):
                if link not in open_legs and links.index(link) == axis:
                    bond = bonds[link].T if side else bonds[link]
                    tensor = np.moveaxis(np.tensordot(tensor, bond, (2 + axis, 0)), -1, 2 + axis)
            closing = [link for link in links if link in open_legs]
            opening = [link for link in links if link not in open_legs and links.count(link) == 1]
            # Order the legs, and trace out a cut that has both its ends on this fragment.
            before, after = (
                [0, 1, *(2 + links.index(x) for x in own)] for own in (links, closing + opening)
            )
            operands: list[Any] = [tensor, before, after]
            tensor = np.einsum(*operands)
            staying = [link for link in open_legs if link not in closing]
            axes = tuple(open_legs.index(link) for link in staying + closing)
            size_of |= zip(closing + opening, tensor.shape[2:], strict=True)
            sizes = tuple(size_of[link] for link in open_legs)
            tensor = tensor.reshape(*tensor.shape[:2], math.prod(size_of[x] for x in closing), -1)
            of_draw = variants[number].of_draw if tensor.shape[1] > 1 else np.zeros(1, dtype=int)
            self._stages.append(_Stage(number, outcomes[number].bits, tensor, of_draw, sizes, axes))
            open_legs = staying + opening
        # Axes (draw, staying, opening): all that comes after each stage, summed over its outcomes.
        self._rests: list[FloatArray] = []
        rest = np.ones((len(draws.counts), 1))
        for stage in reversed(self._stages):
            self._rests.insert(0, rest.reshape(len(rest), -1, stage.tensor.shape[3]))
            rest = self._rests[0] @ stage.tensor.sum(axis=0)[stage.of_draw].mT
            rest = rest.reshape(-1, *(stage.sizes[axis] for axis in stage.axes)).transpose(
                0, *(1 + np.argsort(stage.axes))
            )

    def _chances(self, number: int, stage: _Stage, arranged: FloatArray) -> FloatArray:
        """Of each prefix with each of a stage's outcomes."""
        rest, (count, variants, *legs) = self._rests[number], stage.tensor.shape
        _check_size(len(arranged) * count)
        table = np.empty((len(arranged), count))
        for span in _spans(len(arranged), len(rest) * math.prod(legs)):
            environment = (arranged[span].mT @ rest).swapaxes(0, 1)
            summed = sum_by(np.broadcast_to(stage.of_draw, len(rest)), environment, variants)
            flat = summed.swapaxes(0, 1).reshape(summed.shape[1], -1)
            table[span] = flat @ stage.tensor.reshape(count, -1).T
        return table

    def _sweep(
        self, stages: Sequence[_Stage], choose: Chooser
    ) -> tuple[list[BoolArray], FloatArray]:
        """The bits of each fragment in the strings that were chosen, and their probabilities."""
        prefixes, chances = self._start, np.ones(1)
        steps = []
        for number, stage in enumerate(ticking(stages)):
            table = self._chances(number, stage, arranged := stage.arrange(prefixes))
            parents, chosen = choose(table)
            chances = table[parents, chosen]
            if not len(parents):
                return [
                    np.zeros((0, s.bits.shape[1]), dtype=bool) for s in sorted(stages, key=_number)
                ], chances
            _check_size(len(parents) * self._rests[number].size)
            prefixes = stage.extend(arranged, parents, chosen)
            steps.append((stage, parents, chosen))
        return _traced(steps), chances

    def probability(self, bits: Sequence[BoolArray]) -> float:
        """The probability that each fragment has the given bits."""
        wanted = iter(
            np.flatnonzero((s.bits == bits[s.fragment]).all(axis=1)) for s in self._stages
        )
        return float(self._sweep(self._stages, lambda _: (0 * (own := next(wanted)), own))[1].sum())

    def marginal(self, sites: Sequence[Sequence[int]]) -> tuple[list[BoolArray], FloatArray]:
        """Every string of some sites of each fragment whose probability is not zero."""

        def choose(table: FloatArray) -> tuple[IntArray, IntArray]:
            parents, chosen = np.nonzero(abs(table) > 1e-13 * abs(table).max())
            return parents, chosen

        return self._sweep([stage.merged(sites[stage.fragment]) for stage in self._stages], choose)

    def most_likely(self, count: int) -> tuple[list[BoolArray], FloatArray]:
        """The likeliest strings, by a beam search that widens until it has missed none or is full.

        No string is likelier than its prefix, so it is done once every dropped prefix is less
        likely than the last string kept.
        """
        size = max(max(rest.size for rest in self._rests), max(len(s.bits) for s in self._stages))
        widest = max(_CHUNK // size, count)
        width = min(max(4 * count, 32), widest)
        while True:
            dropped = 0.0

            def choose(table: FloatArray, width: int = width) -> tuple[IntArray, IntArray]:
                nonlocal dropped
                flat = table.ravel()
                best = np.flatnonzero(flat > 1e-13 * abs(flat).max())
                if len(best) > width:
                    best = best[np.argpartition(-flat[best], width)]
                    dropped, best = max(dropped, flat[best[width]]), best[:width]
                return np.divmod(best, table.shape[1])

            bits, chances = self._sweep(self._stages, choose)
            order = np.argsort(-chances, kind="stable")[:count]
            if width == widest or dropped <= (chances[order[-1]] if len(order) == count else 0):
                return [own[order] for own in bits], chances[order]
            width = min(8 * width, widest)

    def sample(self, count: int, rng: np.random.Generator) -> Strings:
        """Draw strings fragment by fragment. Negative conditional chances count as 0."""
        finished: list[list[BoolArray]] = []
        clippings = 0.0
        # Depth first. Strings share a prefix until they part, and are split only where memory asks.
        stack: list[tuple[FloatArray, IntArray, list[_Step], IntArray, IntArray]] = []

        def draw(prefixes: FloatArray, counts: IntArray, steps: list[_Step]) -> None:
            nonlocal clippings
            stage, rest = self._stages[len(steps)], self._rests[len(steps)]
            arranged, drawn = stage.arrange(prefixes), counts[:, None]
            if len(stage.bits) > 1:
                # Only the ratios of a prefix's chances count, and a long prefix would underflow.
                arranged = np.ldexp(arranged, -binary_exponents(arranged)[:, None, None, None])
                signed = self._chances(len(steps), stage, arranged)
                table = np.maximum(signed, 0)
                table[~table.any(axis=1)] = 1
                totals = table.sum(axis=1)
                clippings += counts @ np.minimum(1 - signed.sum(axis=1) / totals, 1)
                drawn = rng.multinomial(counts, table / totals[:, None])
            parents, chosen = np.nonzero(drawn)
            outcomes = max(len(own.bits) for own in self._stages[len(steps) :][:2])
            for span in _spans(len(parents), max(rest.size, outcomes)):
                own = parents[span], chosen[span]
                stack.append((arranged, drawn[own], steps, *own))

        draw(self._start, np.array([count]), [])
        while stack:
            tick()
            arranged, counts, steps, parents, chosen = stack.pop()
            steps = [*steps, (stage := self._stages[len(steps)], parents, chosen)]
            if len(steps) < len(self._stages):
                draw(stage.extend(arranged, parents, chosen), counts, steps)
            else:
                finished.append([own.repeat(counts, axis=0) for own in _traced(steps)])
        order = rng.permutation(count)
        bits = [np.vstack(parts)[order] for parts in zip(*finished, strict=True)]
        return Strings(bits, -math.expm1(-clippings / count))


def _traced(steps: Sequence[_Step]) -> list[BoolArray]:
    """The bits of each fragment in the last step's strings."""
    bits = {}
    line: np.ndarray = np.arange(len(steps[-1][1]))
    for stage, parents, chosen in reversed(steps):
        bits[stage.fragment], line = stage.bits[chosen[line]], parents[line]
    return [bits[number] for number in sorted(bits)]


def _number(stage: _Stage) -> int:
    return stage.fragment


def _spans(count: int, size: int) -> list[slice]:
    return spans(count, _CHUNK // size)


def _check_size(entries: int) -> None:
    if entries > limits.TENSOR_ENTRIES:
        raise InputError(
            "This query has too many answers to hold. Ask for a marginal of fewer bits, for fewer "
            "likely strings, or for samples."
        )


def prefix_entries(model: Model) -> int:
    """Return the size of the largest tensor on the cuts that are open between two fragments."""
    open_links: set[int] = set()
    largest = 1
    for number in _sweep_order(model):
        for link, _ in model.ports[number][: len(model.tomographies[number].ports)]:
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
    """An order of the fragments that leaves few cuts open: always the one that adds the fewest."""
    growth = {n: len(tomography.ports) for n, tomography in enumerate(model.tomographies)}
    order = []
    while growth:
        order.append(number := min(growth, key=growth.__getitem__))
        del growth[number]
        for link, side in model.ports[number]:
            other = model.links[link].ends[1 - side][0]
            if other in growth and not model.links[link].sampled:
                growth[other] -= 2
    return order
