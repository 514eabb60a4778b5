"""The state of one call to a primitive: its randomness, its record and its cancellation."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..common.callers import Caller
from ..common.progress import Stage, tick
from ..errors import CancelledError
from .storage.journal import Journal

T = TypeVar("T")

FINAL_STATES = ("DONE", "ERROR", "CANCELLED")


def job_status(job: Any) -> str:
    """Runtime's jobs give strings, and Qiskit's give ``JobStatus``."""
    try:
        status = job.status()
    except Exception:
        return "UNKNOWN"
    return str(getattr(status, "name", status))


def _has_ended_by_interrupt() -> bool:
    """Whether Ctrl-C has ended the main thread, so that Python only waits for the others."""
    is_interrupt = isinstance(vars(sys).get("last_value"), KeyboardInterrupt)
    return is_interrupt and not threading.main_thread().is_alive()


class Call:
    """Shared between the thread that does the work and the one that may cancel it.

    Attributes:
        key: Names this call in the journal.
        named: Set once this call has its key, or has ended without one.
        previous: The same for the call made just before on the same primitive.
        under_way: Set once its first jobs are submitted, or it has ended.
        is_format_1: Whether it was begun in that format of a checkpoint.
        insists_on_layout: Whether the user named the qubits, and not just the transpiler.
        lost_jobs: The ids of jobs that the user has given up.
        strays: The jobs that could not be cancelled.
        notes: Warnings about the run, which its job gives when it is asked for its result.
        progress: Counts the shots, or the fragments that are simulated exactly.
    """

    def __init__(self, executor: Executor | None = None) -> None:
        self.executor = executor
        self.key = ""
        self.journal = Journal()
        self.seeds = np.random.SeedSequence()
        self.notes: list[str] = []
        self.progress = Stage("running")
        self._caller, self._warned = Caller(), set[str]()
        self.cancelled = threading.Event()
        self.named = threading.Event()
        self.previous: threading.Event | None = None
        self.under_way = threading.Event()
        self.dry_run = self.insists_on_layout = self.is_format_1 = False
        self.lost_jobs: Collection[str] = ()
        self.max_total_shots: int | None = None
        self.strays: list[str] = []
        self._jobs: dict[int, Any] = {}

    def wait_for_turn(self) -> None:
        """Let calls take their keys in the order in which they were made, not as threads race."""
        if self.previous is not None:
            self.previous.wait()

    def wait_for_other(self) -> None:
        """Wait a moment for another run that is making the same call."""
        self.warn(
            "Another run is making the same call with this checkpoint. This one waits for it, "
            "and then takes its shots from the file."
        )
        self.under_way.set()
        self.pause(0.1)

    def pause(self, seconds: float) -> None:
        """Sleep, unless the call is cancelled."""
        self.cancelled.wait(seconds)
        self.check()

    def warn(self, warning: str) -> None:
        """Warn at once, and only once. This is for what is known before shots are bought."""
        if warning not in self._warned:
            self._warned.add(warning)
            self._caller.warn(warning)

    def seed(self) -> np.random.SeedSequence:
        """A fresh, independent stream."""
        return self.seeds.spawn(1)[0]

    def note(self, warning: str, *, is_urgent: bool = False) -> None:
        """Keep a warning for the job to give. Here, a filter could make it end a paid round.

        Args:
            is_urgent: Whether the user should act before the run ends. Then it is also logged now.
        """
        if warning not in self._warned:
            self._warned.add(warning)
            self.notes.append(warning)
            if is_urgent:
                logging.getLogger("qiskit_cluster").warning(warning)

    def expect(self, amount: int) -> None:
        """Count work that lies ahead."""
        self.progress.total += amount

    def advance(self, amount: int) -> None:
        """Count work that is done."""
        self.progress.done += amount

    def check(self) -> None:
        """Raise if the call is cancelled, as it is once Ctrl-C has ended the main program."""
        if _has_ended_by_interrupt():
            self.cancel()
        if self.cancelled.is_set():
            raise CancelledError("The run was cancelled.")

    def watch(self, job: Any) -> None:
        """Have a job cancelled along with the call, even if that has just happened."""
        self._jobs[id(job)] = job
        if self.cancelled.is_set():
            self.cancel()

    def release(self, job: Any) -> None:
        self._jobs.pop(id(job), None)

    def is_queued(self) -> bool:
        """Whether there are jobs under way and all of them wait in a queue."""
        return {job_status(job) for job in list(self._jobs.values())} == {"QUEUED"}

    def cancel(self) -> None:
        self.cancelled.set()
        for key in list(self._jobs):
            if (job := self._jobs.pop(key, None)) is not None:
                self._cancel(job)

    def _cancel(self, job: Any) -> None:
        try:
            job.cancel()
        except Exception:
            # A job that has just finished refuses too, each provider in its own way.
            if job_status(job) not in FINAL_STATES:
                self.strays.append(str(job.job_id()) if hasattr(job, "job_id") else repr(job))

    def map(self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Run tasks on the user's executor, or else here, and yield their results in order."""
        if self.executor is None:
            for task in tasks:
                self.check()
                tick()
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
                    tick()
                yield futures.pop().result()
        finally:
            for future in futures:
                future.cancel()
