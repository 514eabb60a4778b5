"""Decide which cuts are sampled and which contracted, and what the plan then costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...common import limits
from ...plan.cut_circuit import Cut
from ..constraints import Constraints

# A rough model of the shots for a precision of 0.01. Only its ratios matter.
_SHOTS_PER_OVERHEAD = 1e3
_SHOTS_PER_ROW = 6
_SAMPLING_PENALTY = 4
"""A sampled cut gains little from adaptive allocation."""

_EXACT_PORTS = 11
"""Beyond it, one string's tensor alone is a quarter of the largest array allowed."""
_EXACT_WORK_BITS = 34
"""Of the multiplications that turn a state vector into a tensor, which is about a minute."""


@dataclass(frozen=True)
class Load:
    """A part's width, and for each of its ports the cut and the number of settings."""

    width: int
    ports: list[tuple[int, int]]


def choose_sampled(
    loads: Sequence[Load], cuts: Sequence[Cut], constraints: Constraints
) -> tuple[set[int], float]:
    """The cuts to sample and the rough shots with that choice, which are infinite if none works."""
    if constraints.exact:
        fits = all(_is_exact(load) for load in loads)
        return set(), _SHOTS_PER_OVERHEAD * overhead(loads, cuts) if fits else math.inf
    options = _options(loads, cuts, constraints, bool(_crowded(loads, set())))
    # The overhead grows with the square of the number of parts, and real runs about linearly.
    best = min(options, key=lambda option: _shots(loads, cuts, option, 4 / max(len(loads), 4)))
    return best, _shots(loads, cuts, best, 1)


def possible_samplings(
    loads: Sequence[Load], cuts: Sequence[Cut], constraints: Constraints
) -> list[set[int]]:
    """What :func:`choose_sampled` could make of some parts' cuts, whatever other parts join."""
    if constraints.exact:
        return [set()] if all(_is_exact(load) for load in loads) else []
    options = _options(loads, cuts, constraints, True)
    return [option for option in options if _within_limits(loads, cuts, option)]


def overhead(loads: Sequence[Load], cuts: Sequence[Cut], sampled: set[int] | None = None) -> float:
    """The square of the sum over parts of G, leaving out the sampled cuts."""
    touching = ({cut for cut, _ in load.ports} - (sampled or set()) for load in loads)
    total = sum(math.prod(cuts[cut].gamma for cut in numbers) for numbers in touching)
    return total * total


def _crowded(loads: Sequence[Load], sampled: set[int]) -> set[int]:
    return {cut for load in loads if num_rows(load, sampled) > 1000 for cut, _ in load.ports}


def _options(
    loads: Sequence[Load], cuts: Sequence[Cut], constraints: Constraints, any_crowded: bool
) -> list[set[int]]:
    if constraints.sample_cuts is not None:
        return [set(range(len(cuts))) if constraints.sample_cuts else set()]
    drawable = [n for n, cut in enumerate(cuts) if cut.op.mark.kind.can_be_drawn and any_crowded]
    joint = {number for number, cut in enumerate(cuts) if cut.joint is not None}
    options, crowded = [joint], _crowded(loads, joint)
    # Sampling costs gamma squared across the whole plan, so the weakest cuts go first.
    for threshold in sorted({math.ceil(16 * cuts[number].gamma) / 16 for number in drawable}):
        weak = {number for number in drawable if cuts[number].gamma <= threshold}
        options += [weak & crowded | joint, weak | joint]
    return options


def _within_limits(loads: Sequence[Load], cuts: Sequence[Cut], sampled: set[int]) -> bool:
    return math.prod(cuts[cut].gamma for cut in sampled) <= limits.SAMPLED_GAMMA and all(
        num_rows(load, sampled) <= limits.SETTINGS
        and sum(cut not in sampled for cut, _ in load.ports) <= _EXACT_PORTS
        for load in loads
    )


def _is_exact(load: Load) -> bool:
    ports = len(load.ports)
    return (
        ports <= _EXACT_PORTS
        and 2 ** (load.width + ports) <= limits.TENSOR_ENTRIES
        and load.width + 2 * ports <= _EXACT_WORK_BITS
    )


def num_rows(load: Load, sampled: set[int]) -> int:
    return math.prod(settings for cut, settings in load.ports if cut not in sampled)


def _shots(loads: Sequence[Load], cuts: Sequence[Cut], sampled: set[int], scale: float) -> float:
    if not _within_limits(loads, cuts, sampled):
        return math.inf
    gamma = math.prod(cuts[cut].gamma for cut in sampled)
    rows = [num_rows(load, sampled) for load in loads]
    factor = scale * overhead(loads, cuts, sampled)
    if sampled:
        # Every draw runs each row of each part that has a sampled port.
        drawn = [any(cut in sampled for cut, _ in load.ports) for load in loads]
        per_draw = sum(count for count, has in zip(rows, drawn, strict=True) if has)
        if gamma**2 * per_draw > limits.SAMPLED_GAMMA**2 * sum(drawn):
            return math.inf
        factor = gamma**2 * max(_SAMPLING_PENALTY * factor, 2 * per_draw)
    return _SHOTS_PER_OVERHEAD * factor + _SHOTS_PER_ROW * sum(rows)
