"""Share shots out over rows, to reach a variance with as few as possible."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.arrays import BoolArray, FloatArray, IntArray
from ..reconstruction.tomography import Pooling
from .row_costs import Costs

_DRAW_SHARES = (0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05)
"""The parts of the variance that are tried for the scatter between draws."""
_MIN_DRAWS = 32
"""With fewer, the scatter between them is itself uncertain by more than a quarter."""
_DRAWS_STEP = 0.8
"""The factor by which draws are cut back until their padding fits a budget."""
_BALANCINGS = 20
"""Passes that shift weight to the observables which lag."""
_RESOLUTION = 1.005
"""Of the search for a round's size."""


@dataclass(frozen=True)
class Allocation:
    """The size of one round.

    Attributes:
        shots: Of each row.
        draws: Of the sampled cuts, or 1 if there are none.
        padding: The most shots that a device's minimum for each circuit will add to the drawn rows.
    """

    shots: IntArray
    draws: int
    padding: int = 0

    @property
    def total(self) -> int:
        return int(self.shots.sum()) + self.padding

    @property
    def noise(self) -> FloatArray:
        """The variance of each row's mean, and last of the mean over draws, in units of one's."""
        return 1 / np.concatenate([self.shots, [self.draws]])


def combined_noise(allocations: Sequence[Allocation], weights: FloatArray) -> FloatArray:
    return weights**2 @ np.array([allocation.noise for allocation in allocations])


@dataclass(frozen=True)
class Forecast:
    """Each observable's variance as ``first @ noise + (second @ noise)**2 / 2``.

    The second order is noise in one fragment times noise in another. It is what rows cost whose
    true environment is zero, and a first-order allocation would starve them.

    Attributes:
        poolings: What the forecast assumes, for each fragment that runs.
        first: Axes (observable, row). The rows are each running fragment's (basis,
            setting), then two for each calibration, and last the draws.
        second: The same axes.
        level: ``second @ noise`` of the data behind the forecast.
        per_draw: The least shots of a row for each draw, which the scatter between draws assumes.
    """

    poolings: dict[int, Pooling]
    first: Costs
    second: Costs
    level: FloatArray
    per_draw: int = 1

    def variances(self, noise: FloatArray) -> FloatArray:
        return self.first @ noise + (self.second @ noise) ** 2 / 2

    @cached_property
    def shape(self) -> FloatArray:
        """The best part of the shots for each row, as :class:`Allocator` explains."""
        # However many shots are to come, the environments are known only as well as they are now.
        first, second, level = self.first.T, self.second.T, self.level
        weights = np.ones(len(level))
        for _ in range(1 if len(weights) == 1 else _BALANCINGS):
            shape = np.sqrt(first @ weights + second @ (weights * level))[:-1] + 1e-150
            if len(weights) > 1:
                noise = np.append(1 / shape, 0)
                reached = self.first @ noise + level * (self.second @ noise) / 2
                weights = weights * reached / (reached.max() + 1e-300) + 1e-300
                weights /= weights.max()
        return shape / shape.sum()

    def share(self, noise: FloatArray, target: float) -> float:
        """What part of the shots that the target needs is supplied by shots with this noise.

        It is the x that solves ``target = x first @ noise + (x second @ noise)^2 / 2``.
        """
        linear, square = self.first @ noise, (self.second @ noise) ** 2
        return float(
            np.min(2 * target / (linear + np.sqrt(linear**2 + 2 * square * target) + 1e-300))
        )


class Allocator:
    """Minimises the shots of a round under a bound on each observable's variance.

    ``sum(v / n)`` at a fixed ``sum(n)`` is least for ``n`` in proportion to ``sqrt(v)`` (Neyman).
    Here ``v = first + level second``, the slope of the forecast by a row's noise. For several
    observables it is a weighted sum, in which those that lag get more weight.

    Args:
        drawn: The rows of fragments with sampled ports, which get the same shots for each draw.
        snap: Rounds the other rows' shots to what can be run, which is at least 2.
        held: The noise that earlier rounds bring to the result.
        weight: The weight of this round in the result.
        padding: Gives the allocation's padding for a number of draws, if there can be any.
    """

    def __init__(
        self,
        forecast: Forecast,
        drawn: BoolArray,
        snap: Callable[[FloatArray], IntArray],
        held: FloatArray | float = 0.0,
        weight: float = 1.0,
        padding: Callable[[int], int] | None = None,
    ) -> None:
        self._forecast, self._drawn, self._snap = forecast, drawn, snap
        self._held, self._weight, self._padding = held, weight, padding
        self._has_draws = bool(drawn.any())

    def _noise(self, allocation: Allocation) -> FloatArray:
        return self._held + self._weight**2 * allocation.noise

    def predict(self, allocation: Allocation) -> FloatArray:
        return self._forecast.variances(self._noise(allocation))

    def _spread(self, total: float, draws: int) -> Allocation:
        wanted = total * self._forecast.shape
        shots = self._snap(wanted)
        if self._has_draws:
            each = np.maximum(np.rint(wanted[self._drawn] / draws), self._forecast.per_draw)
            shots[self._drawn] = draws * each
        return Allocation(shots, draws, self._padding(draws) if self._padding else 0)

    @cached_property
    def least(self) -> Allocation:
        return self._spread(0, _MIN_DRAWS if self._has_draws else 1)

    def reach(self, target: float, budget: int) -> Allocation:
        """The fewest shots that meet the target, or else the best use of the budget."""

        def meets(allocation: Allocation) -> bool:
            return bool((self.predict(allocation) <= target).all())

        options = [1]
        if self._has_draws:
            scatter = self._forecast.first @ np.append(np.zeros(len(self._drawn)), 1)
            needed, most = self._weight * (scatter / target).max(), self._most_draws(budget)
            options = [int(np.clip(needed / part, _MIN_DRAWS, most)) for part in _DRAW_SHARES]
        found = [self._bisect(meets, draws, 2 * budget)[1] for draws in dict.fromkeys(options)]
        fitting = [option for option in found if option.total <= budget and meets(option)]
        return min(fitting, key=lambda option: option.total) if fitting else self.spend(budget)

    def spend(self, budget: int) -> Allocation:
        """The lowest variance within a budget. Below the least allocation, it is that one."""

        def fitting(draws: int) -> Allocation:
            # The answer is mostly near the budget, and one try can rule out all that is far below.
            low = budget / 2 if self._spread(budget / 2, draws).total <= budget else 0
            return self._bisect(lambda own: own.total > budget, draws, 2 * budget, low)[0]

        if not self._has_draws:
            return fitting(1)
        most = self._most_draws(budget)
        options = {max(int(most * part), _MIN_DRAWS) for part in (1, 0.5, 0.25, 0.1, 0.02)}
        found = map(fitting, sorted(options))
        return min(found, key=lambda option: self.predict(option).max())

    def _most_draws(self, budget: int) -> int:
        spare = budget - self.least.shots[~self._drawn].sum()
        most = int(spare // (self._drawn.sum() * self._forecast.per_draw))
        while self._padding and most > _MIN_DRAWS and self._spread(0, most).total > budget:
            most = int(most * _DRAWS_STEP)
        return max(most, _MIN_DRAWS)

    def _bisect(
        self, passes: Callable[[Allocation], bool], draws: int, most: float, least: float = 0
    ) -> tuple[Allocation, Allocation]:
        """The allocations just below and just above the size at which a test starts to pass."""
        low, high = max(least, 0.1), max(most, 1.0)
        while high > _RESOLUTION * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if passes(self._spread(middle, draws)) else (middle, high)
        return self._spread(low, draws), self._spread(high, draws)
