"""What the user gave in a call, which is its key in a checkpoint, and how two calls differ."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...calls.setup import Setup
from ...common.cache import digest
from ...options import ClusterOptions
from ...problem.inputs import EstimatorInput, Snapshot
from .fingerprint import fingerprint, rounded

Given = dict[str, Any]
"""JSON under names that a user would know. What is left at its default has no entry, so that a new
option changes no key."""

_OPTIONS = (
    "seed",
    "max_bias",
    "light_cone",
    "reuse_qubits",
    "mid_circuit_measurement",
    "adaptive",
    "confidence",
    "cut_long_range",
    "initial_layout",
)
"""Those that decide which shots are wanted. The limits on shots may change between attempts."""
_DIGESTED = ("circuit", "observables", "parameter values", "noise model")
_LISTED = 4


def circuit_given(snapshot: Snapshot) -> Given:
    return {"circuit": fingerprint(snapshot), "parameter values": digest(rounded(snapshot.values))}


def estimator_given(pub: EstimatorInput, default_shots: int | None) -> Given:
    assert pub.terms is not None
    matrix = pub.terms.coefficients
    places = (matrix.indices, matrix.indptr, pub.rows, pub.observables)
    numbers = [rounded(matrix.data), rounded(pub.terms.constants)]
    return circuit_given(pub.snapshot) | {
        "observables": digest(pub.terms.terms, *numbers, *(np.int64(own) for own in places)),
        "precision": pub.precision,
        "default_shots": default_shots if pub.precision is None else None,
    }


def call_given(setup: Setup, own: Given, pubs: Sequence[Given]) -> Given:
    """All of a call, from what its method and each of its PUBs were given."""
    options, devices = setup.options, setup.devices
    given = own | {
        name: value
        for name in _OPTIONS
        if (value := getattr(options, name)) != getattr(ClusterOptions, name)
    }
    given |= {
        "max_qubits": setup.max_qubits,
        "backend": ", ".join(device.name for device in devices) or "the built-in simulator",
        "noise model": [model for device in devices for model in device.noise()] or None,
        "number of PUBs": len(pubs),
    }
    for device in devices:
        given |= device.given
    given |= {f"PUB {n}'s {name}": x for n, pub in enumerate(pubs) for name, x in pub.items()}
    given = {name: value for name, value in given.items() if value is not None}
    return json.loads(json.dumps(given, sort_keys=True, default=lambda number: number.item()))


def difference(given: Given, others: Iterable[Given]) -> str:
    """How a call differs from the nearest of some others, as a sentence."""

    def differing(other: Given) -> list[str]:
        return [name for name in {**given, **other} if given.get(name) != other.get(name)]

    nearest = min(others, key=lambda other: len(differing(other)))
    parts = [
        name
        if name.endswith(_DIGESTED)
        else f"{name} ({given.get(name, 'not set')} here, {nearest.get(name, 'not set')} there)"
        for name in differing(nearest)
    ]
    if not parts:
        return "It holds the same call, but fewer times than this object has now made it."
    more = f", and {len(parts) - _LISTED} more" if len(parts) > _LISTED else ""
    return f"The nearest call that it holds differs in: {', '.join(parts[:_LISTED])}{more}."
