"""The first release, taken from git's history, to be measured beside this one."""

import contextlib
import io
import subprocess
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from .settings import Skip
from .worker import ROOT

_COMMIT = "af3b207"


@contextlib.contextmanager
def first_release() -> Iterator[Path]:
    """A folder that holds its package."""
    command = ["git", "archive", "--format=zip", _COMMIT, "qiskit_cluster"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise Skip(f"it needs a clone that has the commit {_COMMIT}") from None
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder)
