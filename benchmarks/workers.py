"""Rows of parameter values on Dask's workers, against no executor."""

import importlib.util
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np

from . import report
from .report import seconds
from .runs import estimator
from .settings import Settings, Skip
from .speed_cases import Work, rows

_WAYS = {
    "No executor": 0,
    "Two Dask workers": 2,
    "One Dask worker": 1,
    "A pool of two processes": 2,
}


@contextmanager
def _executor(way: str) -> Iterator[Executor | None]:
    if not (workers := _WAYS[way]):
        yield None
        return
    if "Dask" not in way:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            yield pool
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
    exact, sampled, repeats = settings.size((48, 1000, 5), (8, 100, 1))
    loads = {
        f"{exact} rows, 36 qubits on 18, exact": (*rows(36, 18, exact)[:2], 0),
        f"{sampled:,} rows, 12 qubits on 4, with shots": rows(12, 4, sampled),
    }
    runs: dict[str, list[tuple[float, list[float]]]] = {name: [] for name in loads}
    for way in [*_WAYS] * repeats:
        with _executor(way) as executor:
            _run(executor, rows(12, 4, 64))  # Each worker imports the library.
            for name, work in loads.items():
                runs[name].append(_run(executor, work))
    lines = []
    for name, found in runs.items():
        times = np.median(np.reshape([elapsed for elapsed, _ in found], (repeats, -1)), axis=0)
        cells = [f"{seconds(own)} ({times[0] / own:.2f})" for own in times[1:]]
        difference = np.ptp([evs for _, evs in found], axis=0).max()
        lines.append([name, seconds(times[0]), *cells, f"{difference:g}"])
    return report.table(["Work", *_WAYS, "Largest change of a value"], lines)
