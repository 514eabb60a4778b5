"""IBM's service as its client shows it: which errors pass; how to find, read and price a job."""

from __future__ import annotations

import collections
import contextlib
import json
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.providers import JobError, QiskitBackendNotFoundError

from ..run.call import Call
from .internals import instance_of

T = TypeVar("T")

OUTAGE = 3600.0
"""Seconds for which a service that cannot be reached is waited for."""
_REFUSAL = 60.0
"""The same for one that answers, but not with what was asked for. That seldom mends itself."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0
_JOBS_A_MINUTE, _MINUTE = 5, 61.0
"""IBM's limit. The extra second allows for the time that a submission takes to arrive."""
_MOST_COPIES = 64
"""The client sends a submission up to six times, and is asked again after that."""
_ERROR_CODE = re.compile(r"Error code (\d+);")
"""How the client puts the service's code in front of the reason for a failure."""
_CODES_OF_SERVICE_FAULTS = range(9000, 10_000)
"""IBM's codes for its own faults, which it does not bill."""

_LOG = logging.getLogger("qiskit_cluster")
_SWITCHING = threading.RLock()
"""A service has one active instance, which submitting and looking up both change."""
_SUBMITTED: dict[str, collections.deque[float]] = {}
"""For each instance, when this process sent its latest jobs."""
clock = time.monotonic


class Unreadable(JobError):
    """A job is done, and the reply is not its result."""


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def http_status(error: BaseException) -> int | None:
    """Behind an error of the client; -1 if no answer came, and ``None`` if nothing was sent."""
    if isinstance(error, QiskitBackendNotFoundError):
        # The client lists the backends before each job, and takes any failure for an empty list.
        return 404
    for link in _chain(error):
        if type(link).__name__ == "IBMNotAuthorizedError":
            return 401
        if isinstance(status := getattr(link, "status_code", None), int):
            return status
    return -1 if any(isinstance(link, OSError) for link in _chain(error)) else None


def is_outage(error: BaseException) -> bool:
    status = http_status(error)
    return status is not None and (status in (-1, 408, 429) or status >= 500)


class Backoff:
    """Pauses that double, until patience runs out."""

    def __init__(self, call: Call) -> None:
        self._call, self._waited = call, 0.0

    def waits(self, error: BaseException) -> bool:
        """Pause if it is worth trying again after an error, and say whether it is."""
        if self._waited >= (OUTAGE if is_outage(error) else _REFUSAL):
            return False
        pause = min(max(self._waited, _FIRST_PAUSE), _LONGEST_PAUSE)
        if pause >= _LONGEST_PAUSE / 4:
            _LOG.warning("Waiting %.0f s for IBM's service, after: %s", pause, error)
            self._call.under_way.set()
        self._waited += pause
        self._call.pause(pause)
        return True


def patiently(call: Call, ask: Callable[[], T]) -> T:
    backoff = Backoff(call)
    while True:
        try:
            return ask()
        except Exception as error:
            if not backoff.waits(error):
                raise


class Service:
    """The service behind one backend."""

    def __init__(self, backend: Any) -> None:
        self._backend, self._service = backend, backend.service
        self._instance = instance_of(backend)

    def submit(self, call: Call, send: Callable[[], T]) -> T:
        """Send a job as soon as the limit on jobs a minute allows."""
        while True:
            with _SWITCHING:
                recent = _SUBMITTED.setdefault(
                    self._instance, collections.deque(maxlen=_JOBS_A_MINUTE)
                )
                wait = recent[0] + _MINUTE - clock() if len(recent) == _JOBS_A_MINUTE else 0
                if wait <= 0:
                    job = send()
                    recent.append(clock())
                    return job
            call.pause(wait)

    def tagged(self, tag: str, *, dry_run: bool) -> list[Any]:
        """The jobs with a tag, oldest first."""
        with _SWITCHING:
            return self._service.jobs(
                limit=_MOST_COPIES,
                job_tags=[tag],
                instance=self._instance,
                include_mocks=dry_run,
            )[::-1]

    def job(self, job_id: str) -> Any:
        with _SWITCHING:
            return self._service.job(job_id)

    def lacks_dry_runs(self) -> bool:
        """Return whether the service shows the backend, but not the mock that a dry run goes to.

        The client takes an outage for an empty list of backends, and that proves nothing.
        """

        def shows(name: str) -> bool:
            with _SWITCHING, contextlib.suppress(QiskitBackendNotFoundError):
                found = self._service.backends(name, instance=self._instance, include_mocks=True)
                return bool(found)
            return False

        name = self._backend.name
        return not shows(re.sub("^[^_]+", "mock", name)) and shows(name)

    def faults(self, *, refresh: bool) -> frozenset[tuple[int, ...]]:
        """The qubits and pairs that are out of order, when the service last said."""
        with contextlib.suppress(Exception):
            self._backend.properties(refresh=refresh)
        if (properties := self._backend.properties()) is None:
            return frozenset()
        pairs = (gate.qubits for gate in properties.faulty_gates() if len(gate.qubits) == 2)
        return frozenset([*zip(properties.faulty_qubits()), *map(tuple, pairs)])


class _AsSent:
    """A decoder that leaves a result as it came."""

    is_applicable = staticmethod(lambda data: False)


def fetch(job: Any) -> str:
    """A finished job's result as the service sent it, before anything is made of it."""
    text = job.result(decoder=[_AsSent])
    try:
        json.loads(text)
    except (TypeError, ValueError):
        raise Unreadable("the reply was cut off" if text else "the reply was empty") from None
    return str(text)


def result_of(job: Any) -> Any:
    """Return the decoded result of a finished job that can be read more than once."""
    result = job.result()
    if not isinstance(result, PrimitiveResult):
        raise Unreadable("the reply was not a result" if result else "the reply was empty")
    return result


class JobUsage(NamedTuple):
    """What the service says that a job has cost. A figure that it does not give is ``None``.

    Attributes:
        seconds: The QPU time. IBM has announced that it will stop giving this.
        resource_units: What IBM bills by. They have no fixed rate to seconds.
        is_pending: Whether the service is still working the figures out.
    """

    seconds: float | None = None
    resource_units: float | None = None
    is_pending: bool = False

    @property
    def is_free(self) -> bool:
        """Whether the service has said that the job cost nothing. Silence does not say that."""
        figures = [figure for figure in (self.seconds, self.resource_units) if figure is not None]
        return bool(figures) and not any(figures)


def usage(job: Any) -> JobUsage:
    """Ask what a job that has ended was charged."""
    try:
        given = job.metrics()["usage"]
        if given.get("status") == "pending":
            return JobUsage(is_pending=True)
        figures = (given.get(name) for name in ("qpu_charge_time_seconds", "value"))
        seconds, units = (None if figure is None else float(figure) for figure in figures)
    except Exception:
        return JobUsage()
    return JobUsage(seconds, units)


def is_services_fault(job: Any, error: BaseException) -> bool:
    """Return whether a failed job might succeed if it were sent again, and has cost nothing.

    The words of the reason decide nothing, since the service passes on those of a user's error.
    """
    if code := _ERROR_CODE.search(str(error)):
        return int(code[1]) in _CODES_OF_SERVICE_FAULTS
    return usage(job).is_free
