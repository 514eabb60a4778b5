"""Decide on which side of a cut each qubit of a multi-controlled gate lies.

The circuit is partitioned with each such gate replaced by weak gates between all its qubits, so
that splitting it costs at most what its one cut will.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..program.normalise import normalise
from ..program.ops import Rotation, connected
from ..program.unrolling.splitting import Sides
from ..program.unrolling.unroll import Step, Unrolled
from .assembly.sever import sever
from .constraints import Constraints
from .partition.finder import CutPricing, find_cuts

_ALL_PAIRS = 16
"""The most qubits of a gate that are linked pair by pair.

In a larger gate only neighbours are linked, to keep the graph small.
"""


class _Probe(NamedTuple):
    """A stand-in for an unbound rotation, which shows where a qubit of a gate ends up.

    Nothing merges an unbound rotation away, so it can be found again after the circuit is cut.

    Attributes:
        params: A single pair: the number of the gate, and the qubit's place in that gate.
    """

    params: list[tuple[int, int]]


def find_sides(circuit: Unrolled, constraints: Constraints) -> list[Sides]:
    """Return a few distinct ways to split the multi-controlled gates of a circuit.

    The ways leave room for different numbers of spare qubits, up to the most that may be needed.
    Each splits at least one gate, and every gate that the user marked.
    """
    max_qubits = constraints.max_qubits
    most_spares = 1 if constraints.mid_circuit else 2
    ways = []
    for width in range(max(max_qubits - most_spares, 1), max_qubits + 1):
        sides = _partitioned(circuit, replace(constraints, max_qubits=width), link_marked=True)
        ignores_mark = [
            gate.by_hand and len(set(gate_sides)) == 1
            for gate, gate_sides in zip(circuit.controlled, sides, strict=True)
        ]
        if any(ignores_mark):
            unlinked = _partitioned(circuit, constraints, link_marked=False)
            sides = tuple(
                _halved(pieces) if is_ignored else gate_sides
                for is_ignored, gate_sides, pieces in zip(
                    ignores_mark, sides, unlinked, strict=True
                )
            )
        if any(len(set(gate_sides)) > 1 for gate_sides in sides):
            ways.append(sides)
    return list(dict.fromkeys(ways))


def _halved(pieces: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """Put a gate's qubits on two sides of similar size, keeping each piece whole.

    If there is only one piece, the controls are one side and the target is the other.

    Args:
        pieces: For each of the gate's qubits, the piece of the circuit that holds it when the gate
            is left out.
    """
    names = list(dict.fromkeys(pieces))
    if len(names) == 1:
        return (*[("controls", names[0])] * (len(pieces) - 1), ("target", names[0]))
    sizes = np.cumsum([pieces.count(name) for name in names[:-1]])
    num_first = 1 + int(np.argmin(abs(2 * sizes - len(pieces))))
    first_half = names[:num_first]
    return tuple(("piece", names[0 if piece in first_half else num_first]) for piece in pieces)


def _partitioned(circuit: Unrolled, constraints: Constraints, *, link_marked: bool) -> Sides:
    """Cut the circuit with links in place of its multi-controlled gates, and return the sides.

    Args:
        circuit: The circuit with the gates still whole.
        constraints: The limits that the pieces must fit.
        link_marked: Whether the gates that the user marked get links too, or are left out.
    """
    steps: list[Step] = []
    start = 0
    for number, gate in enumerate(circuit.controlled):
        steps += circuit.steps[start : gate.steps.start]
        start = gate.steps.stop
        if link_marked or not gate.by_hand:
            steps += _links(gate.qubits)
        for place, qubit in enumerate(gate.qubits):
            steps.append(Step("rx", _Probe([(number, place)]), (qubit,), (), None, (), None))
    program = normalise(circuit._replace(steps=[*steps, *circuit.steps[start:]]))
    marked = find_cuts(program.ops, program.num_wires, constraints, CutPricing(), {})
    ops = sever(marked, program.num_wires).ops
    side_of: dict[tuple[int, int], int] = {}
    for side, (positions, _) in enumerate(connected(ops)):
        for position in positions:
            op = ops[position]
            if isinstance(op, Rotation):
                side_of[program.expressions[op.slot]] = side
    return tuple(
        tuple(side_of[number, place] for place in range(len(gate.qubits)))
        for number, gate in enumerate(circuit.controlled)
    )


def _links(qubits: tuple[int, ...]) -> list[Step]:
    """Return ZZ rotations among some qubits, so weak that halving the qubits costs a gamma of 3."""
    if len(qubits) <= _ALL_PAIRS:
        pairs = list(itertools.combinations(qubits, 2))
        num_crossing = len(qubits) ** 2 // 4
    else:
        pairs = list(itertools.pairwise(sorted(qubits)))
        num_crossing = 1
    angle = math.asin((3 ** (1 / num_crossing) - 1) / 2)
    matrix = np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1])))
    return [Step("rzz", None, pair, (), matrix, (), None) for pair in pairs]
