"""Share ``max_total_shots`` among the tasks of a call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

_BISECTIONS = 64
"""Enough halvings to exhaust the precision of a float."""


@dataclass(frozen=True)
class Claim:
    """What a task asks for before a round. It is answered with the most that it may still spend.

    Attributes:
        least: The shots without which it has no result.
        need: The shots that would take it to its precision.
        held: The shots that count in its result already.
    """

    least: int
    need: int
    held: int = 0


def allot(claims: Sequence[Claim], budget: int) -> list[int]:
    """Share a budget so as to minimise the sum of the variances, with none below its target.

    A task that has n of the N shots for its precision has a variance of about N / n, in units of
    its target, so n goes as ``sqrt(N)``. What is left once all needs are met is shared in
    proportion to them.
    """
    least, need, held = np.array([(c.least, c.need, c.held) for c in claims], dtype=float).T
    need = np.maximum(need, np.maximum(least, 1))
    if need.sum() <= budget:
        return [int(shots) for shots in np.maximum(need * (budget / need.sum()), need)]

    def shares(scale: float) -> np.ndarray:
        return np.clip(np.floor(scale * np.sqrt(need + held) - held), least, need)

    low, high = 0.0, float(np.sqrt(need + held).max()) + 1
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(middle).sum() <= budget else (low, middle)
    return [int(shots) for shots in shares(low)]


def check_total(shots: int, max_total_shots: int | None, is_begun: bool = False) -> None:
    """Refuse shots that a call cannot do without, if they exceed ``max_total_shots``."""
    if max_total_shots is not None and shots > max_total_shots:
        raise InputError(
            f"This call needs at least {shots:,} shots over all its PUBs and rows, but "
            f"max_total_shots is {max_total_shots:,}. Raise it, or send fewer rows. "
            + ("The shots so far are kept." if is_begun else "Nothing was submitted.")
        )
