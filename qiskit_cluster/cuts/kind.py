"""The interface that each kind of cut implements, and through which all other code uses it."""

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
    """One step of a Markov chain, which makes a cut's draw depend on those of the cuts before it.

    Attributes:
        number: The number of the chain, which all its cuts share.
        start: The state before the first cut of the chain.
        chances: The probability of each product in each state, with axes (state, product).
        after: The state after a product is drawn, with axes (state, product).
    """

    number: int
    start: int
    chances: FloatArray
    after: IntArray


@dataclass(frozen=True)
class Expansion:
    """A cut as a weighted sum of products of settings. Each array has one entry a product.

    Attributes:
        weights: The signed weights, whose sizes add up to gamma.
        settings: The setting of each of the two ports, with axes (product, side).
        signed: Whether the outcome of a measuring port multiplies the shot by +1 or -1.
        chain: The chances of the products, if they depend on earlier draws. The weights then give
            only the signs and gamma.
    """

    weights: FloatArray
    settings: IntArray
    signed: BoolArray
    chain: Chain | None = None


@dataclass(frozen=True)
class CutForm(ABC):
    """How a cut is run: as ``sum(bond[i, j] A_i x B_j)``, with A and B the maps of two ports.

    A form that is only ever drawn needs no bond, and one that is never drawn no expansion.

    Attributes:
        name: The name under which checkpoints hold the form.
        ports: The kind of port at each of the cut's two ends.
        idle_pair: The pair of events that a port runs if no term needs any.
        must_be_sampled: Whether the form has no bond, so that it cannot be contracted.
        num_added_gates: The two-qubit gates that the cut adds to its fragments, at both ends
            together.
    """

    name: ClassVar[str]
    ports: ClassVar[tuple[PortKind, PortKind]]
    idle_pair: ClassVar[int] = 0
    must_be_sampled: ClassVar[bool] = False
    num_added_gates: ClassVar[int] = 0

    @abstractmethod
    def gamma(self, angle: float) -> float:
        """Return the worst-case factor by which the cut widens the error bar."""

    def separate_gamma(self, gamma: float) -> float:
        """Return the gamma that a cut would have on its own, given its gamma in this form."""
        return gamma

    def extra_variance(self, gamma: float) -> float:
        """Return the factor by which quotes raise the variance of the fragment at the first end.

        It comes on top of the fragment's product of gamma. Usually it is 1, because the tensor at
        the other end averages over the cut's settings.
        """
        return 1.0

    def bond(self, angle: float) -> FloatArray:
        """Return the matrix between the ports, whose entry (0, 0) is 1.

        Its axes are (index of the first port, index of the second).
        """
        raise TypeError(f"A {self.name} cut is not contracted.")

    def event_weights(self, angle: float, side: int) -> FloatArray:
        """Return how much each event of a port can weigh in a value. The sum is about gamma."""
        raise TypeError(f"A {self.name} cut is not contracted.")

    @property
    def masks(self) -> BoolArray:
        """The entries of the bond that can matter to a term, with axes (reach, index, index).

        The others multiply numbers that are exactly zero, so they would add only noise.
        """
        raise TypeError(f"A {self.name} cut is not contracted.")

    def expansion(self, angle: float) -> Expansion:
        """Return the cut's channel as a sum of products of settings, to draw from."""
        raise TypeError(f"A {self.name} cut is not drawn on its own.")

    def expansions(self, angles: Sequence[float], chain: int) -> list[Expansion]:
        """Return the expansions of cuts that are drawn together, the last of which has this form.

        Args:
            angles: The angle of each cut.
            chain: The number to give their :class:`Chain`, if their draws depend on one another.
        """
        return [self.expansion(angle) for angle in angles]

    @property
    def splits_wire(self) -> bool:
        """Whether this cuts a wire, rather than a gate."""
        return self.ports[1].starts_wire

    def ports_for(self, reaches: Sequence[int]) -> tuple[Port, ...]:
        """Return the two ports, with only the pairs of events that terms of these reaches need."""
        mask = np.logical_or.reduce(self.masks[list(reaches)])
        ports = []
        for side, kind in enumerate(self.ports):
            # Index 1 + j needs pair j, and any pair gives index 0.
            is_needed = mask.any(axis=1 - side)[1:]
            pairs = tuple(np.flatnonzero(is_needed).tolist())
            ports.append(Port(kind, pairs or (self.idle_pair,)))
        return tuple(ports)


class CutKind(CutForm):
    """A cut that can be marked, in its usual form, which has both a bond and an expansion.

    The channel is the identity on a wire if the second port starts a wire, and otherwise the
    rotation ``exp(-i angle ZZ / 2)`` on two. A wire ignores the angle.

    Attributes:
        name: The name of the instruction that marks it.
        commutes_with: The Pauli that the channel commutes with on each wire; none for the identity.
    """

    commutes_with: ClassVar[tuple[int, ...]] = ()

    @abstractmethod
    def instruction(self, *gate: Any) -> Any:
        """Return the instruction that marks this cut in a circuit, given any gate that it cuts."""

    @abstractmethod
    def reach(self, clashes: Sequence[Sequence[int]]) -> tuple[int, ...]:
        """Work out each term's *reach*, a few bits that say what its light cone sees of the cut.

        A set of terms is an integer with one bit for each term. Reach 0 is outside the cone.

        Args:
            clashes: Sets of terms, with axes (wire, basis): those that, evolved back to the cut,
                may not commute with that Pauli. Under the identity are those that act on the wire
                at all.

        Returns:
            For each bit of the reach, the set of terms that have it set.
        """

    @property
    def key(self) -> tuple[str, ...]:
        """The values that tell this kind's marks from others in a digest."""
        return (self.name,)

    @cached_property
    def can_be_drawn(self) -> bool:
        """Whether the cut can be sampled beside contracted cuts, where every outcome is a sign."""
        expansion = self.expansion(1.0)
        # Axes (side, product), over the products that ignore their outcomes.
        unsigned_pairs = expansion.settings[~expansion.signed].T // 2
        return not any(
            kind.measures[pairs].any()
            for kind, pairs in zip(self.ports, unsigned_pairs, strict=True)
        )
