"""Pack a round's rows into one job, or as few as the limits allow.

All rows of a job have the same shots, its *level*, so a row with more is repeated.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ..backends.job_limits import Size
from ..batch import Request
from ..common.arrays import FloatArray, IntArray
from ..common.shot_levels import ShotLevels
from .templates import Template

Form = tuple[Template, tuple[int, ...]]
"""A template, and the clbits that are left unmeasured."""


@dataclass(frozen=True)
class Pub:
    """Rows of one form of a template.

    Attributes:
        owners: Axes (row, 2): the request, and the row within it.
    """

    template: Template
    unmeasured: tuple[int, ...]
    owners: IntArray


@dataclass
class JobContent:
    shots: int
    pubs: list[Pub] = field(default_factory=list)


@dataclass(frozen=True)
class Rows:
    """The rows of one device's numbered requests.

    Attributes:
        owners: As for a PUB.
        forms: The rows that each form runs.
    """

    owners: IntArray
    shots: IntArray
    forms: dict[Form, IntArray]

    @classmethod
    def of(cls, requests: Mapping[int, tuple[Request, Template]]) -> Rows:
        forms: defaultdict[Form, list[IntArray]] = defaultdict(list)
        owners, start = [], 0
        for number, (request, template) in requests.items():
            owners.append(np.stack(np.broadcast_arrays(number, np.arange(len(request.shots))), 1))
            for folded, unmeasured, rows in template.forms(request):
                forms[folded, unmeasured].append(start + rows)
            start += len(request.shots)
        shots = np.concatenate([request.shots for request, _ in requests.values()])
        joined = {form: np.concatenate(parts) for form, parts in forms.items()}
        return cls(np.concatenate(owners), shots, joined)

    def in_order_for_aer(self) -> Rows:
        """Return the rows with their forms in the order of :func:`~.aer.job_order`."""
        order = sorted(self.forms, key=lambda form: form[0].job_order(form[1]))
        return replace(self, forms={form: self.forms[form] for form in order})


def repeats(shots: IntArray, levels: Sequence[int]) -> dict[int, IntArray]:
    """How often each row is repeated at each level. The last level divides all that is left."""
    found, left = {}, shots
    for level in levels:
        found[level], left = np.divmod(left, level)
    return {level: counts for level, counts in found.items() if counts.any()}


def pack(
    rows: Rows,
    levels: ShotLevels,
    size: Callable[[Template, int], Size],
    most: FloatArray,
    *,
    rows_in_a_job: float,
    one_pub_a_job: bool,
    rng: np.random.Generator,
) -> list[JobContent]:
    """Use the rows' common level, and higher ones beside it only where that saves jobs.

    Args:
        size: Of a PUB on a template, at a level.
        most: What one job may hold.
        rows_in_a_job: That take as long as a further job. Infinite where only jobs are charged.
    """
    shots = levels.round_up(rows.shots)
    common = max((level for level in levels.sizes if not (shots % level).any()), default=1)
    higher = [level for level in levels.sizes[::-1] if level > common]
    options = [(common,), *((level, common) for level in higher)]
    options += [(*higher[::stride], common) for stride in (3, 2, 1)]

    size, numbers = cache(size), np.empty(len(shots), dtype=int)
    for number, own in enumerate(rows.forms.values()):
        numbers[own] = number

    @cache
    def sizes(level: int) -> FloatArray:
        """Axes (fixed or each, form, limit)."""
        return np.array([size(template, level) for template, _ in rows.forms]).swapaxes(0, 1)

    @cache
    def jobs(option: tuple[int, ...]) -> tuple[float, int]:
        count, total = 0.0, 0
        for level, counts in repeats(shots, option).items():
            (fixed, each), held = sizes(level), np.bincount(numbers, counts)
            load = (held > 0) @ fixed + held @ each
            count += np.count_nonzero(held) if one_pub_a_job else np.ceil(load / most).max()
            total += int(counts.sum())
        return count + total / rows_in_a_job, total

    best = options[0] if jobs(options[0])[0] <= 1 else min(options, key=jobs)
    return list(fill(rows, repeats(shots, best), size, most, one_pub_a_job, rng))


def fill(
    rows: Rows,
    counts: Mapping[int, IntArray],
    size: Callable[[Template, int], Size],
    most: FloatArray,
    one_pub_a_job: bool,
    rng: np.random.Generator,
) -> Iterator[JobContent]:
    """Fill one job after another with the rows, each repeated as often as its level's counts say.

    The keys of checkpoint format 1 depend on this order, and on these uses of ``rng``.
    """
    for level, repeated in counts.items():
        content, left = JobContent(level), most
        for (template, unmeasured), own in rows.forms.items():
            # Shuffled, so that a sampler which repeats its stream pairs no rows systematically.
            own = rng.permutation(np.repeat(own, repeated[own]))
            fixed, each = size(template, level)
            while len(own):
                room = int(((left - fixed)[each > 0] // each[each > 0]).min())
                if content.pubs and (room < 1 or one_pub_a_job):
                    yield content
                    content, left = JobContent(level), most
                    continue
                taken, own = own[: max(room, 1)], own[max(room, 1) :]
                content.pubs.append(Pub(template, unmeasured, rows.owners[taken]))
                left = left - fixed - each * len(taken)
        yield content
