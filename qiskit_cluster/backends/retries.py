"""Tell which errors of a network pass, and wait before trying again."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

from qiskit.providers import QiskitBackendNotFoundError

from ..common.monitor import current_monitor

T = TypeVar("T")

MAX_TRIES = 3
"""How often a failed job is sent, and a request is made of a backend that is not IBM's."""
_PAUSE = 0.2
"""Seconds before the second try at reaching a backend that is not IBM's."""
_OUTAGE = 3600.0
"""Seconds for which IBM's service is waited for when it cannot be reached."""
_REFUSAL = 60.0
"""Seconds for which it is waited for when it answers with an error, which seldom mends itself."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0
"""The range of the seconds between two tries at reaching IBM's service."""

_LOG = logging.getLogger("qiskit_cluster")


class Retries(Protocol):
    """A rule for making one request again."""

    def waits(self, error: BaseException) -> bool:
        """Pause if it is worth trying again after an error, and return whether it is."""


class FewTries:
    """Tries a request ``MAX_TRIES`` times in all, with short pauses."""

    def __init__(self) -> None:
        self._tries = 0

    def waits(self, error: BaseException) -> bool:
        """Pause if a try is left, and return whether one is."""
        self._tries += 1
        if self._tries >= MAX_TRIES:
            return False
        current_monitor().pause(_PAUSE * self._tries**2)
        return True


class Backoff:
    """Waits for IBM's service with pauses that double, until patience runs out."""

    def __init__(self) -> None:
        self._waited = 0.0

    def waits(self, error: BaseException) -> bool:
        """Pause if patience is left for an error of this kind, and return whether it is."""
        if self._waited >= (_OUTAGE if is_outage(error) else _REFUSAL):
            return False
        monitor = current_monitor()
        pause = min(max(self._waited, _FIRST_PAUSE), _LONGEST_PAUSE)
        if pause >= _LONGEST_PAUSE / 4:
            _LOG.warning("Waiting %.0f s for IBM's service, after: %s", pause, error)
            monitor.under_way.set()
        self._waited += pause
        monitor.pause(pause)
        return True


def patiently(ask: Callable[[], T]) -> T:
    """Put a question to IBM's service until it answers or :class:`Backoff` gives up."""
    backoff = Backoff()
    while True:
        try:
            return ask()
        except Exception as error:
            if not backoff.waits(error):
                raise


def http_status(error: BaseException) -> int | None:
    """Return an error's HTTP status: -1 if no answer came, and ``None`` if nothing was sent."""
    if isinstance(error, QiskitBackendNotFoundError):
        # The client lists the backends before each job, and takes any failure for an empty list.
        return 404
    for cause in _causes(error):
        if type(cause).__name__ == "IBMNotAuthorizedError":
            return 401
        status = getattr(cause, "status_code", None)
        if isinstance(status, int):
            return status
    return -1 if any(isinstance(cause, OSError) for cause in _causes(error)) else None


def is_outage(error: BaseException) -> bool:
    """Return whether an error says that the service is unreachable or overloaded."""
    status = http_status(error)
    return status is not None and (status in (-1, 408, 429) or status >= 500)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
