"""The paper's contract: one round, with shots that provably meet an error at a confidence."""

from __future__ import annotations

import numpy as np

from ..common.arrays import IntArray
from ..errors import InputError
from .allocation import Allocation
from .design import Design
from .experiment import Trial
from .worst_case import guaranteed_shots, textbook_pooling


def check_guarantee(shots: int, max_shots: int, option: str = "max_shots") -> None:
    """Refuse a guarantee that takes more shots than an option allows."""
    if shots > max_shots:
        raise InputError(
            f"The guarantee at this precision and confidence takes {shots:,} shots, and {option} "
            f"is {max_shots:,}. Raise {option}, or remove the option confidence for an adaptive "
            "run, which needs far fewer. Nothing was submitted."
        )


def guaranteed_rows(trial: Trial, confidence: float) -> IntArray:
    """Return the shots of each row, as Python's integers, since they may be astronomical."""
    experiment = trial.experiment
    error = 1 / abs(trial.observables.coefficients).sum(axis=1).max()
    shots = guaranteed_shots(
        experiment.model, experiment.cut_circuit.gamma_products(), error, confidence
    )
    by_fragment = experiment.levels.round_up(np.array(list(shots.values()), dtype=object))
    return np.repeat(by_fragment, np.diff(experiment.row_bounds))


def guaranteed_round(trial: Trial, confidence: float) -> Design:
    """Return the one round of a run with a guarantee."""
    experiment = trial.experiment
    allocation = Allocation(guaranteed_rows(trial, confidence).astype(np.int64), 1)
    poolings = {number: textbook_pooling(experiment.model, number) for number in experiment.running}
    return Design(allocation, poolings, np.ones(1))
