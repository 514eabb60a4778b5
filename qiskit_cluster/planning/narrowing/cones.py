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

from ...common.arrays import BoolArray, ComplexArray
from ...common.gates import kron
from ...common.letters import BASIS_BITS, PAULIS, X, Y, Z
from ...program.ops import CutOp, Gate, Measure, Op, Reset, Rotation, Unitary
from ...program.terms import Term

_BASES = (Z, X, Y)
_ANY = 0
_TOLERANCE = 1e-12
_ON_EITHER = np.array(
    [[kron(p, PAULIS[0]) for p in PAULIS[1:]], [kron(PAULIS[0], p) for p in PAULIS[1:]]]
)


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
    # clash[wire][_ANY] those that are not the identity there.
    clash: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
    bits: defaultdict[int, int] = defaultdict(int)
    wires: defaultdict[int, int] = defaultdict(int)

    def spread(wire: int, axis: int, affected: int) -> None:
        wires[wire] |= affected
        state = clash[wire]
        for basis in range(4):
            if basis != axis or basis == _ANY:
                state[basis] |= affected

    for number, term in enumerate(terms):
        for site, letter in term:
            if site < num_wires:
                spread(site, letter & BASIS_BITS, 1 << number)
            else:
                bits[site - num_wires] |= 1 << number

    known: dict[bytes | tuple[int, int], tuple[tuple[int, ...], tuple[int, ...]]] = {}
    inside = [0] * len(ops)
    reach: dict[int, tuple[int, ...]] = {}
    for position in range(len(ops) - 1, -1, -1):
        op = ops[position]
        state = clash[op.wires[0]]
        images: tuple[int, ...] = ()
        if isinstance(op, Gate):
            key = op.matrix.tobytes() if isinstance(op, Unitary) else (op.axis, len(op.wires))
            if key not in known:
                known[key] = _symmetries(op)
            axes, images = known[key]
        elif isinstance(op, CutOp):
            reach[position] = op.mark.kind.reach([clash[wire] for wire in op.wires])
            if not (axes := op.mark.kind.commutes_with):
                inside[position] = state[_ANY]
                continue
        else:
            axes = (Z if isinstance(op, Measure) else _ANY,)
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
                for basis, image in zip(_BASES, images, strict=True)
            ]
        else:
            for wire, axis in zip(op.wires, axes, strict=True):
                spread(wire, axis, affected)
    return Cones(inside, dict(wires), reach)


def _symmetries(op: Gate) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The Pauli that a gate commutes with on each wire, and where a one-qubit gate takes each.

    ``_ANY`` stands for no Pauli.
    """
    if isinstance(op, Rotation):
        return (op.axis,) * len(op.wires), ()
    if len(op.wires) == 2:
        defect = abs(_ON_EITHER @ op.matrix - op.matrix @ _ON_EITHER).max(axis=(2, 3))
        return tuple(_first(row) for row in (defect < _TOLERANCE).tolist()), ()
    rotation = _bloch_rotation(op.matrix)
    # An entry near 1 says little, as it moves with the square of the angle: look for the zeros.
    lands = (abs(rotation) > _TOLERANCE).tolist()
    images = tuple(_first(row) if sum(row) == 1 else _ANY for row in lands)
    fixed = [images[i] == basis and rotation[i, i] > 0 for i, basis in enumerate(_BASES)]
    return (_first(fixed),), images


def _first(flags: Sequence[bool]) -> int:
    return next((basis for basis, flag in zip(_BASES, flags, strict=True) if flag), _ANY)


def _bloch_rotation(matrix: ComplexArray) -> np.ndarray:
    """Axes (Pauli, component of its image)."""
    images = (matrix @ PAULIS[1:] @ matrix.conj().T).reshape(3, 4)
    return (images @ PAULIS[1:].reshape(3, 4).conj().T).real / 2
