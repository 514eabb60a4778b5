"""The job that a primitive's ``run`` returns."""

from __future__ import annotations

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from qiskit.primitives import BasePrimitiveJob
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.providers.jobstatus import JOB_FINAL_STATES

from ..errors import CancelledError, ClusterError
from .call import Call

T = TypeVar("T")


class _Timeout(ClusterError, JobTimeoutError, TimeoutError):
    """The result was not ready in time. The job goes on."""


class _Unfinished(ClusterError, pickle.PicklingError, TypeError):
    """A job that still runs cannot be stored."""


class ClusterJob(BasePrimitiveJob, Generic[T]):
    """Does a call's work in a thread of its own. Once it has ended, it can be pickled."""

    def __init__(
        self, work: Callable[[], T], call: Call, collected: Callable[[], None], submit_first: bool
    ) -> None:
        """Made by a primitive.

        Args:
            collected: Run once, in the user's thread, when the result is first taken.
            submit_first: Whether to return only once the first jobs are with the service.
        """
        super().__init__(str(uuid.uuid4()))
        self._call, self._collected = call, collected
        self._finished, self._lock = threading.Event(), threading.Lock()
        self._error: BaseException | None = None
        self._cancelled_as: CancelledError | None = None
        threading.Thread(target=self._work, args=(work,), name="qiskit-cluster").start()
        if submit_first:
            self._wait_for_submission()

    def __getstate__(self) -> dict[str, Any]:
        if not self.in_final_state():
            raise _Unfinished(
                f"Job {self.job_id()} still runs, so it cannot be pickled or copied. Wait for "
                "result() first; to resume in another process, set the option checkpoint=PATH."
            )
        kept = ("_job_id", "metadata", "_error", "_result")
        state = {name: value for name, value in vars(self).items() if name in kept}
        cancellation = self._cancellation() if self.cancelled() else None
        return state | {"_cancelled_as": cancellation, "notes": list(self._call.notes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._call, self._collected = Call(), lambda: None
        self._finished, self._lock = threading.Event(), threading.Lock()
        self._finished.set()
        self._call.notes = state.pop("notes")
        self.__dict__.update(state)
        if self._cancelled_as:
            self._call.cancelled.set()

    def _cancellation(self) -> CancelledError:
        return self._cancelled_as or CancelledError(
            f"Job {self.job_id()} was cancelled. {self._strays()}{self._call.journal.how_to_resume}"
        )

    def _strays(self) -> str:
        if not (names := self._call.strays):
            return ""
        return (
            f"These jobs could not be cancelled, and may still run and be billed: "
            f"{', '.join(names)}. Cancel them on the service. "
        )

    def _work(self, work: Callable[[], T]) -> None:
        try:
            self._result = work()
        except BaseException as error:
            self._error = error
        self._call.named.set()
        self._call.under_way.set()
        with self._lock:
            self._finished.set()

    def _wait_for_submission(self) -> None:
        """Wait until the first jobs are with the service. Ctrl-C cancels."""
        try:
            while not self._call.under_way.wait(0.05):
                pass
        except KeyboardInterrupt:
            self.cancel()
            raise

    def result(self, timeout: float | None = None) -> T:
        """Wait for the result. Ctrl-C cancels the jobs under way."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        try:
            # Short waits let Ctrl-C through on every platform.
            while not self._finished.wait(0.05):
                if time.monotonic() > deadline:
                    raise _Timeout(
                        f"Job {self.job_id()} is not done after {timeout} s. It goes on."
                    )
        except KeyboardInterrupt:
            self.cancel()
            raise
        finally:
            self._give_notes()
        if isinstance(self._error, KeyboardInterrupt):
            raise self._error
        if self._call.cancelled.is_set():
            raise self._cancellation()
        if self._error is not None:
            raise self._error
        collected, self._collected = self._collected, lambda: None
        collected()
        return self._result

    def _give_notes(self) -> None:
        """Warn of what has happened in the run so far, as if from the caller of a method."""
        while self._call.notes:
            warnings.warn(self._call.notes.pop(0), stacklevel=3)

    def cancel(self) -> bool:
        """Cancel the run and its jobs under way. Returns whether it was still going."""
        with self._lock:
            if self._finished.is_set():
                return False
            self._call.cancelled.set()
        self._call.cancel()
        if strays := self._strays():
            warnings.warn(strays.strip(), stacklevel=2)
        self._give_notes()
        return True

    def status(self) -> JobStatus:
        if self._call.cancelled.is_set():
            return JobStatus.CANCELLED
        if self._finished.is_set():
            return JobStatus.DONE if self._error is None else JobStatus.ERROR
        return JobStatus.QUEUED if self._call.is_queued() else JobStatus.RUNNING

    def done(self) -> bool:
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        return self.status() is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        return self.status() in JOB_FINAL_STATES
