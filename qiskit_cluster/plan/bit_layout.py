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
        all_clbits: Keep the registers that nothing writes, and never fall back on the qubits.
    """

    def __init__(self, plan: CutCircuit, dag: DAGCircuit, all_clbits: bool) -> None:
        measured = plan.program.measured
        index = {clbit: i for i, clbit in enumerate(dag.clbits)}
        registers = [{index[clbit] for clbit in register} for register in dag.cregs.values()]
        used = set(measured).union(*(own for own in registers if own & measured.keys()))
        clbits = [measured.get(i) for i in index.values() if all_clbits or i in used]
        sites = clbits if measured or all_clbits else plan.program.outputs
        place = {s: (n, i) for n, f in enumerate(plan.fragments) for i, s in enumerate(f.sites)}
        self.places = [None if site is None else place[site] for site in sites]
        self.sizes = [len(fragment.sites) for fragment in plan.fragments]

    def join(self, bits: Sequence[BoolArray]) -> BoolArray:
        """From each fragment's bits to axes (string, bit)."""
        joined = np.zeros((len(bits[0]), len(self.places)), dtype=bool)
        for column, place in enumerate(self.places):
            if place is not None:
                joined[:, column] = bits[place[0]][:, place[1]]
        return joined

    def split(self, string: BoolArray) -> list[BoolArray]:
        """Each fragment's bits in a string."""
        bits = [np.zeros(size, dtype=bool) for size in self.sizes]
        for bit, place in zip(string, self.places, strict=True):
            if place is not None:
                bits[place[0]][place[1]] = bit
        return bits


def as_strings(bits: BoolArray) -> list[str]:
    """Rows of bits as strings in Qiskit's order, with bit 0 on the right."""
    characters = bits[:, ::-1].astype(np.uint8) + ord("0")
    return [row.tobytes().decode() for row in characters]
