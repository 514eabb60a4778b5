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
class Expansion:
    """A cut as a weighted sum of products of settings. Each array has one entry a product.

    Attributes:
        weights: Signed weights, whose sizes add up to gamma.
        settings: Axes (product, side).
        signed: Whether the outcome of a measuring port multiplies the shot by +1 or -1.
    """

    weights: FloatArray
    settings: IntArray
    signed: BoolArray


@dataclass(frozen=True)
class CutKind(ABC):
    """A channel written as ``sum(bond[i, j] A_i x B_j)``, with A and B the maps of two ports.

    The channel is the identity on a wire if the second port starts a wire, and otherwise the
    rotation ``exp(-i angle ZZ / 2)`` on two. A wire ignores the angle.

    Attributes:
        name: Of the instruction that marks it.
        commutes_with: The Pauli that the channel commutes with on each wire; none for the identity.
        idle_pair: The pair of events that a port runs if no term needs any.
    """

    name: ClassVar[str]
    ports: ClassVar[tuple[PortKind, PortKind]]
    commutes_with: ClassVar[tuple[int, ...]] = ()
    idle_pair: ClassVar[int] = 0

    @abstractmethod
    def instruction(self, *gate: Any) -> Any:
        """The mark for a circuit, given the gate if it cuts one."""

    @abstractmethod
    def gamma(self, angle: float) -> float:
        """The worst-case factor by which the cut widens the error bar."""

    @abstractmethod
    def bond(self, angle: float) -> FloatArray:
        """Axes (index of the first port, index of the second). Entry (0, 0) is 1."""

    @abstractmethod
    def expansion(self, angle: float) -> Expansion:
        """The same channel, as a sum to draw from."""

    @abstractmethod
    def event_weights(self, angle: float, side: int) -> FloatArray:
        """How much each event of a port can weigh in a value. They add up to about gamma."""

    @abstractmethod
    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """What a light cone sees of the cut: the terms in which each bit of the *reach* is set.

        Sets of terms are integers with one bit a term. Reach 0 is outside the cone.

        Args:
            clashes: Axes (wire, basis): the terms that, evolved back to the cut, may not commute
                with that Pauli. Under the identity are those that act on the wire at all.
        """

    @property
    @abstractmethod
    def masks(self) -> BoolArray:
        """The entries of the bond that can matter to a term, with axes (reach, index, index).

        The others multiply numbers that are exactly zero, so they would add only noise.
        """

    @property
    def key(self) -> tuple[str, ...]:
        """What tells this kind's marks from others in a digest."""
        return (self.name,)

    @property
    def splits_wire(self) -> bool:
        return self.ports[1].starts_wire

    @cached_property
    def can_be_drawn(self) -> bool:
        """Whether it can be sampled beside contracted cuts, where every outcome is a sign."""
        expansion = self.expansion(1.0)
        unsigned = expansion.settings[~expansion.signed].T // 2
        return not any(k.measures[own].any() for k, own in zip(self.ports, unsigned, strict=True))

    def ports_for(self, reaches: Sequence[int]) -> tuple[Port, ...]:
        """The two ports, with only the pairs of events that terms with these reaches need."""
        mask = np.logical_or.reduce(self.masks[list(reaches)])
        needed = (tuple(np.flatnonzero(mask.any(axis=other)[1:]).tolist()) for other in (1, 0))
        return tuple(map(Port, self.ports, (pairs or (self.idle_pair,) for pairs in needed)))
