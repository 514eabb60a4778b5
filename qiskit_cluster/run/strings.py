"""A sampler's tasks: a distribution, or strings. Only a cut circuit's strings need the former."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.arrays import BoolArray, FloatArray
from ..common.cache import digest
from ..plan.bit_layout import BitLayout
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..reconstruction.distribution import Factored
from ..reconstruction.model import Model
from ..reconstruction.string_errors import typical_relative_error
from ..shots.experiment import Experiment, Task, Usage
from ..shots.rounds import TOLERANCE
from .averages import joined_shots
from .call import Call
from .distributions import DistributionRun, can_be_exact, exact_distribution
from .route import Route

DEFAULT_SHOTS = 1024
"""Of ``run``, as on Qiskit's samplers."""
_UNCUT_SHOTS = 4096
"""Of a distribution without cuts, as on Runtime's Sampler."""
NOISY_ERROR = 0.5
"""The relative error from which a probability is within two standard errors of 0."""
_RESOLVED_ERROR = 0.25
"""The relative error that advice aims at. It leaves room for the advice to be a few times low."""
_NOISY_SHARE = 0.25
"""Of strings that are misplaced. Probabilities with ``NOISY_ERROR`` misplace about as many."""


class Noise(NamedTuple):
    """Why some strings cannot be trusted, and what would mend that.

    Attributes:
        share: The part of the strings that noise has misplaced.
        device_shots: Those that the distribution would need.
        shots: The number of strings for which ``run`` spends that many.
    """

    share: float
    device_shots: int
    shots: int


def shots_to_resolve(shots: int, relative_error: float) -> int:
    """Return the shots at which probabilities would stand out from their noise."""
    # Strings whose estimates cancel to 0 have no finite relative error.
    return math.ceil(shots * min(relative_error / _RESOLVED_ERROR, 1e6) ** 2)


@dataclass(frozen=True, eq=False)
class Sampling:
    """A planned circuit, with angles on the axes (row, slot)."""

    choice: Plan
    model: Callable[[], Model]
    angles: FloatArray
    layout: BitLayout
    max_shots: int

    @property
    def plan(self) -> CutCircuit:
        return self.choice.cut_circuit

    @property
    def key(self) -> str:
        return digest(self.plan.program.key, self.plan.shape_key, self.angles)


def distribution_task(
    sampling: Sampling, route: Route, call: Call, shots: int | None
) -> tuple[Task[Factored], Usage]:
    """For a bound circuit, with some shots in all or else a default."""
    budget = (sampling.max_shots, "max_shots") if shots is None else (shots, "shots")
    wanted = shots or _UNCUT_SHOTS * _effort(sampling.plan)
    return _distribution(sampling, sampling.angles[0], route, call, budget, wanted)


def strings_task(
    sampling: Sampling, angles: FloatArray, route: Route, call: Call, shots: int
) -> tuple[Task[tuple[BoolArray, Noise | None]], Usage]:
    """The task that gives one row's strings, with axes (shot, clbit), and their noise if large."""
    plan, rng, usage = sampling.plan, np.random.default_rng(call.seed()), Usage()
    if plan.cuts:
        wanted, budget = _shots_for_strings(plan, shots), sampling.max_shots
        found, usage = _distribution(sampling, angles, route, call, (budget, "max_shots"), wanted)
    else:
        route.prepare(plan.fragments, plan.factors())

    def task() -> Task[tuple[BoolArray, Noise | None]]:
        noise = None
        if not plan.fragments:
            return np.zeros((shots, len(sampling.layout.places)), dtype=bool), noise
        if plan.cuts:
            distribution = yield from found
            strings = distribution.sample(shots, rng)
            if strings.clipped_share > _NOISY_SHARE and not call.dry_run:
                error = typical_relative_error(distribution)
                needed = shots_to_resolve(usage.shots, max(error, NOISY_ERROR))
                noise = Noise(strings.clipped_share, needed, math.ceil(needed / _effort(plan)))
            return sampling.layout.join(strings.bits), noise
        joinings = yield from joined_shots(plan, angles, shots, rng, usage)
        return sampling.layout.join(next(joinings).bits), noise

    return task(), usage


def device_shots(sampling: Sampling, route: Route, call: Call, shots: int) -> tuple[int, int]:
    """The least shots that :func:`strings_task` takes over all rows, and those that it will."""
    plan, rows = sampling.plan, max(len(sampling.angles), 1)
    if not plan.cuts:
        least, each = route.levels.round_up(np.array([1, shots])).tolist()
        return rows * plan.num_circuits * least, rows * plan.num_circuits * each
    if can_be_exact(plan):
        return 0, 0
    angles = sampling.angles[0] if len(sampling.angles) else np.ones(len(plan.program.expressions))
    experiment = Experiment(plan, sampling.model(), route, call, mitigate=False)
    wanted = int(_shots_for_strings(plan, shots))
    run = DistributionRun(experiment, angles, (sampling.max_shots, "max_shots"), wanted)
    return rows * run.least_shots, rows * run.shots


def _distribution(
    sampling: Sampling,
    angles: FloatArray,
    route: Route,
    call: Call,
    budget: tuple[int, str],
    wanted: float,
) -> tuple[Task[Factored], Usage]:
    plan, model = sampling.plan, sampling.model()
    if can_be_exact(plan):
        return exact_distribution(plan, model, angles, call), Usage()
    experiment = Experiment(plan, model, route, call, mitigate=False)
    run = DistributionRun(experiment, angles, budget, int(wanted))
    if wanted > TOLERANCE**2 * budget[0]:
        call.warn(
            f"A distribution was estimated within max_shots={budget[0]:,}, where its cuts call for "
            f"{int(wanted):,} shots, so its errors are about {(wanted / budget[0]) ** 0.5:.2g} "
            "times as large. Raise the option max_shots, or max_qubits for fewer cuts."
        )
    return run.task(), run.usage


def _shots_for_strings(plan: CutCircuit, count: int) -> float:
    """What the distribution gets from which some strings are drawn."""
    return max(count, DEFAULT_SHOTS) * _effort(plan)


def _effort(plan: CutCircuit) -> float:
    """How many times more shots than an uncut circuit a distribution gets by default."""
    return plan.sampled_gamma**2 * sum(plan.factors(contracted_only=True))
