"""See a round's jobs through: submit them all, wait, and record every step.

Only a job that is known to have failed, or never to have arrived, is marked as failed. After any
other trouble its shots still count as bought, and the next attempt asks for them again.
"""

from __future__ import annotations

import collections
import contextlib
import json
import queue
import threading
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import JobError, JobTimeoutError

from ..backends import internals, service
from ..backends.backend import Device, Pubs
from ..common.cache import Cache
from ..common.progress import tick
from ..errors import CancelledError, ClusterError
from .call import FINAL_STATES, Call, job_status
from .storage.jobs import Purchase
from .storage.journal import pack_arrays

MAX_TRIES = 3
_PAUSE = 0.2
"""Seconds before the second try at reaching a sampler that is not IBM's."""
_FIRST_POLL, _LONGEST_POLL = 0.05, 0.5
"""Seconds between questions about a job. The longest is the client's own."""
_MOST_WAITERS = 32
"""Threads that wait for results. A backend with small jobs can have thousands in one round."""
_HOPELESS = {"RuntimeJobMaxTimeoutError", "IBMNotAuthorizedError", "IBMAccountError"}
_BYTES_PER_SHOT = 2
"""Of a stored reply, for each byte of packed bits: Base64, twirling's flips, and a margin."""


class Dispatch:
    """Runs purchases.

    Args:
        handles: This process's jobs by tag, and by ``(tag, what)`` their copies and the replies
            that could not be stored.

    Attributes:
        stops: What ends the run: each a sentence, and the error behind it.
        setbacks: The same for failed jobs that are worth sending again.
    """

    def __init__(self, call: Call, devices: Sequence[Device], handles: Cache[Any]) -> None:
        self._call, self._journal, self._handles = call, call.journal, handles
        self._devices = devices
        self._arrivals: queue.Queue[tuple[Purchase, Any, Any]] = queue.Queue()
        self._started: list[tuple[Purchase, Any]] = []
        self._fresh: dict[Purchase, Pubs] = {}
        self._advice = ""
        self.stops: list[tuple[str, BaseException | None]] = []
        self.setbacks: list[tuple[str, BaseException | None]] = []

    def resume(self, purchase: Purchase) -> None:
        """Take up a purchase of an earlier attempt."""
        if purchase.outcomes is not None:
            self._call.advance(purchase.executions)
        elif purchase.has_failed:
            return
        elif (reply := self._kept_reply(purchase)) is not None:
            self._store(purchase, self._outcomes(internals.decode(reply), purchase))
        elif purchase.job_id in self._call.lost_jobs:
            self._give_up(purchase)
        else:
            try:
                job = self._handles.get(purchase.tag) or self._find(purchase)
            except CancelledError:
                raise
            except Exception as error:
                self._stop_at(purchase, "could not be looked up", error)
                return
            if job:
                self._adopt(purchase, job)
                return
            self._give_up(purchase)
            device = self._devices[purchase.device]
            if purchase.job_id and not device.repeats_failed_jobs:
                self._call.warn(
                    f"{device.name} has no retrieve_job by which to fetch job {purchase.job_id} of "
                    "an earlier run, so its shots are bought again. If it still waits, cancel it."
                )

    def buy(self, purchase: Purchase, pubs: Pubs, seed: int) -> None:
        """Submit a job, unless an attempt that seemed to fail has made one."""
        call, device = self._call, self._devices[purchase.device]
        backoff, tries = service.Backoff(call), 0
        while True:
            call.check()
            if fate := device.check_session(call):
                self.stops.append((fate, None))
                return
            session, tries = device.session, tries + 1
            if tries == 1:
                purchase.begin(self._journal)
                self._fresh[purchase] = pubs
            try:
                job = device.submit(call, pubs, purchase.shots, seed, purchase.tag)
                break
            except CancelledError:
                raise
            except Exception as error:
                failure = error
            status = service.http_status(failure)
            if device.service and status is not None:
                try:
                    if job := self._find(purchase):
                        break
                except CancelledError:
                    call.strays.append(f"the one tagged {purchase.tag}")
                    raise
                except Exception as error:
                    self._stop_at(purchase, "may have been made, and cannot be looked up", error)
                    return
            if session and (device.check_session(call) or not device.session):
                continue
            if device.service:
                if (service.is_outage(failure) or status in (401, 404)) and backoff.waits(failure):
                    continue
            elif tries < MAX_TRIES and device.repeats_failed_jobs and not _is_hopeless(failure):
                call.pause(_PAUSE * tries**2)
                continue
            self.stops.append((f"A job could not be submitted to {device.name}", failure))
            self._advice = self._advice or device.advice(pubs, purchase.shots)
            return
        self._adopt(purchase, job)

    def wait(self) -> None:
        """Collect every job that was started, each as soon as it ends."""
        started, self._started = self._started, []
        self._call.under_way.set()
        waiting = collections.deque(started)
        for _ in range(min(len(started), _MOST_WAITERS)):
            threading.Thread(None, self._await, "qiskit-cluster", (waiting,), daemon=True).start()
        for _ in started:
            self._arrived(*self._next_arrival())
        self._call.check()

    def _next_arrival(self) -> tuple[Purchase, Any, Any]:
        while True:
            self._call.check()
            tick()
            with contextlib.suppress(queue.Empty):
                return self._arrivals.get(timeout=0.05)

    def error(self) -> ClusterError:
        what, cause = self.stops[0] if self.stops else self.setbacks[-1]
        reason = "." if cause is None else f": {type(cause).__name__}: {cause}"
        kept = f"The outcomes of the jobs that finished are kept. {self._journal.how_to_resume}"
        error = ClusterError("\n".join(filter(None, [f"{what}{reason}", self._advice, kept])))
        error.__cause__ = cause
        return error

    def _find(self, purchase: Purchase) -> Any:
        """A purchase's job, or ``None`` if it never arrived or the device cannot look for it."""
        device = self._devices[purchase.device]
        if device.service is None:
            is_findable = purchase.job_id and device.can_find_jobs
            return device.find(purchase.job_id) if is_findable else None
        if purchase.job_id:
            return service.patiently(self._call, lambda: device.find(purchase.job_id))
        jobs = service.patiently(self._call, lambda: self._tagged(purchase))
        return _furthest(jobs) if jobs else None

    def _tagged(self, purchase: Purchase) -> list[Any]:
        remote = self._devices[purchase.device].service
        return remote.tagged(purchase.tag, dry_run=self._call.dry_run) if remote else []

    def _adopt(self, purchase: Purchase, job: Any) -> None:
        if not purchase.job_id and _is_runtime_job(job):
            copies = self._copies(purchase, job)
            job = _furthest([*copies, job]) if copies else job
            self._cancel_copies(purchase, job, [*copies, self._handles.get(purchase.tag)])
        self._handles.put(purchase.tag, job)
        self._call.watch(job)
        purchase.job_id = str(job.job_id()) if hasattr(job, "job_id") else purchase.tag
        self._journal.write(f"{purchase.record}/id", purchase.job_id.encode())
        self._started.append((purchase, job))

    def _copies(self, purchase: Purchase, job: Any) -> list[Any]:
        """The other jobs with a purchase's tag. The client repeats a submission after a 5xx."""
        self._handles.put(purchase.tag, job)
        # In format 1, other runs with the same seed had the same tags.
        if purchase.record.startswith("job/"):
            return []
        try:
            return [other for other in self._tagged(purchase) if other.job_id() != job.job_id()]
        except Exception:
            # They are looked for again when the job has ended.
            return []

    def _cancel_copies(self, purchase: Purchase, kept: Any, jobs: Sequence[Any]) -> None:
        for job in jobs:
            if (name := job.job_id()) == kept.job_id() or name in purchase.duplicates:
                continue
            purchase.duplicates.append(name)
            self._handles.put((purchase.tag, name), job)
            with contextlib.suppress(Exception):
                job.cancel()
            fates = {"CANCELLED": "was cancelled", "DONE": "had already run", "ERROR": "failed"}
            fate = fates.get(job_status(job), "could not be cancelled, and may still run")
            self._call.note(
                f"Runtime's client sent job {kept.job_id()} more than once. The duplicate {name} "
                f"{fate}; qpu_seconds includes what it cost.",
                is_urgent=job_status(job) not in FINAL_STATES,
            )

    def _await(self, waiting: collections.deque[tuple[Purchase, Any]]) -> None:
        """Take one job after another from those that wait, and pass on its result or its error."""
        while not self._call.cancelled.is_set():
            try:
                purchase, job = waiting.popleft()
            except IndexError:
                return
            try:
                fetch = self._from_service if _is_runtime_job(job) else self._from_sampler
                result: Any = fetch(purchase, job)
            except BaseException as error:
                result = error
            self._arrivals.put((purchase, job, result))

    def _outcomes(self, result: Any, purchase: Purchase) -> list[np.ndarray]:
        return self._devices[purchase.device].outcomes(result, purchase)

    def _from_sampler(self, purchase: Purchase, job: Any) -> list[np.ndarray]:
        backoff, tries = service.Backoff(self._call), 0
        while True:
            try:
                return self._outcomes(job.result(), purchase)
            except Exception as error:
                tries += 1
                if self._has_failed(purchase, job, error):
                    raise
                if self._devices[purchase.device].service:
                    if not backoff.waits(error):
                        raise
                elif tries == MAX_TRIES:
                    raise
                else:
                    self._call.pause(_PAUSE * tries**2)

    def _from_service(self, purchase: Purchase, job: Any) -> list[np.ndarray]:
        call, pause = self._call, _FIRST_POLL
        while (status := service.patiently(call, job.status)) not in FINAL_STATES:
            call.pause(pause)
            pause = min(1.5 * pause, _LONGEST_POLL)
        if status != "DONE":
            job.result()
        if not job.private:
            return service.patiently(call, lambda: self._outcomes(service.result_of(job), purchase))
        # This result can be read only once.
        width = max(int(own.max(initial=0)) for own in purchase.clbits) // 8 + 1
        self._journal.reserve(_BYTES_PER_SHOT * width * purchase.executions)
        reply = service.patiently(call, lambda: service.fetch(job))
        self._handles.put((purchase.tag, "reply"), reply)
        self._journal.write(f"{purchase.record}/reply", zlib.compress(reply.encode()))
        return self._outcomes(internals.decode(reply), purchase)

    def _kept_reply(self, purchase: Purchase) -> str | None:
        if (stored := self._journal.read(f"{purchase.record}/reply")) is not None:
            return zlib.decompress(stored).decode()
        return self._handles.get((purchase.tag, "reply"))

    def _arrived(self, purchase: Purchase, job: Any, result: Any) -> None:
        device, is_error = self._devices[purchase.device], isinstance(result, BaseException)
        self._call.check()
        self._call.release(job)
        if not is_error:
            self._store(purchase, result)
        elif not isinstance(result, Exception) and job_status(job) != "CANCELLED":
            self._call.cancel()
            raise result
        elif not self._has_failed(purchase, job, result):
            self._stop_at(purchase, "could not be fetched", result)
            return
        if _is_runtime_job(job):
            self._cancel_copies(purchase, job, self._copies(purchase, job))
        else:
            self._handles.discard(purchase.tag)
        if purchase.duplicates:
            names = json.dumps(purchase.duplicates).encode()
            self._journal.write(f"{purchase.record}/duplicates", names)
        if not is_error:
            return
        self._give_up(purchase)
        # A job left from an earlier call may have been stopped for a reason that is now gone.
        if purchase not in self._fresh:
            return
        name = f"Job {purchase.job_id} on {device.name}"
        self._advice = self._advice or device.advice(self._fresh[purchase], purchase.shots)
        if fate := device.check_session(self._call):
            self.stops.append((f"{fate}. {name} ended with it", result))
        elif job_status(job) == "CANCELLED":
            self.stops.append((f"{name} was cancelled", result))
        elif _is_hopeless(result) or (
            device.service and not service.is_services_fault(job, result)
        ):
            self.stops.append((f"{name} failed, and would fail again", result))
        elif not device.repeats_failed_jobs:
            self.stops.append((f"{name} failed, and may have been billed", result))
        else:
            self.setbacks.append((f"{name} failed, at the last of {MAX_TRIES} tries", result))

    def _store(self, purchase: Purchase, outcomes: list[np.ndarray]) -> None:
        self._journal.write(f"{purchase.record}/outcomes", pack_arrays(outcomes))
        self._handles.discard((purchase.tag, "reply"))
        purchase.outcomes = outcomes
        self._call.advance(purchase.executions)

    def _give_up(self, purchase: Purchase) -> None:
        self._journal.write(f"{purchase.record}/failed", b"")
        purchase.has_failed = True

    def _stop_at(self, purchase: Purchase, trouble: str, error: BaseException) -> None:
        name, device = purchase.job_id or f"tagged {purchase.tag}", self._devices[purchase.device]
        way_out = ""
        if purchase.job_id and not service.is_outage(error):
            way_out = f" (if it is gone for good, the option lost_jobs=[{name!r}] buys it again)"
        self.stops.append((f"Job {name} on {device.name} {trouble}{way_out}", error))

    def _has_failed(self, purchase: Purchase, job: Any, error: BaseException) -> bool:
        """Whether the job itself is lost, and not just the attempt to fetch its result."""
        if not isinstance(error, Exception) or job_status(job) in ("ERROR", "CANCELLED"):
            return True
        if self._devices[purchase.device].service or isinstance(error, JobTimeoutError):
            return False
        is_own = isinstance(error, JobError) or _is_hopeless(error)
        return is_own and service.http_status(error) is None


def _is_runtime_job(job: Any) -> bool:
    return internals.is_instance(job, "qiskit_ibm_runtime", "RuntimeJobV2")


def _furthest(jobs: Sequence[Any]) -> Any:
    """Of equal jobs, the first of those that are nearest to a result."""
    ranks = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 3}
    return min(jobs, key=lambda job: ranks.get(job_status(job), 2))


def _is_hopeless(error: BaseException) -> bool:
    """Whether the same job would fail in the same way."""
    kinds = {kind.__name__ for kind in type(error).__mro__}
    return isinstance(error, ValueError | TypeError) or bool(kinds & _HOPELESS)
