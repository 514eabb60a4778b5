"""Let long classical work be watched and stopped, without handing a callback through all of it.

A loop that may run for long calls :func:`tick` in each turn. That does nothing unless its thread is
inside :func:`listening`, whose listener may redraw a progress bar, or raise to end the work.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Stage:
    """A part of the work, such as transpiling.

    Attributes:
        unit: What ``total`` and ``done`` count, if anything.
    """

    name: str
    unit: str = ""
    total: int = 0
    done: int = 0


Listener = Callable[[Stage | None], None]

_listener: ContextVar[Listener] = ContextVar("listener", default=lambda stage: None)
_stage: ContextVar[Stage | None] = ContextVar("stage", default=None)


def tick() -> None:
    """Tell the listener that work goes on. Call it only where the work may safely be dropped."""
    _listener.get()(_stage.get())


def ticking(items: Iterable[T]) -> Iterator[T]:
    """Yield some items, with a tick before each."""
    listener, current = _listener.get(), _stage.get()
    for item in items:
        listener(current)
        yield item


@contextlib.contextmanager
def stage(name: str, unit: str = "", total: int = 0) -> Iterator[Stage]:
    """Name the work that is done inside."""
    token = _stage.set(current := Stage(name, unit, total))
    try:
        tick()
        yield current
    finally:
        _stage.reset(token)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Have a listener told of every tick inside, with the stage that it belongs to."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
