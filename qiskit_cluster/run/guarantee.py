"""The paper's contract: one round, with shots that provably meet an error at a confidence."""

from __future__ import annotations

import numpy as np

from ..common.arrays import IntArray
from ..errors import InputError
from ..reconstruction.estimate import assess
from ..shots.allocation import Allocation
from ..shots.experiment import Task, Trial
from ..shots.rounds import Estimate
from ..shots.worst_case import guaranteed_shots, textbook_pooling


def check_guarantee(shots: int, max_shots: int, name: str = "max_shots") -> None:
    if shots > max_shots:
        raise InputError(
            f"The guarantee at this precision and confidence takes {shots:,} shots, and {name} "
            f"is {max_shots:,}. Raise {name}, or remove the option confidence for an adaptive "
            "run, which needs far fewer. Nothing was submitted."
        )


def guaranteed_rows(trial: Trial, confidence: float) -> IntArray:
    """The shots of each row, as Python's integers, since they may be astronomical."""
    experiment = trial.experiment
    error = 1 / abs(trial.problem.observables.coefficients).sum(axis=1).max()
    shots = guaranteed_shots(experiment.model, experiment.plan.factors(), error, confidence)
    by_fragment = experiment.levels.round_up(np.array(list(shots.values()), dtype=object))
    return np.repeat(by_fragment, np.diff(experiment.bounds))


def with_guarantee(trial: Trial, confidence: float) -> Task[Estimate]:
    experiment, rows = trial.experiment, guaranteed_rows(trial, confidence)
    poolings = {number: textbook_pooling(experiment.model, number) for number in experiment.running}
    round_ = yield from trial.run(Allocation(rows.astype(np.int64), 1), poolings)
    return Estimate(*assess([round_], [1.0], trial.generator("decide")), trial.usage)
