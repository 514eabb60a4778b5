"""Typical noise figures of a device, from its calibration, for quotes and forecasts."""

from __future__ import annotations

import statistics

from qiskit.providers import BackendV2


def idle_loss(backend: BackendV2 | None) -> float:
    """The time to read and reset a qubit over T2, or 0 if the backend does not say."""
    if backend is None:
        return 0.0
    t2 = _median([own and own.t2 for own in backend.target.qubit_properties or ()])
    wait = sum(_typical(backend, name, "duration") for name in ("measure", "reset"))
    return wait / t2 if t2 else 0.0


def readout_error(backend: BackendV2 | None) -> float:
    return 0.0 if backend is None else _typical(backend, "measure", "error")


def _typical(backend: BackendV2, instruction: str, name: str) -> float:
    known = backend.target.get(instruction, {}).values()
    return _median([own and getattr(own, name) for own in known])


def _median(values: list[float | None]) -> float:
    return statistics.median([value for value in values if value] or [0.0])
