"""The joint cut of many gates between two fragments, at any times.

It follows Harrow and Lowe (arXiv:2403.01018), and Schmitt, Piveteau and Sutter (arXiv:2312.11638).
Gate j is ``cos(t/2) II - i sin(t/2) ZZ``. A draw picks one of the two at every gate for the ket,
and again for the bra, each by its size. With a and b the fragments' ``<bra|O|ket>`` and ``i^p`` the
phase of the picks, the value is a mean of ``Re(i^p a b)``, which is two products of real or
imaginary parts. Where ket and bra agree, it is a single product, so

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
from .kind import Chain, CutForm, Expansion
from .ports import PortKind, measuring_port

_KET, _BRA = np.arange(4) % 2, np.arange(4) // 2
"""Whether each of a member's settings has a Z in the ket, and in the bra."""
_AGREED = 4
"""The state of a draw while ket and bra agree. Once they differ, the state is p modulo 4."""
_CLOSING_SETTINGS = np.array([(0, 0), (2, 2), (0, 2), (2, 0)] * 2)
"""The closing's products, with axes (product, side). 0 reads a real part and 2 an imaginary one."""
_CLOSING_SIGNS = np.repeat([1, -1], 4)
"""The sign of each of the closing's products."""
_PRODUCTS_BY_STATE = [(0, 5), (6, 7), (1, 4), (2, 3), (0,)]
"""For each state of a draw, the closing's products that make up ``Re(i^p a b)``."""


def _steered_port() -> PortKind:
    """Return a member's port, which applies the bra's Z if the spare is 0 and the ket's if 1."""
    # Axes (setting, basis state of the wire and the spare).
    diagonals = np.stack([_BRA**0, (-1) ** _BRA, _KET**0, (-1) ** _KET], axis=1).astype(complex)
    return PortKind(
        "steered",
        gates=diagonals[:, :, None] * np.eye(4),
        options=np.arange(4),
        measures=np.zeros(2, dtype=bool),
        amplitudes=diagonals,
        angles=np.pi * np.stack([_BRA, _KET ^ _BRA], axis=1),
    )


class MemberForm(CutForm):
    """One gate of a joint cut. It is only ever drawn, together with the closing."""

    name = "joint"
    ports = (_steered_port(),) * 2
    must_be_sampled = True
    num_added_gates = 4  # The controlled phase at each end takes two.

    def gamma(self, angle: float) -> float:
        """Return ``1 + |sin(angle)|``, the gate's factor in the gamma of the joint cut."""
        return 1 + abs(math.sin(angle))

    def gamma_from_separate(self, separate_gamma: float) -> float:
        """Return a gate's gamma as a member, given its gamma ``1 + 2 |sin t|`` when cut alone.

        Unlike :meth:`gamma`, this needs no angle, so it serves for an unbound angle at its worst.
        """
        return (separate_gamma + 1) / 2

    def separate_gamma(self, gamma: float) -> float:
        """Return a member's gamma when cut alone, which undoes :meth:`gamma_from_separate`."""
        return 2 * gamma - 1


class ClosingForm(CutForm):
    """The end of a joint cut, which measures each of the two spare qubits in X or Y."""

    name = "closing"
    ports = (measuring_port("spare", ROTATIONS, [X, Y]),) * 2
    must_be_sampled = True

    def gamma(self, angle: float) -> float:
        """Return an upper bound on the closing's gamma, which :func:`closing_gamma` has exactly."""
        return 2.0

    def expansions(self, angles: Sequence[float], chain: int) -> list[Expansion]:
        """Return the expansions of a whole joint cut: each member's, and last the closing's.

        While ket and bra agree, a pick's chance is its size times the gamma that it leaves for the
        later picks. So every draw has the same size, gamma.

        Args:
            angles: The angle of each member, and last one for the closing, which means nothing.
            chain: The number of the chain that links their draws.
        """
        # Entry j is the product of gamma over member j and all later ones.
        gammas_from = np.cumprod([1.0, *map(MEMBER.gamma, angles[-2::-1])])[::-1]
        members = [
            _member_expansion(angle, later_gamma, chain)
            for angle, later_gamma in zip(angles[:-1], gammas_from[1:], strict=True)
        ]
        chances = np.array(
            [np.isin(np.arange(8), products) / len(products) for products in _PRODUCTS_BY_STATE]
        )
        closing = Expansion(
            weights=_CLOSING_SIGNS * closing_gamma(gammas_from[0]) / 8,
            settings=_CLOSING_SETTINGS,
            signed=np.ones(8, dtype=bool),
            chain=Chain(chain, _AGREED, chances, after=np.zeros((5, 8), dtype=int)),
        )
        return [*members, closing]


def closing_gamma(members_gamma: float) -> float:
    """Return the factor by which the closing multiplies the product of the members' gamma."""
    return 2 - 1 / members_gamma


def _member_expansion(angle: float, later_gamma: float, chain: int) -> Expansion:
    """Return the four picks of II or ZZ for the ket and the bra at one gate.

    Args:
        angle: The angle of the gate.
        later_gamma: The product of gamma over the later members.
        chain: The number of the chain that links the draws of the joint cut.
    """
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    amplitudes = np.abs([cos, sin])
    sizes = amplitudes[_KET] * amplitudes[_BRA]
    agree = _KET == _BRA
    # Axes (state, pick), as for the next states.
    odds = np.array([sizes] * 4 + [sizes * (2 * later_gamma - agree)])
    quarter_turns = (_BRA - _KET) * (1 if cos * sin > 0 else -1)
    next_states = (np.arange(5)[:, None] + quarter_turns) % 4
    next_states[_AGREED, agree] = _AGREED
    return Expansion(
        weights=sizes,
        settings=np.repeat(np.arange(4)[:, None], 2, axis=1),
        signed=np.zeros(4, bool),
        chain=Chain(chain, _AGREED, odds / odds.sum(axis=1, keepdims=True), next_states),
    )


MEMBER = MemberForm()
CLOSING = ClosingForm()
