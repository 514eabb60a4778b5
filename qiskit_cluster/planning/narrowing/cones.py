"""Backward light cones of many terms at once.

Each term's operator is followed backwards through the circuit. All that is kept of it, for each
wire, is which of Z, X and Y it may fail to commute with. A gate that commutes with the operator
is outside the cone, even where they overlap. Sets of terms are integers with one bit a term.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import BoolArray
from ...common.letters import BASIS_BITS, Z
from ...common.progress import ticking
from ...program.ops import CutOp, Gate, Measure, Op, Reset
from ...program.symmetries import ANY, BASES, symmetries
from ...program.terms import Term


@dataclass(frozen=True)
class Cones:
    """Sets of terms.

    Attributes:
        ops: For each operation, the terms that it can affect.
        wires: For each wire in any cone, the terms whose cones hold it.
        reach: For the position of each cut, the terms with each bit of their reach set (see
            :meth:`~qiskit_cluster.cuts.kind.CutKind.reach`).
    """

    ops: list[int]
    wires: dict[int, int]
    reach: dict[int, tuple[int, ...]]


def members(terms: int) -> Iterator[int]:
    """The positions of the set bits."""
    while terms:
        lowest = terms & -terms
        yield lowest.bit_length() - 1
        terms ^= lowest


def as_flags(terms: int, size: int) -> BoolArray:
    data = np.frombuffer(terms.to_bytes(-(-size // 8), "little"), dtype=np.uint8)
    return np.unpackbits(data, count=size, bitorder="little").view(bool)


def light_cones(ops: Sequence[Op], terms: Sequence[Term], num_wires: int) -> Cones:
    """Find the cones of terms, which are given on sites."""
    # clash[wire][basis] holds the terms that may not commute with that Pauli, and
    # clash[wire][ANY] those that are not the identity there.
    clash: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    bits: defaultdict[int, int] = defaultdict(int)
    wires: defaultdict[int, int] = defaultdict(int)

    def spread(wire: int, axis: int, affected: int) -> None:
        wires[wire] |= affected
        state = clash[wire]
        for basis in range(4):
            if basis != axis or basis == ANY:
                state[basis] |= affected

    for number, term in enumerate(terms):
        for site, letter in term:
            if site < num_wires:
                spread(site, letter & BASIS_BITS, 1 << number)
            else:
                bits[site - num_wires] |= 1 << number

    inside = [0] * len(ops)
    reach: dict[int, tuple[int, ...]] = {}
    for position in ticking(range(len(ops) - 1, -1, -1)):
        op = ops[position]
        state = clash[op.wires[0]]
        images: tuple[int, ...] = ()
        if isinstance(op, Gate):
            axes, images = symmetries(op)
        elif isinstance(op, CutOp):
            reach[position] = op.mark.kind.reach([clash[wire] for wire in op.wires])
            if not (axes := op.mark.kind.commutes_with):
                inside[position] = state[ANY]
                continue
        else:
            axes = (Z if isinstance(op, Measure) else ANY,)
        affected = state[axes[0]] | clash[op.wires[-1]][axes[-1]]
        affected |= bits[op.bit] if isinstance(op, Measure) else 0
        if not affected:
            continue
        inside[position] = affected
        for bit, _ in op.condition:
            bits[bit] |= affected
        if isinstance(op, Reset) and not op.condition:
            state[:] = [0, 0, 0, 0]
        elif images and not op.condition:
            state[1:] = [
                state[basis] & ~affected | state[image] & affected
                for basis, image in zip(BASES, images, strict=True)
            ]
        else:
            for wire, axis in zip(op.wires, axes, strict=True):
                spread(wire, axis, affected)
    return Cones(inside, dict(wires), reach)
