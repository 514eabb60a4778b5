"""Tell the user that a distribution is mostly noise, and how many shots would mend that."""

from __future__ import annotations


def noisy_distribution(relative_error: float, shots_needed: int) -> str:
    """Return the warning for probabilities that do not stand out from their noise."""
    return (
        "The probabilities of whole strings are mostly noise: the standard error of a typical one "
        f"is {relative_error:.2g} times its size. It takes about "
        f"shots={rounded_up(shots_needed):,} to resolve them. A marginal of a few bits needs "
        "fewer; marginal_stds() gives its errors."
    )


def rounded_up(shots: int) -> int:
    """Round a number of shots up to two significant digits."""
    unit = 10 ** max(len(str(shots)) - 2, 0)
    return -(-shots // unit) * unit
