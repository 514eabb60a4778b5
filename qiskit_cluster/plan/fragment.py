"""A fragment: a circuit that fits the device, with its ports and what is measured on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.arrays import FloatArray, IntArray
from ..common.cache import digest
from ..cuts.ports import Port
from ..program.ops import Gate, Op, PortOp, digest_ops, product
from ..resilience import Extrapolation


@dataclass(frozen=True, eq=False)
class Tail:
    """The one-qubit gates after a port that is measured at the end, and the site they lead to."""

    ops: tuple[Gate, ...]
    site: int | None

    def values(self, angles: FloatArray, letters: np.ndarray) -> FloatArray:
        """The value of some one-qubit operators after each outcome, with axes (letter, outcome)."""
        matrix = product(self.ops, angles)
        return np.einsum("am,lab,bm->lm", matrix.conj(), letters, matrix).real


@dataclass(frozen=True, eq=False)
class Fragment:
    """A fragment. Its qubits, ports, sites and classical bits each count from 0.

    Attributes:
        ports: The contracted ports, then the sampled ones.
        sites: The program's site behind each of the fragment's.
        bit_sites: The site of each classical bit that is one; other sites have a ``Read``.
        tails: The ports that are measured at the end.
        strings: The distinct letters that the terms leave on the fragment, with axes (string,
            column). The columns are the sampled ports, where Z means that the outcome signs the
            shot, then the sites. String 0 is the identity.
        bases: Axes (basis, site). None are needed, and nothing runs, if no term is affected.
        reused: Whether wires share its qubits.
        homes: Under a layout, the device's qubit for each of its own, or -1 for any.
        extrapolation: If set, the bases come once for each of its noise factors in turn.
    """

    ops: tuple[Op, ...]
    width: int
    ports: tuple[Port, ...]
    num_sampled: int
    sites: tuple[int, ...]
    bit_sites: dict[int, int]
    tails: dict[int, Tail]
    strings: IntArray
    bases: IntArray
    reused: bool = False
    homes: tuple[int, ...] = ()
    extrapolation: Extrapolation | None = None

    @property
    def noise_factors(self) -> tuple[float, ...]:
        return self.extrapolation.factors if self.extrapolation else (1.0,)

    @property
    def folds(self) -> IntArray:
        """For each basis, the number of its noise factor."""
        count = len(self.noise_factors)
        return np.repeat(np.arange(count), len(self.bases) // count)

    @property
    def contracted(self) -> tuple[Port, ...]:
        return self.ports[: len(self.ports) - self.num_sampled]

    @property
    def num_rows(self) -> int:
        """The combinations of a basis with settings of the contracted ports."""
        return len(self.bases) * math.prod(len(port.settings) for port in self.contracted)

    @property
    def depth(self) -> int:
        """The layers of two-qubit gates, where a merged run counts once."""
        depths = [0] * self.width
        for op in self.ops:
            if len(op.wires) == 2:
                depths[op.wires[0]] = depths[op.wires[1]] = 1 + max(depths[w] for w in op.wires)
        return max(depths)

    @cached_property
    def last_uses(self) -> set[int]:
        """The positions of the operations that are the last on their first qubit."""
        last = {wire: position for position, op in enumerate(self.ops) for wire in op.wires}
        return {position for wire, position in last.items() if self.ops[position].wires[0] == wire}

    def is_midway(self, op: Op) -> bool:
        """Whether an operation is a port that the circuit goes on after."""
        if not isinstance(op, PortOp):
            return False
        return self.ports[op.port].kind.is_diagonal and op.port not in self.tails

    @cached_property
    def key(self) -> str:
        """A digest of all that decides the fragment's outcomes."""
        tails = [(port, tail.site, digest_ops(tail.ops)) for port, tail in self.tails.items()]
        ports = [(port.kind.key, port.pairs) for port in self.ports]
        later = [own for own in (self.homes, self.extrapolation) if own]
        return digest(digest_ops(self.ops), ports, self.bit_sites, tails, self.bases, *later)
