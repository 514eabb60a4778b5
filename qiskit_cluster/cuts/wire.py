"""The wire cut of the paper's Lemma 1: ``rho = sum(tr(P rho) P / 2)`` over I, X, Y and Z.

The upstream port measures X, Y or Z. The downstream one prepares one of their six eigenstates.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.arrays import BoolArray, FloatArray
from ..common.letters import ROTATIONS, X, Y, Z
from .instructions import WIRE_MARK, CutWire
from .kind import CutKind, Expansion
from .ports import measuring, preparing


class WireKind(CutKind):
    name = WIRE_MARK
    ports = (
        measuring("upstream", ROTATIONS, [X, Y, Z]),
        preparing("downstream", ROTATIONS[[X, Y, Z]]),
    )
    idle_pair = 2  # Z needs no gate.
    key = ()  # As in checkpoint format 1.

    def instruction(self, *gate: Any) -> CutWire:
        return CutWire()

    def gamma(self, angle: float = 0) -> float:
        return 4.0

    def bond(self, angle: float = 0) -> FloatArray:
        return np.eye(4)

    def expansion(self, angle: float = 0) -> Expansion:
        """Eight products of weight 1/2. The first two stand for I, and ignore the outcome."""
        settings = [(4, 4), (4, 5), (0, 0), (0, 1), (2, 2), (2, 3), (4, 4), (4, 5)]
        weights = np.array([1, 1, 1, -1, 1, -1, 1, -1]) / 2
        return Expansion(weights, np.array(settings), np.arange(8) >= 2)

    def event_weights(self, angle: float, side: int) -> FloatArray:
        return np.full(6, self.gamma() / 6)

    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Bits 0, 1 and 2 are an X, a Y and a Z component, each at odds with the other two."""
        (clash,) = clashes
        return clash[Y] & clash[Z], clash[X] & clash[Z], clash[X] & clash[Y]

    @property
    def masks(self) -> BoolArray:
        bits = np.arange(8)[:, None] >> np.arange(3) & 1
        return np.insert(bits, 0, 1, axis=1)[:, :, None] * np.eye(4) != 0


WIRE = WireKind()
