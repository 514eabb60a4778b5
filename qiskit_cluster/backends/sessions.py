"""The user's Session or Batch: find it, and tell how it ended. None is opened or closed here."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from qiskit.providers import BackendV2

from ..errors import InputError
from .internals import is_open_here, session_state
from .makers import belongs_to_runtime

Place = tuple[Any, BackendV2]
"""A Session, a Batch or ``None``, and its backend."""


class _Cancel:
    """Stands in for a session's ``cancel``, since the client shows no difference from ``close``."""

    def __init__(self, session: Any) -> None:
        self._session, self.was_called = session, False

    def __call__(self) -> None:
        self.was_called = True
        type(self._session).cancel(self._session)


def watched(session: Any) -> Any:
    """The session, with any later call of its ``cancel`` noted."""
    if session is not None:
        vars(session).setdefault("cancel", _Cancel(session))
    return session


def resolve_mode(mode: Any) -> Place | None:
    """Where Runtime's own primitives would run now, if anywhere."""
    if mode is None and "qiskit_ibm_runtime" not in sys.modules:
        return None
    if isinstance(mode, BackendV2) and not belongs_to_runtime(mode):
        enclosing = resolve_mode(None)
        return enclosing if enclosing and enclosing[1] is mode else (None, mode)
    from qiskit_ibm_runtime import Sampler

    try:
        sampler = Sampler(mode=mode)
    except ValueError as error:
        if mode is None:
            return None
        raise InputError(
            f"mode must be a backend, a list of backends, a Session or a Batch; {mode!r} gave: "
            f"{error}. Pass a sampler as sampler=, and the width as max_qubits=."
        ) from error
    return watched(sampler.mode), sampler.backend()


def joined(place: Place) -> Any:
    """A place's own session, or else the enclosing one if that is on the same backend."""
    session, backend = place
    if session is None and (enclosing := resolve_mode(None)) and enclosing[1].name == backend.name:
        return enclosing[0]
    return watched(session)


def ending(session: Any) -> str | None:
    """``None`` while a session takes jobs, ``"closed"`` if the user closed it, or else its fate."""
    state: dict[str, Any] = {}
    if session.session_id:
        # Without an answer, submitting will tell.
        with contextlib.suppress(Exception):
            state = session_state(session)
    reason = str(state.get("state_reason") or "").lower()
    is_over = state.get("state") in ("closed", "pending_closed")
    if getattr(session.cancel, "was_called", False) or "cancel" in reason:
        return "was cancelled"
    if is_open_here(session) and not is_over and state.get("accepting_jobs") is not False:
        return None
    if re.search("ttl|expir|time|limit", reason) or _has_run_its_time(state):
        return "reached its time limit"
    return "closed" if not is_open_here(session) or "user" in reason else "was ended by the service"


def _has_run_its_time(state: Mapping[str, Any]) -> bool:
    """Whether a session was open for all of its ``max_ttl``, which starts with its first job."""
    try:
        start, end = (datetime.fromisoformat(state[name]) for name in ("started_at", "closed_at"))
        return bool((end - start).total_seconds() >= state["max_ttl"])
    except (KeyError, TypeError, ValueError):
        return False
