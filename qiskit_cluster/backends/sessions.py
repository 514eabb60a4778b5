"""Find the user's Session or Batch, and tell how it ended. This module opens and closes none."""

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
"""A place for jobs to go is a Session, a Batch or ``None``, together with its backend."""


class _WatchedCancel:
    """Stands in for a session's ``cancel``, since the client shows no difference from ``close``."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self.was_called = False

    def __call__(self) -> None:
        self.was_called = True
        type(self._session).cancel(self._session)


def watched(session: Any) -> Any:
    """Make a session record any later call of its ``cancel``, and return it. It may be ``None``."""
    if session is not None:
        vars(session).setdefault("cancel", _WatchedCancel(session))
    return session


def resolve_mode(mode: Any) -> Place | None:
    """Return where Runtime's own primitives would run with some ``mode``, if anywhere.

    Args:
        mode: A backend, a Session or a Batch. ``None`` stands for the Session or Batch of the
            enclosing ``with`` block.

    Raises:
        InputError: If Runtime's Sampler refuses the mode.
    """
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


def session_to_join(place: Place) -> Any:
    """Return a place's session, or else the enclosing one if that is on the same backend."""
    session, backend = place
    if session is None:
        enclosing = resolve_mode(None)
        if enclosing and enclosing[1].name == backend.name:
            return enclosing[0]
    return watched(session)


def end_reason(session: Any) -> str | None:
    """Find out whether a Session or Batch has ended, and how.

    Returns:
        ``None`` while it takes jobs, ``"closed"`` if the user closed it, or else a phrase for a
        message, such as ``"was cancelled"``.
    """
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
    """Return whether a session was open for all of its ``max_ttl``, counted from its first job."""
    try:
        start, end = (datetime.fromisoformat(state[name]) for name in ("started_at", "closed_at"))
        return bool((end - start).total_seconds() >= state["max_ttl"])
    except (KeyError, TypeError, ValueError):
        return False
