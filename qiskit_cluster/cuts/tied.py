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
from .kind import CutForm
from .ports import Port, PortKind

_OUTCOMES = np.arange(5) > 0
"""Whether each pair of events is the two outcomes of a measurement, at either port."""


def _tied_port(name: str, quarter_turns: list[int], measured_pairs: list[int]) -> PortKind:
    """Return one of the two kinds of port of a tied cut.

    Args:
        name: The name of the kind.
        quarter_turns: The angle of ``rz`` in each of the ten events, in units of pi/2.
        measured_pairs: The pairs of events in which this port is the one that measures.
    """
    angles = np.pi / 2 * np.array(quarter_turns)
    phases = np.exp(0.5j * np.outer(angles, [-1, 1]))
    return PortKind(
        name,
        gates=phases[:, :, None] * np.eye(2, dtype=complex),
        options=np.arange(10),
        measures=np.isin(np.arange(5), measured_pairs),
        amplitudes=phases,
        angles=angles,
        outcomes=_OUTCOMES,
    )


class TiedForm(CutForm):
    """A gate cut whose two ports are set together. It is only ever contracted."""

    name = "tied"
    ports = (
        replace(_tied_port("leading", [0, 2, 0, 0, 0, 0, 1, 1, 3, 3], [1, 2]), sums=(0,)),
        replace(_tied_port("following", [0, 2, 1, 1, 3, 3, 0, 0, 0, 0], [3, 4]), follows=True),
    )

    def gamma(self, angle: float) -> float:
        """Return ``1 + 2 |sin(angle)|``, as for any gate cut."""
        return 1 + 2 * abs(math.sin(angle))

    def extra_variance(self, gamma: float) -> float:
        """Return gamma, since no other fragment's tensor averages over this cut's settings."""
        return gamma

    def bond(self, angle: float) -> FloatArray:
        """Return the weights of the leading port's seven indices, as a single column."""
        half_sin = math.sin(angle) / 2
        return np.array([[1, math.cos(angle), half_sin, -half_sin, half_sin, -half_sin, 1]]).T

    def event_weights(self, angle: float, side: int) -> FloatArray:
        """Return the weights of the ten events, with none below an outcome's and none quite 0."""
        cos, sin = math.cos(angle), abs(math.sin(angle))
        return np.maximum([1 + cos, 1 - cos, *[sin / 2] * 8], sin / 2 + 1e-9) / 2

    @property
    def masks(self) -> BoolArray:
        """The entries of the bond that matter at each of the four reaches of a gate cut.

        An ``rz`` does nothing on a qubit where a term is diagonal.
        """
        # Whether a term of each reach may be off-diagonal on the first qubit, and on the second.
        first, second = np.arange(4) % 2 > 0, np.arange(4) > 1
        reached = first | second
        return np.stack([~reached, reached, second, second, first, first, reached], 1)[..., None]

    def ports_for(self, reaches: Sequence[int]) -> tuple[Port, ...]:
        """Return the two ports, both with the pairs of events that terms of these reaches need."""
        is_needed = np.logical_or.reduce(self.masks[list(reaches)])[1:6, 0]
        pairs = tuple(np.flatnonzero(is_needed).tolist()) or (0,)
        return tuple(Port(kind, pairs) for kind in self.ports)


TIED = TiedForm()
