"""Share shots out over rows, to reach a variance with as few as possible."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import BoolArray, FloatArray, IntArray

_DRAW_SHARES = (0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05)
"""The parts of the variance that are tried for the scatter between draws."""
_HEDGE = 0.05
MIN_DRAWS = 32


@dataclass(frozen=True)
class Allocation:
    """The shots of each row, and the draws of the sampled cuts (1 if there are none)."""

    shots: IntArray
    draws: int

    @property
    def total(self) -> int:
        return int(self.shots.sum())


class Allocator:
    """Minimises the shots under a bound on each observable's ``sum(variance / shots)``.

    For one observable the shots go in proportion to each row's standard deviation. For several,
    to that of a weighted sum, in which the observables that lag get more weight.

    Args:
        variances: Of one shot, sparse, with axes (observable, row).
        scatter: For each observable, the variance between single draws of the sampled cuts.
        drawn: The rows of fragments with sampled ports, which get the same shots for each draw.
        snap: Rounds the other rows' shots to what can be run, which is at least 2.
        hedge: Shares of the shots, adding up to 1, that the rows get a little of in any case.
    """

    def __init__(
        self,
        variances: sparse.csr_array,
        scatter: FloatArray,
        drawn: BoolArray,
        snap: Callable[[FloatArray], IntArray],
        hedge: FloatArray,
    ) -> None:
        self._variances, self._scatter, self._drawn, self._snap = variances, scatter, drawn, snap
        weights = np.ones(variances.shape[0])
        for _ in range(1 if len(weights) == 1 else 20):
            self._shape = np.sqrt(variances.T @ weights) + 1e-150
            reached = variances @ (1 / self._shape)
            weights = np.maximum(weights * reached / (reached.max() + 1e-300), 1e-300)
            weights /= weights.max()
        self._shape = np.maximum(self._shape / self._shape.sum(), _HEDGE * hedge)

    def predict(self, allocation: Allocation) -> FloatArray:
        """The variance of each observable."""
        return self._variances @ (1 / allocation.shots) + self._scatter / allocation.draws

    def _spread(self, total: float, draws: int) -> Allocation:
        wanted = total * self._shape
        shots = self._snap(wanted)
        shots[self._drawn] = draws * np.maximum(np.rint(wanted[self._drawn] / draws), 1)
        return Allocation(shots, draws)

    @property
    def least(self) -> Allocation:
        return self._spread(0, MIN_DRAWS if self._drawn.any() else 1)

    def reach(self, targets: FloatArray | float, budget: int) -> Allocation:
        """The fewest shots that meet the targets, or else the best use of the budget."""

        def meets(allocation: Allocation) -> bool:
            return bool((self.predict(allocation) <= targets).all())

        options = [self.least.draws]
        if self._drawn.any():
            most = self._most_draws(budget)
            needed = float((self._scatter / targets).max())
            options = [int(np.clip(needed / part, MIN_DRAWS, most)) for part in _DRAW_SHARES]
        found = [self._bisect(meets, draws, 2 * budget)[1] for draws in dict.fromkeys(options)]
        fitting = [option for option in found if option.total <= budget and meets(option)]
        return min(fitting, key=lambda option: option.total) if fitting else self.spend(budget)

    def spend(self, budget: int) -> Allocation:
        """The lowest variance within a budget. Below the least allocation, it is that one."""
        most = self._most_draws(budget) if self._drawn.any() else 1
        options = {max(int(most * part), self.least.draws) for part in (1, 0.5, 0.25, 0.1, 0.02)}
        found = [
            self._bisect(lambda a: a.total > budget, n, 2 * budget)[0] for n in sorted(options)
        ]
        return min(found, key=lambda option: self.predict(option).max())

    def _most_draws(self, budget: int) -> int:
        spare = budget - self.least.shots[~self._drawn].sum()
        return max(int(spare // self._drawn.sum()), MIN_DRAWS)

    def _bisect(
        self, passes: Callable[[Allocation], bool], draws: int, most: float
    ) -> tuple[Allocation, Allocation]:
        """The allocations just below and just above the size at which a test starts to pass."""
        low, high = 0.1, max(most, 1.0)
        while high > 1.002 * low:
            middle = (low * high) ** 0.5
            low, high = (low, middle) if passes(self._spread(middle, draws)) else (middle, high)
        return self._spread(low, draws), self._spread(high, draws)
