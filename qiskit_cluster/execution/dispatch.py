"""See a round's jobs through: submit them all, wait, retry, and record every step."""

from __future__ import annotations

import queue
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.providers import JobError, JobTimeoutError

from ..cache import Cache, digest
from ..errors import ClusterError
from .call import Call, job_status
from .devices import Device
from .journal import pack_arrays, unpack_arrays
from .packing import Parcel
from .templates import REGISTER

MAX_TRIES = 3
_PAUSE = 0.2
"""Seconds before the second try at reaching a simulator; the service gets ten times as long."""
_HOPELESS = {"RuntimeJobMaxTimeoutError", "IBMNotAuthorizedError", "IBMAccountError"}
_NETWORK = {"RequestsApiError", "IBMApiError", "ApiError"}


@dataclass(eq=False)
class Ticket:
    """One job's way through its attempts.

    Attributes:
        attempt: Counts on across calls, so that each attempt has its own records.
        tries: The submissions made in this call.
        outcomes: For each PUB, packed bits with axes (row, shot, byte).
    """

    device: Device
    parcel: Parcel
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


def ticket_for(device: Device, parcel: Parcel, call: Call) -> Ticket:
    """Name a job by its call, its place in the call and its content."""
    seed = call.seed()
    content = [
        part
        for pub in parcel.pubs
        for part in (pub.template.blueprint.fragment.key, pub.unmeasured, pub.owners)
    ]
    key = digest(call.key, seed.spawn_key, device.identity, parcel.shots, *content)
    return Ticket(device, parcel, key, int(seed.generate_state(1, np.uint64)[0] >> np.uint64(16)))


class Dispatch:
    """Runs the tickets of one round.

    Args:
        handles: Jobs of this process whose outcomes have not been collected, by ticket record.
    """

    def __init__(self, call: Call, handles: Cache[Any]) -> None:
        self._call, self._journal, self._handles = call, call.journal, handles
        self._arrivals: queue.Queue[tuple[Ticket, Any, Any]] = queue.Queue()
        self._failures: list[tuple[str, BaseException]] = []
        self._waiting = 0

    def run(self, tickets: Sequence[Ticket]) -> None:
        """Fill in every ticket's outcomes. After a failure, still collect what was paid for."""
        started = [(t, job) for t in tickets if not self._failures and (job := self._start(t))]
        for ticket, job in started:
            self._await(ticket, job)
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

    def _start(self, ticket: Ticket) -> Any:
        """Take a ticket's outcomes from the journal, or find its job again, or submit one."""
        journal, device = self._journal, ticket.device
        while True:
            self._call.check()
            job_id = journal.read(f"{ticket.record}/id")
            ticket.job_id = "" if job_id is None else job_id.decode()
            if (stored := journal.read(f"{ticket.record}/outcomes")) is not None:
                ticket.outcomes = unpack_arrays(stored)
                self._call.advance(ticket.parcel.executions)
                return None
            if journal.read(f"{ticket.record}/begun") is None:
                return self._submit(ticket)
            if journal.read(f"{ticket.record}/failed") is None:
                try:
                    job = self._handles.get(ticket.record)
                    job = job or device.find(ticket.job_id or None, ticket.tag)
                except Exception as error:
                    name = ticket.job_id or f"tagged {ticket.tag}"
                    self._failures.append((f"Job {name} could not be looked up", error))
                    return None
                if job is not None:
                    return self._adopt(ticket, job)
            ticket.attempt += 1

    def _submit(self, ticket: Ticket) -> Any:
        parcel = ticket.parcel
        pubs = [(pub.template.form(pub.unmeasured), pub.values) for pub in parcel.pubs]
        # If the process dies before the id is stored, this record leads to the job by its tag.
        self._journal.write(f"{ticket.record}/begun", b"")
        ticket.tries += 1
        try:
            job = ticket.device.submit(pubs, parcel.shots, ticket.seed, ticket.tag)
        except Exception as error:
            if ticket.tries == MAX_TRIES or _is_hopeless(error):
                self._failures.append(
                    (f"A job could not be submitted to {ticket.device.name}", error)
                )
                return None
            self._pause(ticket, ticket.tries)
            return self._start(ticket)
        return self._adopt(ticket, job)

    def _adopt(self, ticket: Ticket, job: Any) -> Any:
        self._handles.put(ticket.record, job)
        self._call.watch(job)
        ticket.job_id = str(job.job_id()) if hasattr(job, "job_id") else ticket.tag
        self._journal.write(f"{ticket.record}/id", ticket.job_id.encode())
        return job

    def _pause(self, ticket: Ticket, tries: int) -> None:
        self._call.cancelled.wait(_PAUSE * tries**2 * (10 if ticket.device.is_remote else 1))

    def _await(self, ticket: Ticket, job: Any) -> None:
        """Wait in a thread, so that each job's outcomes are stored as soon as they come."""

        def wait() -> None:
            for tries in range(1, MAX_TRIES + 1):
                try:
                    result = _outcomes(job.result(), ticket.parcel)
                    break
                except BaseException as error:
                    result = error  # type: ignore[assignment]
                    if tries == MAX_TRIES or _has_failed(job, error):
                        break
                    self._pause(ticket, tries)
            self._arrivals.put((ticket, job, result))

        self._waiting += 1
        threading.Thread(target=wait, daemon=True).start()

    def _arrived(self, ticket: Ticket, job: Any, result: Any) -> None:
        self._call.release(job)
        if not isinstance(result, BaseException):
            self._journal.write(f"{ticket.record}/outcomes", pack_arrays(result))
            self._handles.discard(ticket.record)
            ticket.outcomes = result
            self._call.advance(ticket.parcel.executions)
            return
        if not isinstance(result, Exception) and job_status(job) != "CANCELLED":
            self._call.cancel()
            raise result
        name = f"Job {ticket.job_id} on {ticket.device.name}"
        if _is_network(result) and not _has_failed(job, result):
            self._failures.append((f"{name} could not be fetched", result))
            return
        self._journal.write(f"{ticket.record}/failed", b"")
        self._handles.discard(ticket.record)
        cancelled = job_status(job) == "CANCELLED"
        # A job left from an earlier call may have been stopped for a reason that is now gone.
        if ticket.tries == MAX_TRIES or (ticket.tries and (cancelled or _is_hopeless(result))):
            how = "was cancelled" if cancelled else f"failed (try {ticket.tries} of {MAX_TRIES})"
            self._failures.append((f"{name} {how}", result))
        elif not self._failures and (retry := self._start(ticket)):
            self._await(ticket, retry)


def _outcomes(result: Any, parcel: Parcel) -> list[np.ndarray]:
    arrays = [np.asarray(pub_result.data[REGISTER].array) for pub_result in result]
    shapes = [(len(array), array.ndim, array.size > 0) for array in arrays]
    if shapes != [(len(pub.values), 3, True) for pub in parcel.pubs]:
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
