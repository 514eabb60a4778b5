"""The bit strings of a sampler: where their bits come from, and a distribution over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from qiskit.dagcircuit import DAGCircuit

from ..common.arrays import BoolArray, FloatArray, distinct_rows
from ..errors import InputError
from ..options import is_count
from ..plan.plan import Plan
from ..reconstruction.distribution import Factored


class BitLayout:
    """Maps the sites of a plan's fragments onto the bits of a string, least significant first.

    Args:
        all_clbits: Keep the registers that nothing writes, and never fall back on the qubits.
    """

    def __init__(self, plan: Plan, dag: DAGCircuit, all_clbits: bool) -> None:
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


class Distribution:
    """A distribution over bit strings that is never written out. Bit 0 is on the right.

    Made by ``ClusterSampler.distribution``. From shots, probabilities are unbiased estimates, which
    can be slightly below 0 or above 1; only :meth:`sample` clips them.

    Attributes:
        metadata: ``shots``, ``width``, ``num_cuts``, ``num_fragments`` and ``job_ids``.
    """

    def __init__(
        self,
        factored: Factored,
        layout: BitLayout,
        rng: np.random.Generator,
        metadata: dict[str, Any],
    ) -> None:
        self._factored, self._layout, self._rng = factored, layout, rng
        self.metadata = metadata

    @property
    def num_bits(self) -> int:
        return len(self._layout.places)

    def probability(self, bits: str) -> float:
        """The probability of one whole string. Spaces, as between registers, are ignored."""
        text = bits.replace(" ", "") if isinstance(bits, str) else ""
        if len(text) != self.num_bits or set(text) - {"0", "1"}:
            raise InputError(
                f"A bit string here has {self.num_bits} characters, each 0 or 1, unlike {bits!r}. "
                "For some of the bits, use marginal()."
            )
        string = np.array([character == "1" for character in reversed(text)])
        own = self._layout.split(string)
        possible = (self._layout.join([row[None] for row in own]) == string).all()
        return self._factored.probability(own) if possible else 0.0

    def marginal(self, indices: Iterable[int]) -> dict[str, float]:
        """The distribution of some bits, the first of them on the right. Zeros are left out."""
        chosen = list(indices) if isinstance(indices, Iterable) else [None]
        if not all(is_count(index, 0) and index < self.num_bits for index in chosen):
            raise InputError(
                f"indices must list bits from 0 to {self.num_bits - 1}, not {indices!r}."
            )
        sites: list[list[int]] = [[] for _ in self._layout.sizes]
        for place in filter(None, (self._layout.places[index] for index in chosen)):
            sites[place[0]].append(place[1])
        bits, chances = self._factored.marginal(sites)
        strings = as_strings(self._layout.join(bits)[:, chosen])
        return dict(sorted(zip(strings, chances.tolist(), strict=True)))

    def most_likely(self, k: int) -> list[tuple[str, float]]:
        """The ``k`` likeliest strings and their probabilities; fewer if fewer are above 0."""
        bits, chances = self._factored.most_likely(_checked("k", k))
        return list(zip(as_strings(self._layout.join(bits)), chances.tolist(), strict=True))

    def sample(self, n: int) -> list[str]:
        """Draw ``n`` strings classically, which costs no shots."""
        return as_strings(self._layout.join(self._factored.sample(_checked("n", n), self._rng)))

    def __repr__(self) -> str:
        return f"<Distribution over {self.num_bits} bits, from {self.metadata['shots']:,} shots>"


def _checked(name: str, value: int) -> int:
    if not is_count(value):
        raise InputError(f"{name} must be a whole number above 0, not {value!r}.")
    return int(value)


def apply_function(f: Callable[[str], float], bits: BoolArray) -> FloatArray:
    """The function on each row of bits, called once for each distinct string."""
    first, inverse = distinct_rows(bits)
    values: list[float] = []
    for string in as_strings(bits[first]):
        value: Any = f(string)
        if not isinstance(value, Real | np.bool_) or not abs(float(value)) <= 1 + 1e-12:
            raise InputError(
                f"f({string!r}) is {value!r}, and it must be a number in [-1, 1]. Divide f by its "
                "largest size, and multiply the result by that."
            )
        values.append(float(value))
    return np.array(values)[inverse]
