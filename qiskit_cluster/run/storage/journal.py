"""A record of what has been paid for, in memory or in a checkpoint file.

A record is written once under its key and never changed. The file is an SQLite database with the
application id ``QCLU``, the format as its user version, and one table of keys, values and
checksums. docs/checkpoints.md lists the keys. Format 2 only adds keys to format 1.
"""

from __future__ import annotations

import contextlib
import io
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...common.cache import digest
from ...errors import ClusterError, InputError
from .lock import locked

T = TypeVar("T")

FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"QCLU")
_FORMAT_1_CALLS = "call/*/seed"


def pack_arrays(arrays: Sequence[np.ndarray]) -> bytes:
    stream = io.BytesIO()
    np.savez_compressed(stream, *arrays)
    return stream.getvalue()


def unpack_arrays(data: bytes) -> list[np.ndarray]:
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return [arrays[f"arr_{i}"] for i in range(len(arrays))]


class Journal:
    """Records in memory, which let a failed call be resumed within the process."""

    outlasts_process = False

    def __init__(self) -> None:
        self._records: dict[str, bytes] = {}
        self._objects: dict[str, Any] = {}

    @property
    def how_to_resume(self) -> str:
        return (
            "Make the same call on this object again to run only the rest; with the option "
            "checkpoint=PATH that also works from a new process."
        )

    def read(self, key: str) -> bytes | None:
        return self._records.get(key)

    def __getitem__(self, key: str) -> bytes:
        if (value := self.read(key)) is None:
            raise ClusterError(f"The checkpoint lacks its record {key}. Restore it from a copy.")
        return value

    def keys(self, prefix: str) -> list[str]:
        return [key for key in list(self._records) if key.startswith(prefix)]

    def write(self, key: str, value: bytes) -> None:
        self._records.setdefault(key, value)

    def reserve(self, size: int) -> None:
        """Make sure of room for some bytes."""

    def keep(self, key: str, make: Callable[[], T]) -> T:
        """As :meth:`settle` for any object, and only in memory."""
        if key not in self._objects:
            self._objects[key] = make()
        return self._objects[key]

    def settle(self, key: str, make: Callable[[], bytes]) -> bytes:
        """The record under a key, written first if there is none."""
        if (value := self.read(key)) is None:
            self.write(key, value := make())
        return value


class Checkpoint(Journal):
    """Records in a file. Each write is a transaction, so a crash loses at most that write."""

    outlasts_process = True

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._claimed: set[str] = set()
        self._trusted: tuple[int, int] | None = None

    def _state(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def verified(self) -> Checkpoint:
        """Create the file, or check all of it unless it is as this object last left it."""
        try:
            if not self.path.exists() or self._state() != self._trusted:
                with self._open() as database:
                    self._verify(database)
                self._trusted = self._state()
        except (sqlite3.OperationalError, OSError) as error:
            raise InputError(
                f"The checkpoint {self.path} cannot be opened for writing: {error}. Give the path "
                "of a file in a folder that exists. Nothing was submitted."
            ) from error
        except sqlite3.Error as error:
            raise self._refusal(f"is damaged or is not a checkpoint ({error})") from error
        return self

    @property
    def how_to_resume(self) -> str:
        return f"Make the same call again with checkpoint={str(self.path)!r} to run only the rest."

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        connection = sqlite3.connect(self.path, timeout=60, isolation_level=None)
        with contextlib.closing(connection):
            yield connection

    def _verify(self, database: sqlite3.Connection) -> None:
        # Taking the write lock first rolls back a write that a crash interrupted.
        database.execute("BEGIN IMMEDIATE")
        if self.path.stat().st_size == 0:
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            database.execute(
                "CREATE TABLE records (key TEXT PRIMARY KEY, value BLOB, checksum TEXT)"
            )
            database.execute("COMMIT")
            return
        if database.execute("PRAGMA application_id").fetchone() != (_APPLICATION_ID,):
            raise self._refusal("is not a checkpoint of qiskit-cluster")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if not 1 <= version <= FORMAT_VERSION:
            raise self._refusal(
                f"has format version {version}, and this release of qiskit-cluster reads up to "
                f"version {FORMAT_VERSION}; a later release may read it"
            )
        try:
            records = database.execute("SELECT key, value, checksum FROM records")
            whole = all(digest(key, value) == checksum for key, value, checksum in records)
            whole &= database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        except (sqlite3.Error, UnicodeError):
            whole = False
        if not whole:
            raise self._refusal("is damaged")

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The file {self.path} {problem}. It was left as it is, and nothing was submitted. "
            "Restore it from a copy, or give another checkpoint path."
        )

    @contextlib.contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._open() as database:
                yield database
            self._trusted = self._state()
        except (sqlite3.Error, OSError) as error:
            raise ClusterError(
                f"The checkpoint {self.path} failed: {error}. Free some space or restore the "
                f"file. {self.how_to_resume}"
            ) from error

    def read(self, key: str) -> bytes | None:
        with self._using() as database:
            query = "SELECT value, checksum FROM records WHERE key = ?"
            row = database.execute(query, (key,)).fetchone()
        if row is not None and digest(key, row[0]) != row[1]:
            raise ClusterError(f"The checkpoint {self.path} is damaged. Restore it from a copy.")
        return None if row is None else row[0]

    def keys(self, prefix: str) -> list[str]:
        return self._matching(f"{prefix}*")

    def _matching(self, pattern: str, most: int = -1) -> list[str]:
        with self._using() as database:
            query = "SELECT key FROM records WHERE key GLOB ? LIMIT ?"
            return [key for (key,) in database.execute(query, (pattern, most))]

    def write(self, key: str, value: bytes) -> None:
        self.write_all({key: value})

    def write_all(self, records: Mapping[str, bytes]) -> None:
        """All of them, or none. A file of format 1 stays so until something is added to it."""
        rows = [(key, value, digest(key, value)) for key, value in records.items()]
        with self._using() as database:
            database.execute("BEGIN IMMEDIATE")
            database.executemany("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", rows)
            if database.total_changes:
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            database.execute("COMMIT")

    def reserve(self, size: int) -> None:
        """Grow the file. The pages that a deleted record leaves are used by the next one."""
        with self._using() as database:
            database.execute("BEGIN IMMEDIATE")
            database.execute("INSERT INTO records VALUES ('room', randomblob(?), '')", (size,))
            database.execute("DELETE FROM records WHERE key = 'room'")
            database.execute("COMMIT")

    @contextlib.contextmanager
    def locked(self, key: str, wait: Callable[[], None]) -> Iterator[None]:
        """Keep others from making the call with some key, as :func:`~.lock.locked`."""
        path = self.path.resolve()
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(locked(path.with_name(f"{path.name}-{key[:12]}.lock"), wait))
            except (sqlite3.Error, OSError) as error:
                raise InputError(
                    f"No lock file can be made beside the checkpoint {self.path}: {error}. Use a "
                    "folder that can be written to. Nothing was submitted."
                ) from error
            yield

    @property
    def holds_format_1(self) -> bool:
        return bool(self._matching(_FORMAT_1_CALLS, 1))

    @contextlib.contextmanager
    def claiming(self, key: str) -> Iterator[None]:
        """Count a stored call as this object's own, unless it fails."""
        self._claimed.add(key)
        try:
            yield
        except BaseException:
            self._claimed.discard(key)
            raise

    def unclaimed(self) -> list[str]:
        """The first record of each other call."""
        calls = (*self.keys("given/"), *self._matching(_FORMAT_1_CALLS))
        return [key for key in calls if key not in self._claimed]
