"""Run rows of parameter values each on its own, where shots are free and no job is shared.

One row then holds memory at a time, and rows can be run whole on an executor's workers.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..execution.call import Call
from ..execution.route import Route
from .experiment import Experiment, Task, Trial, run_together

T = TypeVar("T")
Protocol = Callable[[Trial], Task[T]]


def in_parts(common: Any, rows: Any) -> list[tuple[bytes, bytes]]:
    """Enough parts to keep workers evenly busy, and few enough that sending the plan is cheap.

    They are pickled here. Dask would take as long to look through one as a worker takes to run it.
    """
    size, packed = max(math.ceil(math.sqrt(len(rows)) / 2), 1), pickle.dumps(common)
    return [(packed, pickle.dumps(rows[n : n + size])) for n in range(0, len(rows), size)]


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
    rows = [(trial.given, protocol) for trial, protocol in work]
    for results in call.map(run_rows, in_parts((experiment.plan, experiment.model), rows)):
        yield from ((result, True) for result in results)


def run_rows(common: bytes, part: bytes) -> list[Any]:
    (plan, model), rows, route = pickle.loads(common), pickle.loads(part), Route(call := Call())
    experiment = Experiment(plan, model, route, call, mitigate=False)
    tasks = (protocol(Trial(experiment, *given)) for given, protocol in rows)
    return [run_together([task], route, call)[0] for task in tasks]
