"""Run independent pieces of classical work here, or on the user's executor."""

from __future__ import annotations

import contextlib
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from functools import lru_cache, partial
from typing import Any, TypeVar

from .progress import tick, ticking

T = TypeVar("T")

_USUAL_WORKERS = 16
"""The workers assumed where they cannot be counted. Assuming too many costs some small tasks, and
assuming too few leaves workers idle."""


def map_tasks(
    executor: Executor | None, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[T]:
    """Yield ``function(*task)`` for each task in order. Without an executor, it runs here."""
    if executor is None:
        for task in ticking(tasks):
            yield function(*task)
        return
    # The arguments are bound first, or Dask would search them for tasks of its own.
    futures: list[Future[T]] = [executor.submit(partial(function, *task)) for task in tasks]
    futures.reverse()
    try:
        while futures:
            while not wait(futures[-1:], timeout=0.1).done:
                tick()
            yield futures.pop().result()
    finally:
        for future in futures:
            future.cancel()


def map_in_chunks(
    executor: Executor, function: Callable[[Any, Any], list[T]], shared: Any, items: Any
) -> Iterator[list[T]]:
    """Yield ``function(shared, chunk)`` for one chunk of many small items after another.

    The chunks shrink towards the end, so that they are few and yet the workers finish together.
    They are pickled here: Dask would take as long to look through one as a worker takes to run it.

    Args:
        executor: The user's executor.
        function: Returns one result for each item of a chunk.
        shared: What all chunks need. Each worker unpickles it only once.
        items: A list or an array.
    """
    pickled_shared = pickle.dumps(shared)
    # A chunk is half of an equal share, and small enough for progress to show and cancel() to act.
    num_shares = 2 * count_workers(executor)
    largest = 2 * math.sqrt(len(items))
    start, tasks = 0, []
    while start < len(items):
        stop = start + math.ceil(min((len(items) - start) / num_shares, largest))
        tasks.append((function, pickled_shared, pickle.dumps(items[start:stop])))
        start = stop
    return map_tasks(executor, run_chunk, tasks)


def count_workers(executor: Any) -> int:
    """Return the workers of a Python pool or of Dask's executor, or a guess if it shows none."""
    # A closed client fails here too, but says why when it is given a task.
    with contextlib.suppress(Exception):
        return sum(executor._client.nthreads().values()) or _USUAL_WORKERS
    return getattr(executor, "_max_workers", None) or _USUAL_WORKERS


def run_chunk(function: Callable[[Any, Any], list[T]], shared: bytes, chunk: bytes) -> list[T]:
    """Run one pickled chunk of :func:`map_in_chunks` on a worker."""
    return function(_unpickled(shared), pickle.loads(chunk))


@lru_cache(maxsize=1)
def _unpickled(shared: bytes) -> Any:
    """Unpickle once, so that a worker's later chunks find the plan as its first one compiled it."""
    return pickle.loads(shared)
