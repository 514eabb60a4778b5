"""One Dask worker against two, on a load of fragment simulation."""

import importlib.util
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np
from qiskit.circuit.library import efficient_su2

from . import report
from .report import seconds
from .runs import estimator
from .settings import Settings, Skip

_WIDTH = 18
_SPEED_UP = 1.6


@contextmanager
def _executor(workers: int) -> Iterator[Executor | None]:
    if not workers:
        yield None
        return
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, **local)
    with cluster, Client(cluster) as client:
        yield client.get_executor()


def _run(executor: Executor | None, rows: int) -> tuple[float, list[float]]:
    """The seconds and the values."""
    circuit = efficient_su2(2 * _WIDTH, reps=2)
    values = np.random.default_rng(0).uniform(-0.2, 0.2, (rows, circuit.num_parameters))
    pub, start = (circuit, "Z" * circuit.num_qubits, values), time.perf_counter()
    (result,) = estimator(_WIDTH, executor=executor).run([pub], precision=0).result()
    return time.perf_counter() - start, result.data.evs.tolist()


def measure(settings: Settings) -> str:
    if importlib.util.find_spec("distributed") is None:
        raise Skip("it needs the extra dask")
    rows, repeats = settings.size((16, 3), (4, 1))
    times, values = [], []
    for workers in range(3):
        with _executor(workers) as executor:
            _run(executor, 2)  # Each worker imports the library.
            runs = [_run(executor, rows) for _ in range(repeats if workers else 1)]
        times.append([elapsed for elapsed, _ in runs])
        values += [evs for _, evs in runs]
    lines = [
        [name, rows, len(own), *map(seconds, (statistics.median(own), min(own), max(own)))]
        for name, own in zip(("no executor", "one worker", "two workers"), times, strict=True)
    ]
    ratio = statistics.median(times[1]) / statistics.median(times[2])
    difference = np.ptp(values, axis=0).max()
    verdicts = [
        (
            f"Two workers {_SPEED_UP}x as fast as one",
            f"{ratio:.2f}x",
            settings.size(ratio >= _SPEED_UP, None),
        ),
        ("The same values in every run", f"largest difference {difference:g}", difference == 0),
    ]
    header = ["", "Parameter rows", "Runs", "Time: median", "least", "most"]
    return f"{report.table(header, lines)}\n\n{report.targets(verdicts)}"
