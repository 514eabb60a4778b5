"""A lock between threads and processes, which the system frees if its holder is killed.

It is SQLite's own lock on an empty file, and so works wherever the checkpoint beside it does.
"""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, wait: Callable[[], None]) -> Iterator[None]:
    """Hold the lock at a path. While another has it, ``wait`` is called, and may raise."""
    while (holder := _take(path)) is None:
        wait()
    try:
        yield
    finally:
        # Removed while it is held, so that nobody takes a file which is about to go. Windows
        # removes only files that nobody has open, which is as safe.
        is_removed = _remove(path)
        holder.close()
        if not is_removed:
            _remove(path)


def _take(path: Path) -> sqlite3.Connection | None:
    holder = sqlite3.connect(path, timeout=0, isolation_level=None)
    try:
        opened = path.stat().st_ino
        holder.execute("PRAGMA journal_mode = OFF")
        holder.execute("BEGIN EXCLUSIVE")
        if path.stat().st_ino == opened:
            return holder
    except FileNotFoundError:
        pass
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname not in ("SQLITE_BUSY", "SQLITE_READONLY_DBMOVED"):
            holder.close()
            raise
    holder.close()
    return None


def _remove(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True
