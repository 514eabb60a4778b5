"""Split a round with very many draws of sampled cuts into parts, so that memory stays bounded.

Each distinct draw has tensors and outcomes of its own. The parts of a round are equal and
independent experiments, so each can be reduced to its values and variances as soon as it has run.
"""

from __future__ import annotations

import math

from .allocation import Allocation
from .experiment import PROBED_DRAWS, Experiment, Trial

PART_BYTES = 2**28
"""The memory that the parts of all tasks may take while they are worked on. It is a quarter of
1 GB, since earlier rounds and the interpreter need room too."""
_BYTES_PER_CELL = 400
"""The memory of one cell of one string in one variant. Its tensor and its environment are each
held in ten versions, for the error bars, and each version is copied a few times."""
_BYTES_PER_OUTCOME = 250
"""The memory of one outcome in a tally beside its bits: its indices, and its weights."""
_LEAST_DRAWS = 1024
"""The least draws of a part. With fewer, a part would mostly pay the fixed costs of a round."""


def count_parts(trial: Trial, allocation: Allocation, round_number: int, num_tasks: int) -> int:
    """Return the number of parts for a round, if some tasks hold theirs at the same time."""
    budget = PART_BYTES / num_tasks
    if allocation.draws < 2 * _LEAST_DRAWS or _memory(trial.experiment, allocation, 1) <= budget:
        return 1
    # The share of draws that are distinct only falls as more are made.
    num_probed = min(allocation.draws, PROBED_DRAWS)
    distinct_share = len(trial.draw(num_probed, round_number).counts) / num_probed
    memory = _memory(trial.experiment, allocation, distinct_share)
    return min(math.ceil(memory / budget), allocation.draws // _LEAST_DRAWS)


def _memory(experiment: Experiment, allocation: Allocation, distinct_share: float) -> float:
    """Estimate the bytes that a round takes if a given share of its draws are distinct."""
    num_variants = distinct_share * allocation.draws
    totals = experiment.totals(allocation)
    memory = 0.0
    for (number, fragment), shots in zip(experiment.running.items(), totals, strict=True):
        if fragment.num_sampled:
            cells = len(fragment.strings) * experiment.model.tomographies[number].num_cells
            # Of a variant's sampled ports, about one measures.
            bits = 1 + len(fragment.contracted) + len(fragment.sites)
            outcomes = min(int(shots), math.ceil(num_variants) * fragment.num_rows * 2**bits)
            columns = len(fragment.ports) + len(fragment.sites) + len(fragment.strings)
            memory += num_variants * cells * _BYTES_PER_CELL
            memory += outcomes * (_BYTES_PER_OUTCOME + 4 * columns)
    return memory


def one_part(experiment: Experiment, whole: Allocation, num_parts: int) -> Allocation:
    """Return one of some equal parts of an allocation, which together take no more shots."""
    is_drawn = experiment.is_drawn
    shots = experiment.snap(whole.shots / num_parts)
    per_draw = whole.shots[is_drawn] // whole.draws
    # Rounding may have raised the other rows, and the draws make up for that.
    remaining = whole.shots.sum() // num_parts - shots[~is_drawn].sum()
    draws = max(int(remaining // per_draw.sum()), 2)
    shots[is_drawn] = per_draw * draws
    return Allocation(shots, draws)
