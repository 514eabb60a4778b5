"""Name a primitive's calls, so that each finds its own records and its own random numbers."""

from __future__ import annotations

import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..common.cache import Cache, digest
from ..execution.call import Call
from ..execution.journal import Checkpoint, Journal
from .setup import Setup


class History:
    def __init__(self) -> None:
        self._unfinished: Cache[Journal] = Cache(64)
        self._checkpoints: Cache[Checkpoint] = Cache(4)
        self._latest: Cache[threading.Event] = Cache(1)
        self._turns: Cache[_Turns] = Cache(16_384)

    def queue(self, call: Call) -> None:
        """Have a call take its name after those that were made before it."""
        call.previous = self._latest.get("call")
        self._latest.put("call", call.named)

    def has_begun(self, setup: Setup, content: str) -> bool:
        """Whether the checkpoint holds the next call with this content."""
        if setup.call.previous is not None:
            setup.call.previous.wait()
        name = _name(setup, content)
        key = digest(name, self._turns.fetch(name, _Turns).next)
        return self._checkpoint(setup).read(f"call/{key}/seed") is not None

    def _checkpoint(self, setup: Setup) -> Checkpoint:
        path = Path(setup.options.checkpoint or "").expanduser().absolute()
        return self._checkpoints.fetch(path, lambda: Checkpoint(path)).verified()

    @contextlib.contextmanager
    def open(self, setup: Setup, content: str) -> Iterator[None]:
        """Give a call its name, its journal and its seeds.

        A call is named by its content and by how many like it have succeeded before. So a loop
        that is run again finds its records, and a repeated call gets fresh shots.
        """
        options, call, devices = setup.options, setup.call, setup.devices
        name = _name(setup, content)
        turns = self._turns.fetch(name, _Turns)
        with call.in_turn():
            turn = turns.take()
        call.key = digest(name, turn)
        try:
            if options.checkpoint is None:
                call.journal = self._unfinished.fetch(call.key, Journal)
            else:
                call.journal = self._checkpoint(setup)
            given = [s for s in (options.seed, *(d.seed for d in devices)) if s is not None]
            fresh = [*map(int, given), turn] if given else [np.random.SeedSequence().entropy]
            entropy = call.journal.settle(
                f"call/{call.key}/seed", lambda: json.dumps(fresh).encode()
            )
            call.seeds = np.random.SeedSequence([*json.loads(entropy), int(content, 16)])
            yield
            call.check()
        except BaseException:
            turns.free.append(turn)
            raise
        self._unfinished.discard(call.key)


def _name(setup: Setup, content: str) -> str:
    options, devices = setup.options, setup.devices
    noise = [own for device in devices if options.checkpoint for own in device.noise()]
    return digest(content, options.seed, [device.identity for device in devices], *noise)


class _Turns:
    """Numbers the calls that are alike. The number of a call that failed is given out again."""

    def __init__(self) -> None:
        self.free: list[int] = []
        self._count = 0

    @property
    def next(self) -> int:
        return self.free[0] if self.free else self._count

    def take(self) -> int:
        if self.free:
            return self.free.pop(0)
        self._count += 1
        return self._count - 1
