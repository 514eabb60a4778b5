"""Rank plans by their quotes."""

from __future__ import annotations

from collections.abc import Sequence

from ..plan.plan import Quote

_LEAST_SIGNAL = 1e-30
"""A floor on the signal, which keeps the cost of a plan that has lost all of it finite."""


def handicapped_shots(quote: Quote, handicap: float) -> float:
    """Return a plan's handicap times its shots, divided by the square of its signal.

    A value that has shrunk by a factor needs that factor squared in shots for the same relative
    precision.
    """
    return handicap * quote.shots / max(quote.signal, _LEAST_SIGNAL) ** 2


def rank(quotes: Sequence[Quote], handicaps: Sequence[float]) -> list[int]:
    """Order plans from the best to the worst.

    Plans that ``max_shots`` can pay for come before all others. Within either class, fewer
    :func:`handicapped_shots` come first, and equal plans keep their order.

    Args:
        quotes: The quote of each plan.
        handicaps: The factor by which each plan's cost is multiplied, for drawbacks that its quote
            does not show.

    Returns:
        The positions of the plans in ``quotes``, the best first.
    """
    keys = [
        (not quote.affordable, handicapped_shots(quote, handicap))
        for quote, handicap in zip(quotes, handicaps, strict=True)
    ]
    return sorted(range(len(keys)), key=keys.__getitem__)
