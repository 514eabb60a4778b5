"""A progress bar for long runs, shown only where someone is watching."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator

from ..execution.call import Call

_DELAY = 2.0


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(call: Call, wanted: bool | None, unit: str) -> Iterator[None]:
    """Follow a call's work. The total grows with each round, as it becomes known."""
    if not (_is_watched() if wanted is None else wanted):
        yield
        return
    from tqdm import tqdm

    delay = 0 if wanted else _DELAY
    with tqdm(
        total=0, desc="qiskit-cluster", unit=unit, unit_scale=True, delay=delay, leave=False
    ) as bar:

        def expect(amount: int) -> None:
            bar.total += amount

        call.expect, call.advance = expect, bar.update
        yield
