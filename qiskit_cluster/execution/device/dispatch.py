"""See a round's jobs through: submit them all, wait, retry, and record every step."""

from __future__ import annotations

import queue
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.providers import JobError, JobTimeoutError

from ...common.cache import Cache, digest
from ...errors import ClusterError
from ..call import Call, job_status
from ..journal import pack_arrays, unpack_arrays
from .devices import Device
from .packing import JobContent
from .templates import REGISTER

MAX_TRIES = 3
_PAUSE = 0.2
"""Seconds before the second try at reaching a simulator; the service gets ten times as long."""
_HOPELESS = {"RuntimeJobMaxTimeoutError", "IBMNotAuthorizedError", "IBMAccountError"}
_NETWORK = {"RequestsApiError", "IBMApiError", "ApiError"}


@dataclass(eq=False)
class Submission:
    """One job's way through its attempts.

    Attributes:
        attempt: Counts on across calls, so that each attempt has its own records.
        tries: The submissions made in this call.
        outcomes: For each PUB, packed bits with axes (row, shot, byte).
    """

    device: Device
    content: JobContent
    key: str
    seed: int
    attempt: int = 0
    tries: int = 0
    job_id: str = ""
    outcomes: list[np.ndarray] | None = None

    @property
    def record(self) -> str:
        return f"job/{self.key}/{self.attempt}"

    @property
    def tag(self) -> str:
        return f"{self.key}-{self.attempt}"


def submission_for(device: Device, content: JobContent, call: Call) -> Submission:
    """Name a job by its call, its place in the call and its content."""
    seed = call.seed()
    rows = [
        part
        for pub in content.pubs
        for part in (pub.template.blueprint.fragment.key, pub.unmeasured, pub.owners)
    ]
    key = digest(call.key, seed.spawn_key, device.identity, content.shots, *rows)
    return Submission(
        device, content, key, int(seed.generate_state(1, np.uint64)[0] >> np.uint64(16))
    )


class Dispatch:
    """Runs the submissions of one round.

    Args:
        handles: Jobs of this process whose outcomes have not been collected, by submission record.
    """

    def __init__(self, call: Call, handles: Cache[Any]) -> None:
        self._call, self._journal, self._handles = call, call.journal, handles
        self._arrivals: queue.Queue[tuple[Submission, Any, Any]] = queue.Queue()
        self._failures: list[tuple[str, BaseException]] = []
        self._waiting = 0

    def run(self, submissions: Sequence[Submission]) -> None:
        """Fill in every submission's outcomes. After a failure, still collect what was paid for."""
        started = [(t, job) for t in submissions if not self._failures and (job := self._start(t))]
        for submission, job in started:
            self._await(submission, job)
        while self._waiting:
            self._call.check()
            try:
                arrival = self._arrivals.get(timeout=0.05)
            except queue.Empty:
                continue
            self._waiting -= 1
            self._arrived(*arrival)
        self._call.check()
        if self._failures:
            what, error = self._failures[0]
            raise ClusterError(
                f"{what}: {type(error).__name__}: {error}\nThe outcomes of the jobs that finished "
                f"are kept. {self._journal.how_to_resume}"
            ) from error

    def _start(self, submission: Submission) -> Any:
        """Take a submission's outcomes from the journal, or find its job again, or submit one."""
        journal, device = self._journal, submission.device
        while True:
            self._call.check()
            job_id = journal.read(f"{submission.record}/id")
            submission.job_id = "" if job_id is None else job_id.decode()
            if (stored := journal.read(f"{submission.record}/outcomes")) is not None:
                submission.outcomes = unpack_arrays(stored)
                self._call.advance(submission.content.executions)
                return None
            if journal.read(f"{submission.record}/begun") is None:
                return self._submit(submission)
            if journal.read(f"{submission.record}/failed") is None:
                try:
                    job = self._handles.get(submission.record)
                    job = job or device.find(submission.job_id or None, submission.tag)
                except Exception as error:
                    name = submission.job_id or f"tagged {submission.tag}"
                    self._failures.append((f"Job {name} could not be looked up", error))
                    return None
                if job is not None:
                    return self._adopt(submission, job)
            submission.attempt += 1

    def _submit(self, submission: Submission) -> Any:
        content = submission.content
        pubs = [(pub.template.form(pub.unmeasured), pub.values) for pub in content.pubs]
        # If the process dies before the id is stored, this record leads to the job by its tag.
        self._journal.write(f"{submission.record}/begun", b"")
        submission.tries += 1
        try:
            job = submission.device.submit(pubs, content.shots, submission.seed, submission.tag)
        except Exception as error:
            if submission.tries == MAX_TRIES or _is_hopeless(error):
                self._failures.append(
                    (f"A job could not be submitted to {submission.device.name}", error)
                )
                return None
            self._pause(submission, submission.tries)
            return self._start(submission)
        return self._adopt(submission, job)

    def _adopt(self, submission: Submission, job: Any) -> Any:
        self._handles.put(submission.record, job)
        self._call.watch(job)
        submission.job_id = str(job.job_id()) if hasattr(job, "job_id") else submission.tag
        self._journal.write(f"{submission.record}/id", submission.job_id.encode())
        return job

    def _pause(self, submission: Submission, tries: int) -> None:
        self._call.cancelled.wait(_PAUSE * tries**2 * (10 if submission.device.is_remote else 1))

    def _await(self, submission: Submission, job: Any) -> None:
        """Wait in a thread, so that each job's outcomes are stored as soon as they come."""

        def wait() -> None:
            for tries in range(1, MAX_TRIES + 1):
                try:
                    result = _outcomes(job.result(), submission.content)
                    break
                except BaseException as error:
                    result = error  # type: ignore[assignment]
                    if tries == MAX_TRIES or _has_failed(job, error):
                        break
                    self._pause(submission, tries)
            self._arrivals.put((submission, job, result))

        self._waiting += 1
        threading.Thread(target=wait, daemon=True).start()

    def _arrived(self, submission: Submission, job: Any, result: Any) -> None:
        self._call.release(job)
        if not isinstance(result, BaseException):
            self._journal.write(f"{submission.record}/outcomes", pack_arrays(result))
            self._handles.discard(submission.record)
            submission.outcomes = result
            self._call.advance(submission.content.executions)
            return
        if not isinstance(result, Exception) and job_status(job) != "CANCELLED":
            self._call.cancel()
            raise result
        name = f"Job {submission.job_id} on {submission.device.name}"
        if _is_network(result) and not _has_failed(job, result):
            self._failures.append((f"{name} could not be fetched", result))
            return
        self._journal.write(f"{submission.record}/failed", b"")
        self._handles.discard(submission.record)
        cancelled = job_status(job) == "CANCELLED"
        # A job left from an earlier call may have been stopped for a reason that is now gone.
        if submission.tries == MAX_TRIES or (
            submission.tries and (cancelled or _is_hopeless(result))
        ):
            how = (
                "was cancelled" if cancelled else f"failed (try {submission.tries} of {MAX_TRIES})"
            )
            self._failures.append((f"{name} {how}", result))
        elif not self._failures and (retry := self._start(submission)):
            self._await(submission, retry)


def _outcomes(result: Any, content: JobContent) -> list[np.ndarray]:
    arrays = [np.asarray(pub_result.data[REGISTER].array) for pub_result in result]
    shapes = [(len(array), array.ndim, array.size > 0) for array in arrays]
    if shapes != [(len(pub.values), 3, True) for pub in content.pubs]:
        raise JobError("the result does not have shots for every row that was sent")
    return arrays


def _kinds(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _is_network(error: BaseException) -> bool:
    return isinstance(error, OSError | JobTimeoutError) or bool(_kinds(error) & _NETWORK)


def _is_hopeless(error: BaseException) -> bool:
    """Whether the same job would fail in the same way."""
    return isinstance(error, ValueError | TypeError) or bool(_kinds(error) & _HOPELESS)


def _has_failed(job: Any, error: BaseException) -> bool:
    """Whether the job itself is lost, and not just the attempt to fetch its result."""
    if not isinstance(error, Exception) or job_status(job) in ("ERROR", "CANCELLED"):
        return True
    return not _is_network(error) and (isinstance(error, JobError) or _is_hopeless(error))
