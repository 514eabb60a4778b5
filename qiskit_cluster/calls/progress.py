"""Watch a call's work: end it when it is cancelled, and show its progress where that is seen."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from ..common.progress import Stage, listening
from ..run.call import Call

_DELAY = 2.0
"""Seconds before a bar that was not asked for appears, so that quick calls print nothing."""


@contextlib.contextmanager
def watching(call: Call, show_progress: bool | None) -> Iterator[None]:
    """Have every tick inside check for cancellation and redraw the progress bar."""
    is_seen = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    is_shown = is_seen if show_progress is None else show_progress
    bar = _ProgressBar(delay=0 if show_progress else _DELAY)

    def listen(stage: Stage | None) -> None:
        call.check()
        if is_shown and stage:
            bar.show(stage)

    with listening(listen), contextlib.closing(bar):
        yield


class _ProgressBar:
    """One line, which shows the latest stage."""

    def __init__(self, delay: float) -> None:
        self._appears_at = time.monotonic() + delay
        self._stage: Stage | None = None
        self._bar: Any = None

    def show(self, stage: Stage) -> None:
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
        if self._bar is not None:
            self._bar.close()
