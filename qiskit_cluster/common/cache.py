"""Content digests, and a bounded cache keyed by them."""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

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
    """Keeps the ``size`` values used last. Safe to share between threads."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type[Cache[T]], tuple[int]]:
        """A copy starts empty, which lets its owner be copied and pickled."""
        return type(self), (self._size,)

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def put(self, key: Hashable, value: T) -> T:
        with self._lock:
            self._values[key] = value
            self._values.move_to_end(key)
            if len(self._values) > self._size:
                self._values.popitem(last=False)
        return value

    def items(self) -> dict[Hashable, T]:
        """A copy of the content."""
        with self._lock:
            return dict(self._values)

    def discard(self, key: Hashable) -> None:
        with self._lock:
            self._values.pop(key, None)

    def fetch(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value under ``key``, made first if it is missing."""
        if (value := self.get(key)) is None:
            value = make()
            with self._lock:
                # Another thread may have been quicker, and both must end up with the same value.
                value = self._values.setdefault(key, value)
        return self.put(key, value)
