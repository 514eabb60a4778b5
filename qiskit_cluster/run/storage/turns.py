"""Number the calls of a primitive that are alike, so that each has its own records and seeds.

A loop that is run again then finds its records in turn, and a call that is repeated gets fresh
shots. The number of a call that has failed is given out again, which is how it is resumed.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...common.cache import Cache, digest
from ..call import Call


@dataclass(frozen=True)
class Ticket:
    """A call's place in line, so that calls are numbered as they were made, not as threads race.

    Attributes:
        previous: This is set once the call before has its number, or has ended without one.
        served: The same for this call.
    """

    previous: threading.Event | None
    served: threading.Event = field(default_factory=threading.Event)

    def wait(self) -> None:
        """Wait until the call before has been served."""
        if self.previous is not None:
            self.previous.wait()


@dataclass
class _Counter:
    count: int = 0
    returned: list[int] = field(default_factory=list)


class Turns:
    """Counts the calls that a primitive has made under each name."""

    def __init__(self) -> None:
        # Both are caches, so that they start empty in a pickled copy of the primitive.
        self._counters: Cache[_Counter] = Cache(32_768)
        self._latest: Cache[threading.Event] = Cache(1)

    def ticket(self) -> Ticket:
        """Return the place in line of a call that is being made now."""
        ticket = Ticket(self._latest.get("call"))
        self._latest.put("call", ticket.served)
        return ticket

    def next(self, name: str) -> int:
        """Return the number that the next call with some name will get."""
        counter = self._counters.fetch(name, _Counter)
        return counter.returned[0] if counter.returned else counter.count

    @contextlib.contextmanager
    def taking(self, name: str) -> Iterator[int]:
        """Take the next number under a name, and give it back if the work inside fails."""
        turn, counter = self.next(name), self._counters.fetch(name, _Counter)
        if counter.returned:
            counter.returned.pop(0)
        else:
            counter.count += 1
        try:
            yield turn
        except BaseException:
            counter.returned.append(turn)
            raise


def name_by_content(call: Call, content: str) -> str:
    """Return the name under which calls that would run the same circuits are counted."""
    is_stored = call.checkpoint is not None
    backends = [
        (backend.name, sorted(backend.signature.items()), is_stored and backend.noise_keys())
        for backend in call.settings.backends
    ]
    return digest(content, call.settings.options.seed, backends, call.dry_run)
