"""Do the same work for each PUB of a call, so that an error says which one it is about."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..errors import CancelledError, ClusterError

T = TypeVar("T")


def for_each_pub(function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
    """Apply a function as ``map`` does. Of several PUBs, the one that fails is named."""
    results = []
    for number, of_pub in enumerate(zip(*arguments, strict=True)):
        try:
            results.append(function(*of_pub))
        except CancelledError:
            raise
        except ClusterError as error:
            if len(arguments[0]) > 1 and not str(error).startswith("PUB "):
                error.args = (f"PUB {number}: {error}",)
            raise
    return results
