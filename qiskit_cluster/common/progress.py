"""Let long classical work be watched and stopped, without handing an object through all of it.

A loop that may run for long calls :func:`tick` in each turn. That does nothing unless its thread is
inside :func:`listening`, whose listener may redraw a progress bar, or raise to end the work.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Stage:
    """A part of the work, such as transpiling.

    Attributes:
        name: The word that the progress bar shows.
        unit: What the stage counts, such as ``"shot"``. It is empty if nothing is counted.
        total: The amount of work that is known so far.
        done: The amount of work that has been done.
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


def count_ahead(amount: int) -> None:
    """Add work that lies ahead to the total of the current stage."""
    if current := _stage.get():
        current.total += amount


def count_done(amount: int) -> None:
    """Add work that is done to the current stage."""
    if current := _stage.get():
        current.done += amount


@contextlib.contextmanager
def stage(name: str, unit: str = "", total: int = 0) -> Iterator[None]:
    """Make the work inside a stage of its own. The arguments are those of :class:`Stage`."""
    token = _stage.set(Stage(name, unit, total))
    try:
        tick()
        yield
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


class ProgressBar:
    """One line on standard error, which shows the latest stage.

    Args:
        delay: The seconds for which the bar stays hidden.
    """

    def __init__(self, delay: float) -> None:
        self._appears_at = time.monotonic() + delay
        self._stage: Stage | None = None
        self._bar: Any = None

    def show(self, stage: Stage) -> None:
        """Redraw the bar for the present state of a stage."""
        if time.monotonic() < self._appears_at:
            return
        if stage is not self._stage:
            from tqdm import tqdm

            self.close()
            self._stage = stage
            self._bar = tqdm(
                desc=f"qiskit-cluster, {stage.name}",
                total=stage.total,
                initial=stage.done,
                unit=stage.unit,
                unit_scale=stage.unit == "shot",
                bar_format=None if stage.unit else "{desc} [{elapsed}]",
                miniters=0,
                leave=False,
            )
        # The total of shots grows with each round, as it becomes known.
        self._bar.total = stage.total
        self._bar.update(stage.done - self._bar.n)

    def close(self) -> None:
        """Remove the bar from the screen."""
        if self._bar is not None:
            self._bar.close()
