"""Run rows of parameter values each on its own, where shots are free and no job is shared.

One row then holds memory at a time, and rows can be run whole on an executor's workers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..plan.cut_circuit import CutCircuit
from ..reconstruction.model import Model
from ..shots.experiment import Experiment, Task, Trial, run_together
from ..shots.rounds import Estimate
from .call import Call
from .route import Route
from .workers import map_rows

Protocol = Callable[[Trial], Task[Estimate]]


def run_apart(work: Sequence[tuple[Trial, Protocol]], route: Route) -> Iterator[Estimate]:
    """The estimate of each trial of one experiment."""
    if not work:
        return
    experiment = work[0][0].experiment
    call = experiment.call
    if call.executor is None or experiment.is_recorded or len(work) == 1:
        for trial, protocol in work:
            yield from run_together([protocol(trial)], route, call)
        return
    rows = [(trial.given, protocol) for trial, protocol in work]
    for estimates in map_rows(call, run_rows, (experiment.plan, experiment.model), rows):
        call.expect(shots := sum(estimate.usage.shots for estimate in estimates))
        call.advance(shots)
        yield from estimates


def run_rows(
    common: tuple[CutCircuit, Model], rows: Sequence[tuple[Any, Protocol]]
) -> list[Estimate]:
    experiment = Experiment(*common, route := Route(call := Call()), call, mitigate=False)
    tasks = (protocol(Trial(experiment, *given)) for given, protocol in rows)
    return [run_together([task], route, call)[0] for task in tasks]
