"""Typical noise figures of a device, from its calibration, for quotes and forecasts."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable

from qiskit.providers import BackendV2

_USED = 0.85
"""The share of a device that placement picks from. A small one has no bad qubit to spare."""


def idle_loss(backend: BackendV2 | None) -> float:
    """The time to read and reset a qubit over T2, or 0 if the backend does not say."""
    if backend is None:
        return 0.0
    t2 = _median(own and own.t2 for own in backend.target.qubit_properties or ())
    wait = sum(_median(_figures(backend, name, "duration")) for name in ("measure", "reset"))
    return wait / t2 if t2 else 0.0


def error_rates(backend: BackendV2 | None) -> tuple[float, float]:
    """Of a measurement and of a two-qubit gate. The worst qubits in use weigh most on the shots."""
    if backend is None:
        return 0.0, 0.0
    target, errors = backend.target, sorted(_figures(backend, "measure", "error")) or [0.0]
    used = errors[: math.ceil(_USED * len(errors))]
    pairs = (name for name in target if len(next(iter(target[name]), None) or ()) == 2)
    gate = _median(error for name in pairs for error in _figures(backend, name, "error"))
    return math.hypot(*used) / math.sqrt(len(used)), gate


def _figures(backend: BackendV2, instruction: str, name: str) -> list[float]:
    known = backend.target.get(instruction, {}).values()
    return [figure for own in known if (figure := getattr(own, name, None))]


def _median(values: Iterable[float | None]) -> float:
    return statistics.median([value for value in values if value] or [0.0])
