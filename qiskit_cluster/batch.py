"""What to run on a fragment, and the gate that each row puts at each port and site."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Tally
from .common.letters import ROTATIONS, Z
from .cuts.ports import measuring_ports
from .plan.fragment import Fragment
from .program.ops import Measure, PortOp, Read, product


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
        name: Tells it from the other requests of its round, the same in every attempt.
        parities_only: Whether the sites are read only for the values of the fragment's strings.
        seed: For the built-in simulator, if it is not to take the call's next.
    """

    fragment: Fragment
    angles: FloatArray
    settings: IntArray
    bases: IntArray
    shots: IntArray
    name: str = ""
    parities_only: bool = False
    seed: np.random.SeedSequence | None = None

    def switch(self, op: PortOp | Read) -> Switch:
        """What each row does at a port or a site."""
        fragment, always = self.fragment, np.ones(len(self.shots), dtype=bool)
        if isinstance(op, Read):
            return Switch(ROTATIONS, fragment.bases[self.bases, op.site], always)
        port, settings = fragment.ports[op.port], self.settings[:, op.port]
        kind, tail = port.kind, fragment.tails.get(op.port)
        if tail is None:
            return Switch(kind.gates, kind.options[settings], port.measures(settings))
        # Axes (event, basis). A row that measures the port leaves the tail to be done later.
        gates = ROTATIONS @ product(tail.ops, self.angles) @ kind.gates[kind.options, None]
        gates[np.repeat(kind.measures, 2)] = np.eye(2)
        bases = Z if tail.site is None else fragment.bases[self.bases, tail.site]
        return Switch(gates.reshape(-1, 2, 2), len(ROTATIONS) * settings + bases, always)

    def tally(self, rows: IntArray, bits: BoolArray, counts: IntArray) -> Tally:
        """Count outcomes, after clearing the bits of the ports that did not measure."""
        ports = self.fragment.ports
        bits[:, : len(ports)] &= measuring_ports(ports, self.settings)[rows]
        return Tally.merge([Tally(rows, bits, counts)])


def columns(fragment: Fragment, op: Measure | PortOp | Read) -> list[int]:
    """The columns of a tally that the measurement at an operation fills."""
    first_site = len(fragment.ports)
    if isinstance(op, Measure):
        return [first_site + fragment.bit_sites[op.bit]] if op.bit in fragment.bit_sites else []
    if isinstance(op, Read):
        return [first_site + op.site]
    tail = fragment.tails.get(op.port)
    return [op.port] if tail is None or tail.site is None else [op.port, first_site + tail.site]
