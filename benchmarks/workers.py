"""Rows of parameter values on Dask's workers, against no executor."""

import importlib.util
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np

from . import report
from .report import seconds
from .runs import estimator
from .settings import Settings, Skip
from .speed_cases import Work, rows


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


def _run(executor: Executor | None, work: Work) -> tuple[float, list[float]]:
    """The seconds and the values."""
    (pub, width, precision), start = work, time.perf_counter()
    (result,) = estimator(width, executor=executor, seed=0).run([pub], precision=precision).result()
    return time.perf_counter() - start, result.data.evs.tolist()


def measure(settings: Settings) -> str:
    if importlib.util.find_spec("distributed") is None:
        raise Skip("it needs the extra dask")
    exact, sampled, repeats = settings.size((24, 600, 1), (8, 100, 1))
    loads = {
        f"{exact} rows, 36 qubits on 18, exact": (*rows(36, 18, exact)[:2], 0),
        f"{sampled:,} rows, 12 qubits on 4, with shots": rows(12, 4, sampled),
    }
    runs: dict[str, list[list[tuple[float, list[float]]]]] = {name: [] for name in loads}
    for workers in range(3):
        with _executor(workers) as executor:
            _run(executor, rows(12, 4, 16))  # Each worker imports the library.
            for name, work in loads.items():
                runs[name].append([_run(executor, work) for _ in range(repeats)])
    lines = []
    for name, found in runs.items():
        times = [statistics.median(elapsed for elapsed, _ in own) for own in found]
        difference = np.ptp([evs for own in found for _, evs in own], axis=0).max()
        lines.append([name, *map(seconds, times), f"{times[0] / times[2]:.2f}", f"{difference:g}"])
    header = ["Work", "No executor", "One worker", "Two workers", "None over two"]
    return report.table([*header, "Largest change of a value"], lines)
