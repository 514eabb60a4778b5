"""Pack rows with uneven shots into few jobs, each of equal shots and within Runtime's limits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import FloatArray, IntArray
from ..request import Request
from .templates import Template

MAX_EXECUTIONS = 10_000_000
"""Rows times shots in one Sampler job."""
MAX_PAYLOAD = 40_000_000
"""Bytes, by a generous estimate. The lowest limit that IBM has published is 50 MB."""
_BYTES_PER_GATE = 200
_BYTES_PER_VALUE = 11
_ROWS_WORTH_A_JOB = 256


@dataclass(frozen=True)
class Pub:
    """Rows of one form of a template.

    Attributes:
        owners: Axes (row, 2): the request, and the row within it.
    """

    template: Template
    unmeasured: tuple[int, ...]
    values: FloatArray
    owners: IntArray


@dataclass
class JobContent:
    """The content of one job."""

    shots: int
    pubs: list[Pub] = field(default_factory=list)
    payload: int = 0

    @property
    def executions(self) -> int:
        return self.shots * sum(len(pub.values) for pub in self.pubs)


def snap(shots: FloatArray, levels: Sequence[int]) -> IntArray:
    """Round each row's shots to a few repeats of one level, which keeps the PUBs short."""
    level = np.array(levels)[np.maximum(np.searchsorted(levels, shots, side="right") - 1, 0)]
    return level * np.maximum(np.rint(shots / level), 1).astype(np.int64)


def repeats(shots: IntArray, levels: Sequence[int]) -> dict[int, IntArray]:
    """How often each row is repeated at each level. The total is exact where 1 can be a level."""
    if levels[0] == 2 and (shots % 2).any():
        levels = [1, *levels[1:]]
    found, left = {}, shots
    for level, lower in zip(levels[:0:-1], levels[-2::-1], strict=True):
        counts = left // level
        # A level too thinly used to be worth a job is left to the next one down.
        if counts.sum() * (level // lower - 1) > _ROWS_WORTH_A_JOB or not (left % level).any():
            found[level], left = counts, left % level
    found[levels[0]] = -(-left // levels[0])
    return {level: counts for level, counts in found.items() if counts.any()}


def pack(
    requests: dict[int, tuple[Request, Template]],
    levels: Sequence[int],
    one_pub_a_job: bool,
    rng: np.random.Generator,
) -> Iterator[JobContent]:
    """Pack the numbered requests of one device. Those on the same template share PUBs."""
    forms: defaultdict[tuple[Template, tuple[int, ...]], list[IntArray]] = defaultdict(list)
    values, owners, start = {}, [], 0
    for number, (request, template) in requests.items():
        values[number] = template.values(request)
        owners.append(np.stack(np.broadcast_arrays(number, np.arange(len(request.shots))), axis=1))
        for unmeasured, rows in template.forms(request):
            forms[template, unmeasured].append(start + rows)
        start += len(request.shots)
    owner = np.concatenate(owners)
    shots = np.concatenate([request.shots for request, _ in requests.values()])
    for level, counts in repeats(shots, levels).items():
        content = JobContent(level)
        for (template, unmeasured), parts in forms.items():
            rows = np.concatenate(parts)
            # Shuffled, so that a sampler which repeats its stream pairs no rows systematically.
            rows = rng.permutation(np.repeat(rows, counts[rows]))
            fixed = _BYTES_PER_GATE * len(template.circuit.data)
            each = _BYTES_PER_VALUE * template.circuit.num_parameters
            while len(rows):
                room = min(
                    (MAX_EXECUTIONS - content.executions) // level,
                    (MAX_PAYLOAD - content.payload - fixed) // each,
                )
                if content.pubs and (room < 1 or one_pub_a_job):
                    yield content
                    content = JobContent(level)
                    continue
                taken, rows = owner[rows[: max(room, 1)]], rows[max(room, 1) :]
                table = np.array([values[number][row] for number, row in taken.tolist()])
                content.pubs.append(Pub(template, unmeasured, table, taken))
                content.payload += fixed + each * len(taken)
        yield content
