"""Do the same work for each PUB of a call, so that an error says which one it is about."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..errors import CancelledError, ClusterError

T = TypeVar("T")


def for_each_pub(function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
    """Apply a function as ``map`` does. Of several PUBs, the one that fails is named."""
    results = []
    for number, of_pub in enumerate(zip(*arguments, strict=True)):
        with naming_pub(number, len(arguments[0])):
            results.append(function(*of_pub))
    return results


@contextlib.contextmanager
def naming_pub(number: int, num_pubs: int) -> Iterator[None]:
    """Begin the message of an error inside with the number of its PUB, if there are several."""
    try:
        yield
    except CancelledError:
        raise
    except ClusterError as error:
        if num_pubs > 1 and not str(error).startswith("PUB "):
            error.args = (f"PUB {number}: {error}",)
        raise
