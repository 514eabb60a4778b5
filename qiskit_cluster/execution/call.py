"""The state of one call to a primitive: its randomness, its record and its cancellation."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..errors import CancelledError
from .journal import Journal

T = TypeVar("T")


def job_status(job: Any) -> str:
    """Runtime's jobs give strings, and Qiskit's give ``JobStatus``."""
    try:
        status = job.status()
    except Exception:
        return "UNKNOWN"
    return str(getattr(status, "name", status))


class Call:
    """Shared between the thread that does the work and the one that may cancel it.

    Attributes:
        key: Names this call in the journal.
        named: Set once this call has its key, or has ended without one.
        previous: The same for the call made just before on the same primitive.
        notes: Warnings for the user.
        expect: Told of work that lies ahead: shots, or fragments to simulate exactly.
        advance: Told of work that is done.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        self.executor = executor
        self.key = ""
        self.journal = Journal()
        self.seeds = np.random.SeedSequence()
        self.notes: list[str] = []
        self.expect: Callable[[int], object] = lambda amount: None
        self.advance: Callable[[int], object] = lambda amount: None
        self.cancelled = threading.Event()
        self.named = threading.Event()
        self.previous: threading.Event | None = None
        self._under_way: dict[int, Any] = {}

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """Let calls take their keys in the order in which they were made, not as threads race."""
        if self.previous is not None:
            self.previous.wait()
        yield
        self.named.set()

    def seed(self) -> np.random.SeedSequence:
        """A fresh, independent stream."""
        return self.seeds.spawn(1)[0]

    def note(self, warning: str) -> None:
        """Have the user warned, once."""
        if warning not in self.notes:
            self.notes.append(warning)

    def check(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError("The run was cancelled.")

    def watch(self, job: Any) -> None:
        """Have a job cancelled along with the call, even if that has just happened."""
        self._under_way[id(job)] = job
        if self.cancelled.is_set():
            self.cancel()

    def release(self, job: Any) -> None:
        self._under_way.pop(id(job), None)

    def is_queued(self) -> bool:
        """Whether there are jobs under way and all of them wait in a queue."""
        return {job_status(job) for job in list(self._under_way.values())} == {"QUEUED"}

    def cancel(self) -> None:
        self.cancelled.set()
        for key in list(self._under_way):
            if (job := self._under_way.pop(key, None)) is not None:
                # A job that has just finished refuses, each provider in its own way.
                with contextlib.suppress(Exception):
                    job.cancel()

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Run tasks on the user's executor, or else here, and yield their results in order."""
        if self.executor is None:
            for task in tasks:
                self.check()
                yield function(*task)
            return
        # Bound first, or Dask would search the arguments for tasks of its own.
        futures: list[Future[T]] = [self.executor.submit(partial(function, *t)) for t in tasks][
            ::-1
        ]
        try:
            while futures:
                while not wait(futures[-1:], timeout=0.1).done:
                    self.check()
                yield futures.pop().result()
        finally:
            for future in futures:
                future.cancel()
