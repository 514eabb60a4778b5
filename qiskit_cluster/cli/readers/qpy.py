"""Load a circuit from QPY."""

import io
import struct
import subprocess
import sys
import textwrap
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

MAGIC = b"QISKIT"
_LISTING_LENGTH = 1000
"""A message lists this many characters' worth of circuits, since a sweep may hold thousands."""

# Qiskit's reader trusts the lengths in a file: a damaged one can take all the memory or abort the
# process. So a child process, with its memory capped where the system allows, tries it first.
_TRIAL = """
import contextlib, io, sys
from qiskit import qpy
data = sys.stdin.buffer.read()
with contextlib.suppress(ImportError, OSError, ValueError):
    import resource
    with open("/proc/self/statm") as sizes:
        used = int(sizes.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30 + 64 * len(data),) * 2)
try:
    qpy.load(io.BytesIO(data))
except Exception as error:
    print(ascii(getattr(error, "message", str(error)))[1:-1][:200])
    sys.exit(1)
"""


def load_qpy(data: bytes, path: Path, choice: str | None) -> QuantumCircuit:
    """Load the circuit that has the chosen name or number, or else the file's only circuit."""
    try:
        _check_header(data, path)
    except (struct.error, OverflowError):
        raise InputError(f"{path} is a damaged or incomplete QPY file. Save it again.") from None
    trial = subprocess.run(
        [sys.executable, "-P", "-c", _TRIAL], input=data, capture_output=True, check=False
    )
    if trial.returncode:
        cause = " ".join(trial.stdout.decode(errors="replace").split())
        raise InputError(
            f"Qiskit cannot load the QPY file {path}, which may be damaged"
            + (f": {cause}" if cause else ".")
        )
    circuits = qpy.load(io.BytesIO(data))
    found = [c for n, c in enumerate(circuits) if choice in (None, c.name, str(n), f"[{n}]")]
    if len(found) == 1:
        return found[0]
    listing = ", ".join(f"[{n}] {c.name!r} ({c.num_qubits} qubits)" for n, c in enumerate(circuits))
    cause = "" if choice is None else f", and {choice!r} matches {len(found) or 'none'} of them"
    raise InputError(
        f"{path} holds {len(circuits)} circuits{cause}. Pick one by its name or its number, as in "
        f"--circuit '[0]': {textwrap.shorten(listing, _LISTING_LENGTH, placeholder=' ...')}"
    )


def _check_header(data: bytes, path: Path) -> None:
    version, count = struct.unpack_from("!6xB3xQ", data)
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"{path} has QPY version {version}, and this Qiskit reads up to {qpy.QPY_VERSION}. "
            f"Upgrade Qiskit, or save it with qpy.dump(..., version={qpy.QPY_VERSION})."
        )
    if not count:
        raise InputError(f"{path} holds no circuits.")
    # Successive versions add a byte each to the file's header, and then a table of offsets.
    start = 18 + (version >= 5) + (version >= 10)
    if version >= 16:
        (start,) = struct.unpack_from("!Q", data, start)
    sizes = struct.unpack_from("!5xII" if version >= 2 else "!10xII", data, start)
    for size, kind in zip(sizes, ("qubits", "classical bits"), strict=True):
        if size > limits.QUBITS:
            raise InputError(f"{path} has {size:,} {kind}, past the limit of {limits.QUBITS:,}.")
