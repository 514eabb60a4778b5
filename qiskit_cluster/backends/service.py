"""IBM's service as its client shows it: how to send, find, read and price a job."""

from __future__ import annotations

import collections
import contextlib
import json
import re
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from qiskit.primitives import PrimitiveResult
from qiskit.providers import QiskitBackendNotFoundError

from ..common.monitor import FINAL_STATES, current_monitor
from .internals import instance_of, is_instance
from .jobs import JobUsage, Reply, Unreadable
from .retries import patiently

T = TypeVar("T")

_JOBS_A_MINUTE, _MINUTE = 5, 61.0
"""IBM's limit on submissions. The extra second allows for the time that one takes to arrive."""
_FIRST_POLL, _LONGEST_POLL = 0.05, 0.5
"""The range of the seconds between questions about a job. The longest is the client's own."""
_MOST_COPIES = 64
"""The most jobs to list for one tag. The client sends a submission up to six times by itself."""
_ERROR_CODE = re.compile(r"Error code (\d+);")
"""How the client puts the service's code in front of the reason for a failure."""
_CODES_OF_SERVICE_FAULTS = range(9000, 10_000)
"""IBM's codes for its own faults, which it does not bill."""

_SWITCHING = threading.RLock()
"""A service has one active instance, which submitting and looking up both change."""
_SUBMITTED: dict[str, collections.deque[float]] = {}
"""The times at which this process sent its latest jobs to each instance."""
clock = time.monotonic


class Service:
    """The service behind one of IBM's devices."""

    def __init__(self, device: Any) -> None:
        self._device = device
        self._client = device.service
        self._instance = instance_of(device)

    def submit(self, send: Callable[[], T]) -> T:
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
            current_monitor().pause(wait)

    def tagged(self, tag: str, *, dry_run: bool) -> list[Any]:
        """Return the jobs with a tag, oldest first."""
        with _SWITCHING:
            return self._client.jobs(
                limit=_MOST_COPIES, job_tags=[tag], instance=self._instance, include_mocks=dry_run
            )[::-1]

    def job(self, job_id: str) -> Any:
        """Return the job with an id."""
        with _SWITCHING:
            return self._client.job(job_id)

    def lacks_dry_runs(self) -> bool:
        """Return whether the service shows the device, but not the mock that a dry run goes to.

        The client takes an outage for an empty list of devices, and that proves nothing.
        """

        def shows(name: str) -> bool:
            with _SWITCHING, contextlib.suppress(QiskitBackendNotFoundError):
                devices = self._client.backends(name, instance=self._instance, include_mocks=True)
                return bool(devices)
            return False

        name = self._device.name
        return not shows(re.sub("^[^_]+", "mock", name)) and shows(name)

    def faults(self, *, refresh: bool) -> frozenset[tuple[int, ...]]:
        """Return the qubits and pairs that were out of order when the service last said."""
        with contextlib.suppress(Exception):
            self._device.properties(refresh=refresh)
        properties = self._device.properties()
        if properties is None:
            return frozenset()
        pairs = (gate.qubits for gate in properties.faulty_gates() if len(gate.qubits) == 2)
        return frozenset([*zip(properties.faulty_qubits()), *map(tuple, pairs)])


def is_runtime_job(job: Any) -> bool:
    """Return whether a job is the client's own object for a job on the service."""
    return is_instance(job, "qiskit_ibm_runtime", "RuntimeJobV2")


def is_private(job: Any) -> bool:
    """Return whether a job's result can be read only once."""
    return is_runtime_job(job) and bool(job.private)


def wait_until_ended(job: Any) -> str:
    """Wait for a job on the service to end, and return its final status."""
    pause = _FIRST_POLL
    while (status := patiently(job.status)) not in FINAL_STATES:
        current_monitor().pause(pause)
        pause = min(1.5 * pause, _LONGEST_POLL)
    return status


class _AsSent:
    """A decoder that leaves a result as it came."""

    is_applicable = staticmethod(lambda data: False)


def reply_of(job: Any) -> Reply:
    """Return a finished job's result as the service sent it, before anything is made of it."""
    text = job.result(decoder=[_AsSent])
    try:
        json.loads(text)
    except (TypeError, ValueError):
        raise Unreadable("the reply was cut off" if text else "the reply was empty") from None
    return Reply(str(text))


def result_of(job: Any) -> Any:
    """Return the decoded result of a finished job that can be read more than once."""
    result = job.result()
    if not isinstance(result, PrimitiveResult):
        raise Unreadable("the reply was not a result" if result else "the reply was empty")
    return result


def usage_of(job: Any) -> JobUsage:
    """Ask what a job that has ended was charged."""
    try:
        usage = job.metrics()["usage"]
        if usage.get("status") == "pending":
            return JobUsage(is_pending=True)
        figures = (usage.get(name) for name in ("qpu_charge_time_seconds", "value"))
        seconds, units = (None if figure is None else float(figure) for figure in figures)
    except Exception:
        return JobUsage()
    return JobUsage(seconds, units)


def is_services_fault(job: Any, error: BaseException) -> bool:
    """Return whether a failed job might succeed if it were sent again, and has cost nothing.

    The words of the reason decide nothing, since the service passes on those of a user's error.
    """
    code = _ERROR_CODE.search(str(error))
    return int(code[1]) in _CODES_OF_SERVICE_FAULTS if code else usage_of(job).is_free
