"""The joint cut of many gates between two fragments, at any times.

It follows Harrow and Lowe (arXiv:2403.01018), and Schmitt, Piveteau and Sutter (arXiv:2312.11638).
Gate j is ``cos(t/2) II - i sin(t/2) ZZ``. A draw picks one of the two at every gate for the ket,
and again for the bra, each by its size. With a and b the fragments' ``<bra|O|ket>`` and ``i^p`` the
phase of the picks, the value is a mean of ``Re(i^p a b)``, which is two products of real or
imaginary parts. It is one where ket and bra agree, so

    gamma = 2 prod(1 + |sin t|) - 1.

Each fragment has a spare qubit in +. It steers the ket's Z gates from 1 and the bra's from 0, and
is at last measured in X for the real part or in Y for the imaginary one. So a joint cut is one
sampled cut for each gate, its *members*, and a *closing* one between the spare qubits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..common.letters import ROTATIONS, X, Y
from .kind import Chain, Expansion, Form
from .ports import PortKind, measuring

_KET, _BRA = np.arange(4) % 2, np.arange(4) // 2
"""Whether each of a member's settings has a Z in the ket, and in the bra."""
_AGREED = 4
"""The state of a draw while ket and bra agree. Once they differ, it is p."""
_PARTS = np.array([(0, 0), (2, 2), (0, 2), (2, 0)] * 2)
_SIGNS = np.repeat([1, -1], 4)
_PRODUCTS = [(0, 5), (6, 7), (1, 4), (2, 3), (0,)]
"""For each state, which of those pairs of parts and signs make up ``Re(i^p a b)``."""


def _steered() -> PortKind:
    diagonals = np.stack([_BRA**0, (-1) ** _BRA, _KET**0, (-1) ** _KET], axis=1).astype(complex)
    angles = np.pi * np.stack([_BRA, _KET ^ _BRA], axis=1)
    gates, never = diagonals[:, :, None] * np.eye(4), np.zeros(2, dtype=bool)
    return PortKind("steered", gates, np.arange(4), never, diagonals, angles)


class MemberForm(Form):
    name = "joint"
    ports = (_steered(),) * 2

    def gamma(self, angle: float) -> float:
        return 1 + abs(math.sin(angle))


class ClosingForm(Form):
    name = "closing"
    ports = (measuring("spare", ROTATIONS, [X, Y]),) * 2

    def gamma(self, angle: float) -> float:
        """At most; :func:`closing_gamma` is exact."""
        return 2.0

    def expansions(self, angles: Sequence[float], chain: int) -> list[Expansion]:
        """Of a whole joint cut. The last angle is this one's own, and means nothing.

        While ket and bra agree, a pick's chance is its size times the gamma that it leaves for the
        rest. So every draw has the same size, gamma.
        """
        rests = np.cumprod([1.0, *map(MEMBER.gamma, angles[-2::-1])])[::-1]
        found = [_member(*own, chain) for own in zip(angles[:-1], rests[1:], strict=True)]
        chances = np.array([np.isin(np.arange(8), own) / len(own) for own in _PRODUCTS])
        weights, last = _SIGNS * closing_gamma(rests[0]) / 8, np.zeros((5, 8), dtype=int)
        steps = Chain(chain, _AGREED, chances, last)
        return [*found, Expansion(weights, _PARTS, np.ones(8, dtype=bool), steps)]


def closing_gamma(members: float) -> float:
    """What the closing adds to the product of the members' gamma."""
    return 2 - 1 / members


def _member(angle: float, rest: float, chain: int) -> Expansion:
    """Args: ``rest``, the product of gamma over the later members."""
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    picks, agree = np.abs([cos, sin]), _KET == _BRA
    sizes = picks[_KET] * picks[_BRA]
    chances = np.array([sizes] * 4 + [sizes * (2 * rest - agree)])
    turns = (_BRA - _KET) * (1 if cos * sin > 0 else -1)
    after = (np.arange(5)[:, None] + turns) % 4
    after[_AGREED, agree] = _AGREED
    steps = Chain(chain, _AGREED, chances / chances.sum(axis=1, keepdims=True), after)
    return Expansion(sizes, np.repeat(np.arange(4)[:, None], 2, axis=1), np.zeros(4, bool), steps)


MEMBER, CLOSING = MemberForm(), ClosingForm()
