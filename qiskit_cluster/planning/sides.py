"""Decide on which side of a cut each qubit of a multi-controlled gate lies.

The circuit is partitioned with each such gate as weak gates between all its qubits, so that
splitting it costs at most what its one cut will.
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
from .partition.finder import Style, find_cuts

_ALL_PAIRS = 16
"""The qubits of a gate beyond which only neighbours are linked, to keep the graph small."""


class _Probe(NamedTuple):
    """Stands for an unbound rotation, which nothing merges away. It names a gate and a qubit."""

    params: list[tuple[int, int]]


def find_sides(circuit: Unrolled, constraints: Constraints) -> list[Sides]:
    """The different ways found, with room left for as many spare qubits as may be needed."""
    limit, most = constraints.max_qubits, 1 if constraints.mid_circuit else 2
    found = []
    for width in range(max(limit - most, 1), limit + 1):
        sides = _partitioned(circuit, replace(constraints, max_qubits=width), link_marked=True)
        gates = list(zip(circuit.controlled, sides, strict=True))
        if any(gate.by_hand and len(set(own)) == 1 for gate, own in gates):
            apart = _partitioned(circuit, constraints, link_marked=False)
            sides = tuple(
                _halved(pieces) if gate.by_hand and len(set(own)) == 1 else own
                for (gate, own), pieces in zip(gates, apart, strict=True)
            )
        if any(len(set(own)) > 1 for own in sides):
            found.append(sides)
    return list(dict.fromkeys(found))


def _halved(pieces: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """Two sides of like size that keep pieces whole; or else the controls, and the target."""
    names = list(dict.fromkeys(pieces))
    if len(names) == 1:
        return (*[("controls", names[0])] * (len(pieces) - 1), ("target", names[0]))
    sizes = np.cumsum([pieces.count(name) for name in names[:-1]])
    count = 1 + int(np.argmin(abs(2 * sizes - len(pieces))))
    return tuple(("piece", names[0 if own in names[:count] else count]) for own in pieces)


def _partitioned(circuit: Unrolled, constraints: Constraints, *, link_marked: bool) -> Sides:
    steps: list[Step] = []
    position = 0
    for number, gate in enumerate(circuit.controlled):
        steps += circuit.steps[position : gate.steps.start]
        position = gate.steps.stop
        if link_marked or not gate.by_hand:
            steps += _links(gate.qubits)
        for place, qubit in enumerate(gate.qubits):
            steps.append(Step("rx", _Probe([(number, place)]), (qubit,), (), None, (), None))
    program = normalise(circuit._replace(steps=[*steps, *circuit.steps[position:]]))
    marked = find_cuts(program.ops, program.num_wires, constraints, Style(), {})
    ops = sever(marked, program.num_wires).ops
    side: dict[tuple[int, int], int] = {}
    for number, (positions, _) in enumerate(connected(ops)):
        slots = (op.slot for place in positions if isinstance(op := ops[place], Rotation))
        side |= {program.expressions[slot]: number for slot in slots}
    return tuple(
        tuple(side[number, place] for place in range(len(gate.qubits)))
        for number, gate in enumerate(circuit.controlled)
    )


def _links(qubits: tuple[int, ...]) -> list[Step]:
    pairs, crossing = list(itertools.pairwise(sorted(qubits))), 1
    if len(qubits) <= _ALL_PAIRS:
        pairs, crossing = list(itertools.combinations(qubits, 2)), len(qubits) ** 2 // 4
    angle = math.asin((3 ** (1 / crossing) - 1) / 2)
    matrix = np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1])))
    return [Step("rzz", None, pair, (), matrix, (), None) for pair in pairs]
