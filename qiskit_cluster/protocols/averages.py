"""The paper's Theorem 1: draw a product for every cut, and join one shot of each fragment."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..common.arrays import BoolArray, FloatArray
from ..errors import InputError
from ..execution.call import Call
from ..execution.request import Request
from ..plan.plan import Plan
from ..reconstruction.draws import draw
from ..reconstruction.variance import UNSEEN
from ..reconstruction.worst_case import hoeffding_shots
from .adaptive import WORTH_A_TOP_UP, Policy
from .experiment import Task, Usage
from .guarantee import check_guarantee

_PILOT_SHARE = 0.05
_LEAST_DRAWS = 64


def joined_shots(
    plan: Plan, angles: FloatArray, count: int, rng: np.random.Generator, usage: Usage
) -> Task[tuple[list[BoolArray], FloatArray]]:
    """Draw a product for every cut, and join one fresh shot of each fragment, ``count`` times.

    Returns:
        Each fragment's bits, with axes (draw, site), and each draw's weight. The weighted mean of
        any function of the bits is unbiased.
    """
    draws = draw([cut.kind.expansion(cut.angle(angles)) for cut in plan.cuts], count, rng)
    reached = [number for number, cut in enumerate(plan.cuts) if cut.reach[0]]
    line = np.repeat(np.arange(len(draws.counts)), draws.counts)
    weights = draws.factor(reached)[line]
    at = {end: (n, side) for n, cut in enumerate(plan.cuts) for side, end in enumerate(cut.ends)}
    running = {n: fragment for n, fragment in enumerate(plan.fragments) if fragment.num_rows}
    ports = {n: [at[n, port] for port in range(len(f.ports))] for n, f in running.items()}
    variants = {n: draws.variants(own) for n, own in ports.items()}
    outcomes = yield [
        Request(running[n], angles, own.settings, np.zeros(len(own.counts), dtype=int), own.counts)
        for n, own in variants.items()
    ]
    usage.add(outcomes)
    bits = [np.zeros((count, 0), dtype=bool)] * len(plan.fragments)
    for (number, own), outcome in zip(variants.items(), outcomes, strict=True):
        tally = outcome.tally
        # Shuffled within each variant, since samplers return shots in all sorts of orders.
        shots = rng.permutation(np.repeat(np.arange(len(tally.counts)), tally.counts))
        shots = shots[np.argsort(tally.rows[shots], kind="stable")]
        takers = np.argsort(own.of_draw[line], kind="stable")
        # A sampler may give a row more shots than were asked for.
        given = np.bincount(tally.rows, tally.counts).astype(np.int64)
        spare = np.repeat((given - own.counts).cumsum() - (given - own.counts), own.counts)
        taken = np.empty((count, tally.bits.shape[1]), dtype=bool)
        taken[takers] = tally.bits[shots[np.arange(count) + spare]]
        for port, (cut, _) in enumerate(ports[number]):
            if plan.cuts[cut].reach[0]:
                signed = draws.expansions[cut].signed[draws.choices[line, cut]]
                weights[signed & taken[:, port]] *= -1
        bits[number] = taken[:, len(ports[number]) :]
    return bits, weights


class Averaging:
    """The mean of a function of the joined bits. Its budget is checked before anything runs.

    Args:
        function: From each fragment's bits to a number in [-1, 1] for each draw.
        limit: The name of the option that the policy's ``max_shots`` comes from.
    """

    def __init__(
        self,
        plan: Plan,
        angles: FloatArray,
        function: Callable[[Sequence[BoolArray]], FloatArray],
        precision: float,
        policy: Policy,
        limit: str,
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
        each = sum(bool(fragment.num_rows) for fragment in plan.fragments)
        self._most = policy.max_shots // each
        self._worst = max(math.ceil((self._size / precision) ** 2), _LEAST_DRAWS)
        self._adaptive = policy.adaptive and min(self._worst, self._most) > 8 * _LEAST_DRAWS
        if policy.confidence is not None:
            self._worst = hoeffding_shots(precision / self._size, policy.confidence)
            self._adaptive = False
            check_guarantee(self._worst * each, policy.max_shots, limit)
        if self._most < 2:
            raise InputError(f"{limit} must be at least {2 * each} for {each} fragments. Raise it.")
        self.usage = Usage()

    def task(self, call: Call) -> Task[tuple[float, float]]:
        """The mean and its standard error. A pilot finds the draws it takes, and is dropped."""
        rng = np.random.default_rng(call.seed())

        def run(count: int) -> Task[FloatArray]:
            if self._adaptive:
                record = f"call/{call.key}/draws/{self.usage.rounds}"
                count = int(call.journal.settle(record, str(count).encode))
            bits, weights = yield from joined_shots(
                self._plan, self._angles, count, rng, self.usage
            )
            return weights * self._function(bits)

        count = min(self._worst, self._most)
        if not self._adaptive:
            draws = yield from run(count)
            return float(draws.mean()), self._std(draws)
        pilot = yield from run(max(int(_PILOT_SHARE * count), _LEAST_DRAWS))
        left, enough = max(self._most - len(pilot), 2), WORTH_A_TOP_UP * self._precision
        draws, count = np.zeros(0), self._needed(pilot)
        while True:
            count = min(max(count, _LEAST_DRAWS), left)
            draws = np.append(draws, (yield from run(count)))
            left = self._most - len(pilot) - len(draws)
            if left <= 0 or self._std(draws) <= enough:
                return float(draws.mean()), self._std(draws)
            count = self._needed(draws) - len(draws)
            if count <= (WORTH_A_TOP_UP**2 - 1) * len(draws):
                # The excess is the allowance for unseen draws, which falls as 1 / draws.
                count = int(len(draws) * (self._std(draws) / self._precision - 1))

    def _needed(self, draws: FloatArray) -> int:
        """The draws for the precision, had at least one been as different as it can be.

        Format 1 of a checkpoint does not hold the rounds' sizes, and needs this formula to stay.
        """
        spread = max(float(draws.var(ddof=1)), 4 * self._size**2 / len(draws))
        return math.ceil(spread / self._precision**2)

    def _std(self, draws: FloatArray) -> float:
        """Of the mean, with the allowance of :mod:`..reconstruction.estimate` for unseen draws."""
        seen, allowance = float(draws.var(ddof=1)), UNSEEN * 4 * self._size**2 / len(draws)
        variance = max(seen + min(seen, allowance), allowance)
        return math.sqrt(min(variance, max(seen, self._size**2)) / len(draws))
