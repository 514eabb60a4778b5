"""Run rows of parameter values each on its own, where shots are free and no job is shared.

One row then holds memory at a time, and rows can be run whole on an executor's workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..execution.call import Call
from ..execution.route import Route
from ..plan.plan import Plan
from ..reconstruction.model import Model
from .experiment import Experiment, Task, Trial, run_together

T = TypeVar("T")
Protocol = Callable[[Trial], Task[T]]


def in_parts(rows: Any) -> list[Any]:
    """Enough parts to keep workers evenly busy, and few enough that sending the plan is cheap."""
    size = max(math.ceil(math.sqrt(len(rows)) / 2), 1)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def run_apart(work: Sequence[tuple[Trial, Protocol[T]]], route: Route) -> Iterator[tuple[T, bool]]:
    """The result of each trial of one experiment, and whether a worker made it."""
    if not work:
        return
    experiment = work[0][0].experiment
    call = experiment.call
    if call.executor is None or experiment.is_recorded or len(work) == 1:
        for trial, protocol in work:
            yield run_together([protocol(trial)], route, call)[0], False
        return
    parts = in_parts([(trial.given, protocol) for trial, protocol in work])
    for results in call.map(run_rows, [(experiment.plan, experiment.model, own) for own in parts]):
        yield from ((result, True) for result in results)


def run_rows(plan: Plan, model: Model, rows: Sequence[tuple[Any, Protocol[T]]]) -> list[T]:
    route = Route(call := Call())
    experiment = Experiment(plan, model, route, call, mitigate=False)
    tasks = (protocol(Trial(experiment, *given)) for given, protocol in rows)
    return [run_together([task], route, call)[0] for task in tasks]
