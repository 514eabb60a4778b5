"""Where the bits of a sampler's strings come from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.dagcircuit import DAGCircuit

from ..common.arrays import BoolArray
from .cut_circuit import CutCircuit


class BitLayout:
    """Maps the sites of a plan's fragments onto the bits of a string, least significant first.

    Args:
        cut_circuit: The fragments, planned for the bits that are wanted.
        dag: The user's circuit.
        all_clbits: Whether a string has every clbit. Otherwise it leaves out the registers that no
            measurement writes, and has the qubits of a circuit that measures nothing.

    Attributes:
        places: For each bit of a string, its fragment and its site there, or ``None`` if it is 0.
        sizes: The number of sites of each fragment.
    """

    def __init__(self, cut_circuit: CutCircuit, dag: DAGCircuit, all_clbits: bool) -> None:
        measured = cut_circuit.program.measured
        index = {clbit: i for i, clbit in enumerate(dag.clbits)}
        registers = [{index[clbit] for clbit in register} for register in dag.cregs.values()]
        used = set(measured).union(*(bits for bits in registers if bits & measured.keys()))
        clbits = [measured.get(i) for i in index.values() if all_clbits or i in used]
        sites = clbits if measured or all_clbits else cut_circuit.program.outputs
        place = {
            site: (number, position)
            for number, fragment in enumerate(cut_circuit.fragments)
            for position, site in enumerate(fragment.sites)
        }
        self.places = [None if site is None else place[site] for site in sites]
        self.sizes = [len(fragment.sites) for fragment in cut_circuit.fragments]

    def join(self, bits: Sequence[BoolArray]) -> BoolArray:
        """Join the bits of each fragment into whole strings, with axes (string, bit)."""
        joined = np.zeros((len(bits[0]), len(self.places)), dtype=bool)
        for column, place in enumerate(self.places):
            if place is not None:
                joined[:, column] = bits[place[0]][:, place[1]]
        return joined

    def split(self, string: BoolArray) -> list[BoolArray]:
        """Return the bits that each fragment has in a whole string."""
        bits = [np.zeros(size, dtype=bool) for size in self.sizes]
        for bit, place in zip(string, self.places, strict=True):
            if place is not None:
                bits[place[0]][place[1]] = bit
        return bits


def as_strings(bits: BoolArray) -> list[str]:
    """Return rows of bits as strings in Qiskit's order, with bit 0 on the right."""
    characters = bits[:, ::-1].astype(np.uint8) + ord("0")
    return [row.tobytes().decode() for row in characters]
