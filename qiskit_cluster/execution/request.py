"""What to run on a fragment, and the gate that each row puts at each port and site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Tally
from ..common.letters import PAULIS, ROTATIONS, X, Z
from ..cuts.ports import GATE_ANGLES, WIRE_BASES, Kind
from ..plan.fragment import Fragment
from ..program.ops import Code, Op, product

_PREPARATIONS = np.array(
    [ROTATIONS[basis].conj().T @ flip for basis in WIRE_BASES for flip in PAULIS[[0, X]]]
)
_PHASES: np.ndarray = np.exp(0.5j * np.outer(GATE_ANGLES, [-1, 1]))[:, :, None] * np.eye(2)


@dataclass(frozen=True)
class Switch:
    """A one-qubit gate that depends on the row, and the Z measurement that may follow it.

    Attributes:
        gates: Axes (option, row, column) of the matrices.
        options: The option of each row.
        measures: Whether each row measures.
    """

    gates: ComplexArray
    options: IntArray
    measures: BoolArray


@dataclass(frozen=True, eq=False)
class Request:
    """Rows to run on a fragment.

    Attributes:
        angles: The angle in each of the program's slots.
        settings: Axes (row, port).
        bases: The number of each row's basis.
        shots: The shots of each row, at least 1.
    """

    fragment: Fragment
    angles: FloatArray
    settings: IntArray
    bases: IntArray
    shots: IntArray

    def switch(self, op: Op) -> Switch:
        """What each row does at a ``PORT`` or a ``READ``."""
        fragment, always = self.fragment, np.ones(len(self.shots), dtype=bool)
        if op.code is Code.READ:
            return Switch(ROTATIONS, fragment.bases[self.bases, op.index], always)
        port, settings = fragment.ports[op.index], self.settings[:, op.index]
        if port.kind is Kind.UPSTREAM:
            return Switch(ROTATIONS, WIRE_BASES[settings // 2], always)
        tail = fragment.tails.get(op.index)
        if tail is None:
            gates = _PHASES if port.kind is Kind.GATE else _PREPARATIONS
            return Switch(gates, settings, port.measures(settings))
        # Axes (setting, basis). A row that measures the port leaves the tail to be done later.
        gates = ROTATIONS @ product(tail.ops, self.angles) @ _PHASES[:, None]
        gates[port.measures(np.arange(6))] = np.eye(2)
        bases = Z if tail.site is None else fragment.bases[self.bases, tail.site]
        return Switch(gates.reshape(-1, 2, 2), 4 * settings + bases, always)

    def tally(self, rows: IntArray, bits: BoolArray, counts: IntArray) -> Tally:
        """Count outcomes, after clearing the bits of the ports that did not measure."""
        for number, port in enumerate(self.fragment.ports):
            bits[:, number] &= port.measures(self.settings[:, number])[rows]
        return Tally.merge([Tally(rows, bits, counts)])


def columns(fragment: Fragment, op: Op) -> list[int]:
    """The columns of a tally that the measurement at an operation fills."""
    first_site = len(fragment.ports)
    if op.code is Code.MEASURE:
        return [first_site + fragment.bit_sites[op.index]] if op.index in fragment.bit_sites else []
    if op.code is Code.READ:
        return [first_site + op.index]
    tail = fragment.tails.get(op.index)
    return [op.index] if tail is None or tail.site is None else [op.index, first_site + tail.site]
