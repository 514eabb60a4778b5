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
    """Keeps the ``size`` values used last. Safe to share between threads.

    Args:
        weighed: Whether the values are arrays, and the size is in bytes. The last is always kept.
    """

    def __init__(self, size: int, weighed: bool = False) -> None:
        self._size, self._weighed, self._load = size, weighed, 0
        self._values: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type[Cache[T]], tuple[int, bool]]:
        """A copy starts empty, which lets its owner be copied and pickled."""
        return type(self), (self._size, self._weighed)

    def _weight(self, value: Any) -> int:
        return value.nbytes if self._weighed else 1

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def put(self, key: Hashable, value: T) -> T:
        with self._lock:
            self.discard(key)
            self._values[key] = value
            self._load += self._weight(value)
            while self._load > self._size and len(self._values) > 1:
                self.discard(next(iter(self._values)))
        return value

    def items(self) -> dict[Hashable, T]:
        """A copy of the content."""
        with self._lock:
            return dict(self._values)

    def discard(self, key: Hashable) -> None:
        with self._lock:
            if key in self._values:
                self._load -= self._weight(self._values.pop(key))

    def fetch(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value under ``key``, made first if it is missing."""
        if (value := self.get(key)) is None:
            value = make()
            with self._lock:
                # Another thread may have been quicker, and both must end up with the same value.
                return self.put(key, self._values.get(key, value))
        return value
