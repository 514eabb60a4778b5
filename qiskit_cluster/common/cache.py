"""Content digests, and a bounded cache keyed by them."""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


def digest(*parts: object) -> str:
    """Hash arrays, bytes, and plain values whose ``repr`` is their content."""
    state = hashlib.blake2b(digest_size=16)
    for part in parts:
        if isinstance(part, np.ndarray):
            data = repr((part.shape, part.dtype.str)).encode() + part.tobytes()
        else:
            data = part if isinstance(part, bytes) else repr(part).encode()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()


class Cache(Generic[T]):
    """Keeps the values that were used last. It is safe to share between threads.

    Unlike the caches of ``cachetools``, it has a lock and becomes empty when it is copied, which
    lets a primitive be pickled; and it keeps a single value that is larger than all of its room.

    Args:
        size: The number of values to keep.
        weighed: Whether the values are arrays, and ``size`` counts their bytes instead.
    """

    def __init__(self, size: int, weighed: bool = False) -> None:
        self._size = size
        self._weighed = weighed
        self._load = 0
        self._values: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type[Cache[T]], tuple[int, bool]]:
        return type(self), (self._size, self._weighed)

    def _weight(self, value: Any) -> int:
        return value.nbytes if self._weighed else 1

    def get(self, key: Hashable) -> T | None:
        """Return the value under a key, or ``None`` if there is none."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def put(self, key: Hashable, value: T) -> T:
        """Keep a value under a key, drop the oldest values if room is short, and return it."""
        with self._lock:
            self.discard(key)
            self._values[key] = value
            self._load += self._weight(value)
            while self._load > self._size and len(self._values) > 1:
                self.discard(next(iter(self._values)))
        return value

    def items(self) -> dict[Hashable, T]:
        """Return a copy of the content."""
        with self._lock:
            return dict(self._values)

    def discard(self, key: Hashable) -> None:
        """Drop the value under a key, if there is one."""
        with self._lock:
            if key in self._values:
                self._load -= self._weight(self._values.pop(key))

    def fetch(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value under a key, after making it if it is missing."""
        value = self.get(key)
        if value is not None:
            return value
        value = make()
        with self._lock:
            # Another thread may have been quicker, and both must end up with the same value.
            return self.put(key, self._values.get(key, value))


class memoised(Generic[T]):
    """A property that is worked out once, and then kept in the instance.

    Before Python 3.12, ``functools.cached_property`` holds one lock for all instances. Slow
    properties would then run in one thread at a time, or deadlock while they wait for an executor.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
