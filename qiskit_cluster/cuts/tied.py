"""The gate cut with both ends in one fragment, which runs only the six products of its expansion.

The two ports have their settings together, so the first holds the tensor's whole axis and the
second *follows* it. The pairs of events are ``II`` and ``ZZ``; then the outcomes of a measurement
on the first qubit, with ``rz(pi/2)`` on the second and again with ``rz(3 pi/2)``; then the same the
other way round. A last index is the mean of ``II`` and ``ZZ``. Index 0 pools all the pairs, and is
right only for a term that the cut cannot affect.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import BoolArray, FloatArray
from .kind import Form
from .ports import Port, PortKind

_OUTCOMES = np.arange(5) > 0


def _port(name: str, quarters: list[int], measures: list[int]) -> PortKind:
    angles = np.pi / 2 * np.array(quarters)
    phases = np.exp(0.5j * np.outer(angles, [-1, 1]))
    gates, flags = phases[:, :, None] * np.eye(2, dtype=complex), np.isin(np.arange(5), measures)
    return PortKind(name, gates, np.arange(10), flags, phases, angles, outcomes=_OUTCOMES)


class TiedForm(Form):
    name = "tied"
    ports = (
        replace(_port("leading", [0, 2, 0, 0, 0, 0, 1, 1, 3, 3], [1, 2]), sums=(0,)),
        replace(_port("following", [0, 2, 1, 1, 3, 3, 0, 0, 0, 0], [3, 4]), follows=True),
    )

    def gamma(self, angle: float) -> float:
        return 1 + 2 * abs(math.sin(angle))

    def bond(self, angle: float) -> FloatArray:
        half = math.sin(angle) / 2
        return np.array([[1, math.cos(angle), half, -half, half, -half, 1]]).T

    def event_weights(self, angle: float, side: int) -> FloatArray:
        cos, sin = math.cos(angle), abs(math.sin(angle))
        return np.maximum([1 + cos, 1 - cos, *[sin / 2] * 8], sin / 2 + 1e-9) / 2

    @property
    def masks(self) -> BoolArray:
        """For the reaches of a gate cut. A turn does nothing where a term is diagonal."""
        first, second = np.arange(4) % 2 > 0, np.arange(4) > 1
        reached = first | second
        return np.stack([~reached, reached, second, second, first, first, reached], 1)[..., None]

    def ports_for(self, reaches: Sequence[int]) -> tuple[Port, ...]:
        needed = np.logical_or.reduce(self.masks[list(reaches)])[1:6, 0]
        pairs = tuple(np.flatnonzero(needed).tolist()) or (0,)
        return tuple(Port(kind, pairs) for kind in self.ports)


TIED = TiedForm()
