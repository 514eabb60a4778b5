"""Load a circuit from QPY."""

import io
import struct
import subprocess
import sys
from pathlib import Path

from qiskit import QuantumCircuit, qpy

from qiskit_cluster.common import limits
from qiskit_cluster.errors import InputError

MAGIC = b"QISKIT"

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


def load_qpy(data: bytes, path: Path) -> QuantumCircuit:
    """Load the one circuit in a QPY file."""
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
    return qpy.load(io.BytesIO(data))[0]


def _check_header(data: bytes, path: Path) -> None:
    version, count = struct.unpack_from("!6xB3xQ", data)
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"{path} has QPY version {version}, and this Qiskit reads up to {qpy.QPY_VERSION}. "
            f"Upgrade Qiskit, or save it with qpy.dump(..., version={qpy.QPY_VERSION})."
        )
    if count != 1:
        raise InputError(f"{path} holds {count} circuits. Save the one to run in its own file.")
    # Successive versions add a byte each to the file's header, and then a table of offsets.
    start = 18 + (version >= 5) + (version >= 10)
    if version >= 16:
        (start,) = struct.unpack_from("!Q", data, start)
    sizes = struct.unpack_from("!5xII" if version >= 2 else "!10xII", data, start)
    for size, kind in zip(sizes, ("qubits", "classical bits"), strict=True):
        if size > limits.QUBITS:
            raise InputError(f"{path} has {size:,} {kind}, past the limit of {limits.QUBITS:,}.")
