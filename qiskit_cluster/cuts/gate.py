"""The gate cut: ``exp(-i t ZZ / 2)`` is ``DD + EE + cos t (DE + ED) + sin t (MC + CM)``.

Both ports have the indices (D, E, C, M). D dephases. E is half the difference of ``rz(0)`` and
``rz(pi)``, and C of ``rz(pi/2)`` and ``rz(3 pi/2)``. M measures Z, with the outcome as a sign.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.arrays import BoolArray, FloatArray
from ..common.letters import Z
from .instructions import GATE_MARK, CutGate
from .kind import CutKind, Expansion
from .ports import rotating_port


class GateKind(CutKind):
    """The cut of a ZZ rotation.

    At each port, the settings 0 to 3 are ``rz`` by 0, pi, pi/2 and 3 pi/2. Setting 4 measures Z.
    """

    name = GATE_MARK
    ports = (rotating_port("gate", np.pi * np.array([0, 1, 0.5, 1.5])),) * 2
    commutes_with = (Z, Z)
    key = ()  # As in checkpoint format 1.

    def instruction(self, *gate: Any) -> CutGate:
        """Return the ``CutGate`` that marks a gate."""
        return CutGate(*gate)

    def gamma(self, angle: float) -> float:
        """Return ``1 + 2 |sin(angle)|``."""
        return 1 + 2 * abs(math.sin(angle))

    def bond(self, angle: float) -> FloatArray:
        """Return the weight of each product of two of the indices (D, E, C, M)."""
        cos, sin = math.cos(angle), math.sin(angle)
        return np.array([[1, cos, 0, 0], [cos, 1, 0, 0], [0, 0, 0, sin], [0, 0, sin, 0]])

    def expansion(self, angle: float) -> Expansion:
        """Return six products: II, ZZ, and four of a measurement with a quarter turn."""
        settings = [(0, 0), (1, 1), (4, 2), (4, 3), (2, 4), (3, 4)]
        cos, sin = math.cos(angle), math.sin(angle)
        weights = np.array([1 + cos, 1 - cos, sin, -sin, sin, -sin]) / 2
        return Expansion(weights, np.array(settings), signed=np.arange(6) >= 2)

    def event_weights(self, angle: float, side: int) -> FloatArray:
        """Return the expansion's weights, with none below the measurement's and none quite 0."""
        cos, sin = math.cos(angle), abs(math.sin(angle))
        return np.maximum([1 + cos, 1 - cos, sin, sin, sin, sin], sin + 1e-9) / 2

    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Return the terms that may not be diagonal on the first qubit, and those on the second."""
        return tuple(clash[Z] for clash in clashes)

    @property
    def masks(self) -> BoolArray:
        """The entries of the bond that matter at each reach. E and C vanish on what is diagonal."""
        # Axes (reach, side).
        is_off_diagonal = np.arange(4)[:, None] >> np.arange(2) & 1
        is_e_or_c = [False, True, True, False]
        # Axes (reach, index).
        first, second = (np.where(is_e_or_c, is_off_diagonal[:, [side]], 1) for side in (0, 1))
        # At an angle of 1, the bond is 0 only where it is so at every angle.
        return first[:, :, None] * second[:, None, :] * self.bond(1.0) != 0


GATE = GateKind()
