"""Send rows of parameter values to an executor's workers, in parts."""

from __future__ import annotations

import contextlib
import ctypes
import math
import pickle
import platform
import re
import threading
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

from .call import Call

T = TypeVar("T")

_USUAL_WORKERS = 16
"""Where they cannot be counted. Too many cost some small tasks, and too few leave workers idle."""
_TRIM, _MAP = -1, -3
"""glibc's ``M_TRIM_THRESHOLD`` and ``M_MMAP_THRESHOLD``."""
_RELAXED = {_TRIM: 2**26, _MAP: 2**25}
"""Bytes: as far as glibc raises them by itself, in a process that sets neither."""
_UNRAISED_MAP = 2**17
_LOCK = threading.Lock()
_running: set[int] = set()


def map_rows(
    call: Call, function: Callable[[Any, Any], list[T]], common: Any, rows: Any
) -> Iterator[list[T]]:
    """``function(common, part)`` for one part of the rows after another.

    The parts shrink towards the end, so that they are few and yet the workers finish together. They
    are pickled here: Dask would take as long to look through one as a worker takes to run it.
    """
    packed, start, tasks = pickle.dumps(common), 0, []
    # Half of an equal share, and no more than lets the progress bar move and a cancellation act.
    shares, largest = 2 * _num_workers(call.executor), 2 * math.sqrt(len(rows))
    while start < len(rows):
        stop = start + math.ceil(min((len(rows) - start) / shares, largest))
        tasks.append((function, packed, pickle.dumps(rows[start:stop])))
        start = stop
    return call.map(run_part, tasks)


def _num_workers(executor: Any) -> int:
    """As far as Python's pools and Dask's executor show it. An adaptive cluster may have none."""
    # A closed client fails here too, but says why when it is given a task.
    with contextlib.suppress(Exception):
        return sum(executor._client.nthreads().values()) or _USUAL_WORKERS
    return getattr(executor, "_max_workers", None) or _USUAL_WORKERS


def run_part(function: Callable[[Any, Any], list[T]], common: bytes, part: bytes) -> list[T]:
    with _keeping_freed_memory():
        return function(_unpickled(common), pickle.loads(part))


@lru_cache(maxsize=1)
def _unpickled(common: bytes) -> Any:
    """A worker's later parts find the plan as its first one compiled it."""
    return pickle.loads(common)


@cache
def _strict_thresholds() -> dict[int, int]:
    """Those of this process, if it was started with a low one for trimming and no other."""
    try:
        started_with = Path("/proc/self/environ").read_bytes()
    except OSError:
        return {}
    found = re.search(rb"(?:^|\0)MALLOC_TRIM_THRESHOLD_=(\d{1,7})\0", started_with)
    if not found or b"MALLOC_MMAP_THRESHOLD_" in started_with or platform.libc_ver()[0] != "glibc":
        return {}
    return {_TRIM: int(found[1]), _MAP: _UNRAISED_MAP}


@contextlib.contextmanager
def _keeping_freed_memory() -> Iterator[None]:
    """Suspend, while parts run, the setting by which Dask's workers give back every freed array.

    The system would map each new one page by page, which can add half to the time.
    """
    if not (strict := _strict_thresholds()):
        yield
        return
    libc = ctypes.CDLL(None)
    with _LOCK:
        _running.add(threading.get_ident())
        for setting in _RELAXED.items():
            libc.mallopt(*setting)
    try:
        yield
    finally:
        with _LOCK:
            _running.remove(threading.get_ident())
            if not _running:
                for setting in strict.items():
                    libc.mallopt(*setting)
                libc.malloc_trim(0)
