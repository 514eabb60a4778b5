"""The paper's Theorem 1: draw a product for every cut, and join one shot of each fragment."""

from __future__ import annotations

import bisect
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..batch import Request
from ..common.arrays import BoolArray, FloatArray, IntArray, Tally
from ..errors import InputError
from ..plan.cut_circuit import CutCircuit
from ..reconstruction.draws import draw
from ..reconstruction.variance import UNSEEN
from ..shots.experiment import Task, Usage
from ..shots.rounds import WORTH_A_TOP_UP, Policy
from ..shots.worst_case import hoeffding_shots
from .call import Call
from .guarantee import check_guarantee
from .parts import PART_BYTES

_PILOT_SHARE = 0.05
_LEAST_DRAWS = 64
_BYTES_PER_SHOT, _BYTES_PER_BIT = 64, 6
"""The memory of one fragment's shot while shots are joined: its indices, and copies of its bits."""


class Joined(NamedTuple):
    """One shot of each fragment, for each of some draws.

    Attributes:
        draws: The numbers of those draws.
        bits: For each fragment, its bits with axes (draw, site).
        weights: Of each draw. The weighted mean of any function of the bits is unbiased.
    """

    draws: IntArray
    bits: list[BoolArray]
    weights: FloatArray


def joined_shots(
    plan: CutCircuit, angles: FloatArray, count: int, rng: np.random.Generator, usage: Usage
) -> Task[Iterator[Joined]]:
    """Draw a product for every cut, and join one fresh shot of each fragment, ``count`` times.

    Returns:
        First a joining for all the draws. Where a device gave more shots than were asked for,
        further joinings follow for the draws that have shots to spare.
    """
    draws = draw([cut.kind.expansion(cut.angle(angles)) for cut in plan.cuts], count, rng)
    reached = [number for number, cut in enumerate(plan.cuts) if cut.reach[0]]
    line = np.repeat(np.arange(len(draws.counts)), draws.counts)
    at = {end: (n, side) for n, cut in enumerate(plan.cuts) for side, end in enumerate(cut.ends)}
    running = {n: fragment for n, fragment in enumerate(plan.fragments) if fragment.num_rows}
    ports = {n: [at[n, port] for port in range(len(f.ports))] for n, f in running.items()}
    variants = {n: draws.variants(own) for n, own in ports.items()}
    outcomes = yield [
        Request(running[n], angles, own.settings, np.zeros(len(own.counts), dtype=int), own.counts)
        for n, own in variants.items()
    ]
    usage.add(outcomes)
    dealt = {
        number: _deal(outcome.tally, variants[number].of_draw[line], rng)
        for number, outcome in zip(variants, outcomes, strict=True)
    }
    most_shots = np.max([np.ones(count, dtype=int), *(hand.sizes for hand in dealt.values())], 0)
    factors = draws.factor(reached)

    def joining(turn: int) -> Joined:
        chosen = np.flatnonzero(most_shots > turn)
        weights = factors[line[chosen]]
        bits = [np.zeros((len(chosen), 0), dtype=bool)] * len(plan.fragments)
        for number, hand in dealt.items():
            taken = hand.bits[hand.starts[chosen] + turn % hand.sizes[chosen]]
            for port, (cut, _) in enumerate(ports[number]):
                if plan.cuts[cut].reach[0]:
                    signed = draws.expansions[cut].signed[draws.choices[line[chosen], cut]]
                    weights[signed & taken[:, port]] *= -1
            bits[number] = taken[:, len(ports[number]) :]
        return Joined(chosen, bits, weights)

    return map(joining, range(most_shots.max()))


class _Dealt(NamedTuple):
    """A fragment's shots, of which draw j alone has ``bits[starts[j] : starts[j] + sizes[j]]``."""

    bits: BoolArray
    starts: IntArray
    sizes: IntArray


def _deal(tally: Tally, variant_of_draw: IntArray, rng: np.random.Generator) -> _Dealt:
    """Share each variant's shots equally among the draws that asked for it."""
    # Shuffled within each variant, since counts have no order and samplers have all sorts.
    shots = rng.permutation(np.repeat(np.arange(len(tally.counts)), tally.counts))
    shots = shots[np.argsort(tally.rows[shots], kind="stable")]
    asked = np.bincount(variant_of_draw)
    given = np.bincount(tally.rows, tally.counts).astype(np.int64)
    place_in_order = np.argsort(np.argsort(variant_of_draw, kind="stable"))
    place_in_variant = place_in_order - (asked.cumsum() - asked)[variant_of_draw]
    sizes = (given // asked)[variant_of_draw]
    starts = (given.cumsum() - given)[variant_of_draw] + place_in_variant * sizes
    return _Dealt(tally.bits[shots], starts, sizes)


@dataclass(frozen=True)
class _Moments:
    """What is kept of some draws' values.

    Attributes:
        squares: The sum of the squared distances from the mean.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: FloatArray) -> _Moments:
        mean = float(values.mean())
        return cls(len(values), mean, float(((values - mean) ** 2).sum()))

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1)

    def __add__(self, other: _Moments) -> _Moments:
        count, shift = self.count + other.count, other.mean - self.mean
        between = shift**2 * self.count * other.count / count
        mean = self.mean + shift * (other.count / count)
        return _Moments(count, mean, self.squares + other.squares + between)


class Averaging:
    """The mean of a function of the joined bits. Its budget is checked before anything runs.

    Args:
        function: From each fragment's bits to a number in [-1, 1] for each draw.
        limit: The name of the option that the policy's ``max_shots`` comes from.
        shot_unit: The device rounds the shots of each circuit up to a multiple of this.
    """

    def __init__(
        self,
        plan: CutCircuit,
        angles: FloatArray,
        function: Callable[[Sequence[BoolArray]], FloatArray],
        precision: float,
        policy: Policy,
        limit: str,
        shot_unit: int,
    ) -> None:
        self._plan, self._angles, self._function, self._precision = (
            plan,
            angles,
            function,
            precision,
        )
        self._size = math.prod(
            cut.kind.gamma(cut.angle(angles)) for cut in plan.cuts if cut.reach[0]
        )
        self._max_shots, self._shot_unit = policy.max_shots, shot_unit
        self._most = self._draws_within(policy.max_shots)
        self._worst = max(math.ceil((self._size / precision) ** 2), _LEAST_DRAWS)
        self._adaptive = policy.adaptive and min(self._worst, self._most) > 8 * _LEAST_DRAWS
        if policy.confidence is not None:
            self._worst = hoeffding_shots(precision / self._size, policy.confidence)
            self._adaptive = False
            check_guarantee(self._shots_for(self._worst), policy.max_shots, limit)
        if self._most < 2:
            least, count = self._shots_for(2), len(self._variants)
            raise InputError(f"{limit} must be at least {least} for {count} fragments. Raise it.")
        self.usage = Usage()

    @cached_property
    def _variants(self) -> list[int]:
        """The combinations of settings that each running fragment can be asked for."""
        running = (fragment for fragment in self._plan.fragments if fragment.num_rows)
        return [math.prod(len(port.settings) for port in fragment.ports) for fragment in running]

    @cached_property
    def _draws_at_once(self) -> int:
        """The draws whose shots fit in memory together. A larger round is run in parts."""
        fragments = [fragment for fragment in self._plan.fragments if fragment.num_rows]
        columns = sum(len(fragment.ports) + len(fragment.sites) for fragment in fragments)
        return PART_BYTES // (_BYTES_PER_SHOT * (1 + len(fragments)) + _BYTES_PER_BIT * columns)

    def _shots_for(self, draws: int) -> int:
        """Return the most shots that some draws can take, with each distinct variant rounded up."""
        parts = math.ceil(draws / self._draws_at_once)
        padded = (min(draws, parts * count) for count in self._variants)
        return sum(draws + (self._shot_unit - 1) * circuits for circuits in padded)

    def _draws_within(self, shots: int) -> int:
        candidates = range(1, max(shots, 0) + 1)
        return bisect.bisect_right(candidates, shots, key=self._shots_for)

    def task(self, call: Call) -> Task[tuple[float, float]]:
        """The mean and its standard error. A pilot finds the draws it takes, and is dropped."""
        rng = np.random.default_rng(call.seed())
        part_size = self._part_size(call)

        def run(count: int) -> Task[_Moments]:
            if self._adaptive:
                record = f"call/{call.key}/draws/{self.usage.rounds}"
                count = int(call.journal.settle(record, str(count).encode))
            moments, rounds = _Moments(), self.usage.rounds
            for start in range(0, count, part_size):
                moments += _Moments.of((yield from values(min(part_size, count - start))))
            self.usage.rounds = rounds + 1
            return moments

        def values(count: int) -> Task[FloatArray]:
            joinings = yield from joined_shots(self._plan, self._angles, count, rng, self.usage)
            sums, turns = np.zeros(count), np.zeros(count)
            for joined in joinings:
                sums[joined.draws] += joined.weights * self._function(joined.bits)
                turns[joined.draws] += 1
            return sums / turns

        count = min(self._worst, self._most)
        if not self._adaptive:
            draws = yield from run(count)
            return draws.mean, self._std(draws)
        pilot = yield from run(max(int(_PILOT_SHARE * count), _LEAST_DRAWS))
        left = max(self._draws_within(self._max_shots - self.usage.shots), 2)
        enough = WORTH_A_TOP_UP * self._precision
        draws, count = _Moments(), self._needed(pilot)
        while True:
            count = min(max(count, _LEAST_DRAWS), left)
            draws += yield from run(count)
            left = self._draws_within(self._max_shots - self.usage.shots)
            if left <= 0 or self._std(draws) <= enough:
                return draws.mean, self._std(draws)
            count = self._needed(draws) - draws.count
            if count <= (WORTH_A_TOP_UP**2 - 1) * draws.count:
                # The excess is the allowance for unseen draws, which falls as 1 / draws.
                count = int(draws.count * (self._std(draws) / self._precision - 1))

    def _part_size(self, call: Call) -> int:
        """Return the most draws to run at once, and record that for a call that is resumed."""
        # A call that has shots and no such record was begun by a release that ran rounds whole.
        size, prefix = self._draws_at_once, f"call/{call.key}"
        if call.is_format_1 or any(call.journal.keys(f"{prefix}/{x}/") for x in ("draws", "job")):
            size = sys.maxsize
        return int(call.journal.settle(f"{prefix}/part size", str(size).encode))

    def _needed(self, draws: _Moments) -> int:
        """The draws for the precision, had at least one been as different as it can be.

        Format 1 of a checkpoint does not hold the rounds' sizes, and needs this formula to stay.
        """
        spread = max(draws.variance, 4 * self._size**2 / draws.count)
        return math.ceil(spread / self._precision**2)

    def _std(self, draws: _Moments) -> float:
        """Of the mean, with the allowance of :mod:`..reconstruction.estimate` for unseen draws."""
        seen, allowance = draws.variance, UNSEEN * 4 * self._size**2 / draws.count
        variance = max(seen + min(seen, allowance), allowance)
        return math.sqrt(min(variance, max(seen, self._size**2)) / draws.count)
