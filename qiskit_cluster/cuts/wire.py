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
from .ports import measuring_port, preparing_port


class WireKind(CutKind):
    """The cut of a wire. Its ports have the indices (I, X, Y, Z), and it ignores the angle."""

    name = WIRE_MARK
    ports = (
        measuring_port("upstream", ROTATIONS, [X, Y, Z]),
        preparing_port("downstream", ROTATIONS[[X, Y, Z]]),
    )
    idle_pair = 2  # Z needs no gate.
    key = ()  # As in checkpoint format 1.

    def instruction(self, *gate: Any) -> CutWire:
        """Return the ``CutWire`` that marks a wire."""
        return CutWire()

    def gamma(self, angle: float = 0) -> float:
        """Return 4, the sum of the sizes of the expansion's weights."""
        return 4.0

    def bond(self, angle: float = 0) -> FloatArray:
        """Return the identity matrix, since each Pauli that is measured is prepared again."""
        return np.eye(4)

    def expansion(self, angle: float = 0) -> Expansion:
        """Return eight products of size 1/2. The first two stand for I, and ignore the outcome."""
        settings = [(4, 4), (4, 5), (0, 0), (0, 1), (2, 2), (2, 3), (4, 4), (4, 5)]
        weights = np.array([1, 1, 1, -1, 1, -1, 1, -1]) / 2
        return Expansion(weights, np.array(settings), signed=np.arange(8) >= 2)

    def event_weights(self, angle: float, side: int) -> FloatArray:
        """Return an equal share of gamma for each of a port's six events."""
        return np.full(6, self.gamma() / 6)

    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Return the terms that may have an X, a Y and a Z component on the wire.

        Each of these components fails to commute with both of the other two Paulis.
        """
        (clash,) = clashes
        return clash[Y] & clash[Z], clash[X] & clash[Z], clash[X] & clash[Y]

    @property
    def masks(self) -> BoolArray:
        """The entries of the bond that matter at each reach: I, and the Paulis in the reach."""
        has_pauli = np.arange(8)[:, None] >> np.arange(3) & 1
        return np.insert(has_pauli, 0, 1, axis=1)[:, :, None] * np.eye(4) != 0


WIRE = WireKind()
