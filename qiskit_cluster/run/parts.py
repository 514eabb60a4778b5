"""Run a round with very many draws of sampled cuts in parts, so that its memory stays bounded.

Each distinct draw has tensors and outcomes of its own. The parts of a round are equal and
independent experiments, so each is reduced to its values and their variances as soon as it has run.
Only the last is kept whole, for the forecast of the next round.
"""

from __future__ import annotations

import math

import numpy as np

from ..reconstruction.estimate import assess
from ..reconstruction.rounds import Round
from ..shots.allocation import Allocation
from ..shots.design import Design
from ..shots.experiment import PROBED_DRAWS, Part, Task, Trial

PART_BYTES = 2**28
"""The memory that the parts of all tasks may take while they are worked on: a quarter of 1 GB,
since earlier rounds and the interpreter need room too."""
_BYTES_PER_CELL = 400
"""Of one cell of one string in one variant. Its tensor and its environment are each held in ten
versions, for the error bars, and each version is copied a few times."""
_BYTES_PER_OUTCOME = 250
"""Of one outcome in a tally, beside its bits: its indices, and its weights in those versions."""
_LEAST_DRAWS = 1024
"""Of a part. With fewer, a part would mostly pay the fixed costs of a round."""


def count_parts(trial: Trial, allocation: Allocation) -> int:
    """Return the number of parts in which a round should be run."""
    budget = PART_BYTES / trial.experiment.num_tasks
    if allocation.draws < 2 * _LEAST_DRAWS or _memory(trial, allocation, 1) <= budget:
        return 1
    # The share of draws that are distinct only falls as more are made.
    probed = min(allocation.draws, PROBED_DRAWS)
    memory = _memory(trial, allocation, len(trial.draw(probed).counts) / probed)
    return min(math.ceil(memory / budget), allocation.draws // _LEAST_DRAWS)


def _memory(trial: Trial, allocation: Allocation, distinct_share: float) -> float:
    """Estimate the bytes that a round takes if a given share of its draws are distinct."""
    experiment, variants, memory = trial.experiment, distinct_share * allocation.draws, 0.0
    totals = experiment.totals(allocation)
    for (number, fragment), shots in zip(experiment.running.items(), totals, strict=True):
        if fragment.num_sampled:
            tomography = experiment.model.tomographies[number]
            cells = len(fragment.strings) * tomography.num_cells
            # Of a variant's sampled ports, about one measures.
            bits = 1 + len(fragment.contracted) + len(fragment.sites)
            outcomes = min(int(shots), math.ceil(variants) * fragment.num_rows * 2**bits)
            columns = len(fragment.ports) + len(fragment.sites) + len(fragment.strings)
            memory += variants * cells * _BYTES_PER_CELL
            memory += outcomes * (_BYTES_PER_OUTCOME + 4 * columns)
    return memory


def run_in_parts(trial: Trial, design: Design) -> Task[Round]:
    """Run a round, and return it; or its last part, with the estimate from all parts."""
    if design.parts == 1:
        return (yield from trial.run(design.allocation, design.poolings))
    allocation, estimates = _one_part(trial, design.allocation, design.parts), []
    for number in range(design.parts):
        part = Part(number, is_last=number == design.parts - 1)
        rng = trial.generator(f"assess{part.suffix}")
        round_ = yield from trial.run(allocation, design.poolings, part)
        estimates.append(assess([round_], [1.0], rng))
        if not part.is_last:
            del round_
    values, variances = np.mean(estimates, axis=0)
    round_.whole_estimate = values, variances / design.parts
    return round_


def _one_part(trial: Trial, whole: Allocation, count: int) -> Allocation:
    """Return one of some equal parts of an allocation, which together take no more shots."""
    experiment = trial.experiment
    shots, drawn = experiment.snap(whole.shots / count), experiment.drawn
    per_draw = whole.shots[drawn] // whole.draws
    # Rounding may have raised the other rows, and the draws make up for that.
    left = whole.shots.sum() // count - shots[~drawn].sum()
    draws = max(int(left // per_draw.sum()), 2)
    shots[drawn] = per_draw * draws
    return Allocation(shots, draws)
