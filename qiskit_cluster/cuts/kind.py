"""What a kind of cut must say about itself. All other code asks this object."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..common.arrays import BoolArray, FloatArray, IntArray
from .ports import Port, PortKind


@dataclass(frozen=True)
class Chain:
    """Makes a cut's draw depend on those of the cuts before it that have the same number.

    Attributes:
        start: The state before the first of them.
        chances: Axes (state, product).
        after: The next state, with the same axes.
    """

    number: int
    start: int
    chances: FloatArray
    after: IntArray


@dataclass(frozen=True)
class Expansion:
    """A cut as a weighted sum of products of settings. Each array has one entry a product.

    Attributes:
        weights: Signed weights, whose sizes add up to gamma.
        settings: Axes (product, side).
        signed: Whether the outcome of a measuring port multiplies the shot by +1 or -1.
        chain: If given, it has the chances, and the weights give only the signs and gamma.
    """

    weights: FloatArray
    settings: IntArray
    signed: BoolArray
    chain: Chain | None = None


@dataclass(frozen=True)
class Form(ABC):
    """How a cut is run: as ``sum(bond[i, j] A_i x B_j)``, with A and B the maps of two ports.

    A form that is only ever drawn needs no bond, and one that is never drawn no expansion.

    Attributes:
        name: As checkpoints hold it.
        idle_pair: The pair of events that a port runs if no term needs any.
    """

    name: ClassVar[str]
    ports: ClassVar[tuple[PortKind, PortKind]]
    idle_pair: ClassVar[int] = 0

    @abstractmethod
    def gamma(self, angle: float) -> float:
        """The worst-case factor by which the cut widens the error bar."""

    def bond(self, angle: float) -> FloatArray:
        """Axes (index of the first port, index of the second). Entry (0, 0) is 1."""
        raise TypeError(f"A {self.name} cut is not contracted.")

    def event_weights(self, angle: float, side: int) -> FloatArray:
        """How much each event of a port can weigh in a value. They add up to about gamma."""
        raise TypeError(f"A {self.name} cut is not contracted.")

    @property
    def masks(self) -> BoolArray:
        """The entries of the bond that can matter to a term, with axes (reach, index, index).

        The others multiply numbers that are exactly zero, so they would add only noise.
        """
        raise TypeError(f"A {self.name} cut is not contracted.")

    def expansion(self, angle: float) -> Expansion:
        """The same channel, as a sum to draw from."""
        raise TypeError(f"A {self.name} cut is not drawn on its own.")

    def expansions(self, angles: Sequence[float], chain: int) -> list[Expansion]:
        """Of cuts that are drawn together, of which this is the last."""
        return [self.expansion(angle) for angle in angles]

    @property
    def splits_wire(self) -> bool:
        return self.ports[1].starts_wire

    def ports_for(self, reaches: Sequence[int]) -> tuple[Port, ...]:
        """The two ports, with only the pairs of events that terms with these reaches need."""
        mask = np.logical_or.reduce(self.masks[list(reaches)])
        needed = (tuple(np.flatnonzero(mask.any(axis=other)[1:]).tolist()) for other in (1, 0))
        return tuple(map(Port, self.ports, (pairs or (self.idle_pair,) for pairs in needed)))


class CutKind(Form):
    """A cut that can be marked, in its usual form, which has both a bond and an expansion.

    The channel is the identity on a wire if the second port starts a wire, and otherwise the
    rotation ``exp(-i angle ZZ / 2)`` on two. A wire ignores the angle.

    Attributes:
        name: Of the instruction that marks it.
        commutes_with: The Pauli that the channel commutes with on each wire; none for the identity.
    """

    commutes_with: ClassVar[tuple[int, ...]] = ()

    @abstractmethod
    def instruction(self, *gate: Any) -> Any:
        """The mark for a circuit, given the gate if it cuts one."""

    @abstractmethod
    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """What a light cone sees of the cut: the terms in which each bit of the *reach* is set.

        Sets of terms are integers with one bit a term. Reach 0 is outside the cone.

        Args:
            clashes: Axes (wire, basis): the terms that, evolved back to the cut, may not commute
                with that Pauli. Under the identity are those that act on the wire at all.
        """

    @property
    def key(self) -> tuple[str, ...]:
        """What tells this kind's marks from others in a digest."""
        return (self.name,)

    @cached_property
    def can_be_drawn(self) -> bool:
        """Whether it can be sampled beside contracted cuts, where every outcome is a sign."""
        expansion = self.expansion(1.0)
        unsigned = expansion.settings[~expansion.signed].T // 2
        return not any(k.measures[own].any() for k, own in zip(self.ports, unsigned, strict=True))
