"""A plan: fragments, the cuts between them, and the order in which to contract them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.arrays import FloatArray, IntArray
from ..common.cache import digest
from ..cuts.kind import Form
from ..cuts.ports import Port
from ..program.ops import CutOp, Op, Reset, digest_ops
from ..program.program import Program
from ..resilience import Extrapolation
from .fragment import Fragment


@dataclass(eq=False)
class Cut:
    """A cut wire, or one ZZ rotation of a cut gate.

    Attributes:
        gamma: For an unbound angle, the dearest.
        reach: Of each term (see :meth:`~qiskit_cluster.cuts.kind.CutKind.reach`).
        group: Which of the plan's circuits it is in.
        ends: The fragment, and the port within it, at each end.
        form: How it is run, if not as its mark's kind.
        joint: The number of the joint cut that it is part of. The part that closes one comes last,
            and has the operation of the one before.
    """

    op: CutOp
    gamma: float
    reach: IntArray
    group: int
    ports: tuple[Port, ...]
    sampled: bool = False
    ends: tuple[tuple[int, int], ...] = ()
    form: Form | None = None
    joint: int | None = None

    @property
    def kind(self) -> Form:
        return self.form or self.op.mark.kind

    @property
    def origin(self) -> Hashable:
        """The same for the rotations of one cut gate."""
        return self.group, self.op.mark

    def angle(self, angles: FloatArray) -> float:
        """Given the angle in each slot."""
        return self.op.angle if self.op.slot is None else float(angles[self.op.slot])


@dataclass(frozen=True)
class Order:
    """Pairs of tensors to contract. The result of step ``i`` is tensor ``num_fragments + i``.

    Attributes:
        width: The most cuts on any tensor along the way, a bound on the paper's ``cc(g)``.
        work: The multiplications for one term.
    """

    steps: tuple[tuple[int, int], ...]
    width: int
    work: int


@dataclass(frozen=True, eq=False)
class Circuit:
    """The part of the program that a group of terms needs, with its cuts marked.

    Attributes:
        owners: The fragment of each part of each wire, in order; -1 where none runs it.
    """

    ops: Sequence[Op]
    owners: dict[int, list[int]]


@dataclass(frozen=True, eq=False)
class CutCircuit:
    """Everything that is decided before a shot is spent.

    Attributes:
        labels: For each fragment, the string that each term leaves on it.
        cost: A rough number of shots, good only for choosing between plans.
        exact: Whether the built-in simulator can compute the tensors exactly.
    """

    program: Program
    circuits: list[Circuit]
    fragments: list[Fragment]
    cuts: list[Cut]
    labels: list[IntArray]
    order: Order
    cost: float
    exact: bool

    @property
    def width(self) -> int:
        return max((fragment.width for fragment in self.fragments), default=0)

    @property
    def num_wire_cuts(self) -> int:
        return sum(cut.kind.splits_wire for cut in self.cuts)

    @property
    def num_gate_cuts(self) -> int:
        return len({cut.origin for cut in self.cuts}) - self.num_wire_cuts

    @property
    def num_joint_cuts(self) -> int:
        return len({cut.joint for cut in self.cuts} - {None})

    @property
    def separate_cuts(self) -> list[Cut]:
        """All but those that close a joint cut."""
        last = {cut.joint: cut for cut in self.cuts}
        return [cut for cut in self.cuts if cut.joint is None or last[cut.joint] is not cut]

    @property
    def separate_gammas(self) -> list[float]:
        """Of those, if none were joint: ``1 + 2 |sin t|`` in place of ``1 + |sin t|``."""
        return [c.gamma if c.joint is None else 2 * c.gamma - 1 for c in self.separate_cuts]

    @property
    def num_circuits(self) -> int:
        return sum(fragment.num_rows for fragment in self.fragments)

    @property
    def num_resets(self) -> int:
        """In one run of every fragment that runs."""
        return sum(
            isinstance(op, Reset) for own in self.fragments if own.num_rows for op in own.ops
        )

    @property
    def sampled_gamma(self) -> float:
        return math.prod(cut.gamma for cut in self.cuts if cut.sampled)

    def factors(self, *, contracted_only: bool = False) -> list[float]:
        """G for each fragment: the product of gamma over the cuts that touch it."""
        factors = [1.0] * len(self.fragments)
        for cut in self.cuts:
            for fragment in {fragment for fragment, _ in cut.ends}:
                factors[fragment] *= 1 if cut.sampled and contracted_only else cut.gamma
        return factors

    def extrapolated(self, how: Extrapolation) -> CutCircuit:
        """With every fragment run at each noise factor."""
        fragments = [
            replace(own, bases=np.tile(own.bases, (len(how.factors), 1)), extrapolation=how)
            for own in self.fragments
        ]
        return replace(self, fragments=fragments)

    @cached_property
    def shape_key(self) -> str:
        """A digest of the plan without its angles. Plans that share it can share allocations."""
        shapes = [(digest_ops(f.ops, values=False), f.ports, f.num_sampled) for f in self.fragments]
        strings = [fragment.strings for fragment in self.fragments]
        zne = {own.extrapolation for own in self.fragments} - {None}
        return digest(shapes, [cut.ends for cut in self.cuts], *strings, *self.labels, *zne)
