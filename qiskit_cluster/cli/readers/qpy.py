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
"""Every QPY file starts with these bytes."""
_LISTING_LENGTH = 1000
"""A message lists this many characters' worth of circuits, since a sweep may hold thousands."""

# Qiskit's reader trusts the lengths in a file: a damaged one can take all the memory or abort the
# process. So a child process, with its memory capped where the system allows, tries it first.
_TRIAL_SCRIPT = """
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


def load_qpy(data: bytes, path: Path, selector: str | None) -> QuantumCircuit:
    """Load one circuit from the content of a QPY file.

    Args:
        data: The content of the file.
        path: The path of the file, for messages.
        selector: The circuit's name, or its index written as ``1`` or ``[1]``. It may be None if
            the file holds only one circuit.
    """
    try:
        _check_header(data, path)
    except (struct.error, OverflowError):
        raise InputError(f"{path} is a damaged or incomplete QPY file. Save it again.") from None
    trial = subprocess.run(
        [sys.executable, "-P", "-c", _TRIAL_SCRIPT], input=data, capture_output=True, check=False
    )
    if trial.returncode:
        cause = " ".join(trial.stdout.decode(errors="replace").split())
        raise InputError(
            f"Qiskit cannot load the QPY file {path}, which may be damaged"
            + (f": {cause}" if cause else ".")
        )
    circuits = qpy.load(io.BytesIO(data))
    selected = [
        circuit
        for index, circuit in enumerate(circuits)
        if selector in (None, circuit.name, str(index), f"[{index}]")
    ]
    if len(selected) == 1:
        return selected[0]
    listing = ", ".join(
        f"[{index}] {circuit.name!r} ({circuit.num_qubits} qubits)"
        for index, circuit in enumerate(circuits)
    )
    cause = ""
    if selector is not None:
        cause = f", and {selector!r} matches {len(selected) or 'none'} of them"
    raise InputError(
        f"{path} holds {len(circuits)} circuits{cause}. Pick one by its name or its number, as in "
        f"--circuit '[0]': {textwrap.shorten(listing, _LISTING_LENGTH, placeholder=' ...')}"
    )


def _check_header(data: bytes, path: Path) -> None:
    """Refuse a file that is too new, holds no circuits, or starts with too wide a circuit."""
    # The header has the magic bytes, QPY's version, Qiskit's version, and the number of circuits.
    version, num_circuits = struct.unpack_from("!6xB3xQ", data)
    if version > qpy.QPY_VERSION:
        raise InputError(
            f"{path} has QPY version {version}, and this Qiskit reads up to {qpy.QPY_VERSION}. "
            f"Upgrade Qiskit, or save it with qpy.dump(..., version={qpy.QPY_VERSION})."
        )
    if not num_circuits:
        raise InputError(f"{path} holds no circuits.")
    # Successive versions add a byte each to the file's header, and then a table of offsets.
    circuit_offset = 18 + (version >= 5) + (version >= 10)
    if version >= 16:
        (circuit_offset,) = struct.unpack_from("!Q", data, circuit_offset)
    # A circuit's header has fields for its name and its global phase before the two sizes.
    sizes = struct.unpack_from("!5xII" if version >= 2 else "!10xII", data, circuit_offset)
    for size, kind in zip(sizes, ("qubits", "classical bits"), strict=True):
        if size > limits.QUBITS:
            raise InputError(f"{path} has {size:,} {kind}, past the limit of {limits.QUBITS:,}.")
