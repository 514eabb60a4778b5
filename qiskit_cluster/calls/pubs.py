"""Do the same work for each PUB of a call, so that an error says which one it is about."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ..errors import CancelledError, ClusterError
from ..shots.experiment import Task

T = TypeVar("T")


def for_each_pub(function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
    """Apply a function as ``map`` does. Of several PUBs, the one that fails is named."""
    results = []
    for number, of_pub in enumerate(zip(*arguments, strict=True)):
        with _naming_pub(number, len(arguments[0])):
            results.append(function(*of_pub))
    return results


def tasks_of_pubs(tasks_by_pub: Sequence[Sequence[Task[T]]]) -> list[Task[T]]:
    """Return the tasks of all PUBs in one list. Of several PUBs, the one that fails is named."""

    def named(task: Task[T], number: int) -> Task[T]:
        with _naming_pub(number, len(tasks_by_pub)):
            return (yield from task)

    return [named(task, number) for number, tasks in enumerate(tasks_by_pub) for task in tasks]


@contextlib.contextmanager
def _naming_pub(number: int, num_pubs: int) -> Iterator[None]:
    try:
        yield
    except CancelledError:
        raise
    except ClusterError as error:
        if num_pubs > 1 and not str(error).startswith("PUB "):
            error.args = (f"PUB {number}: {error}",)
        raise
