"""The Paulis that a gate commutes with, which light cones and reordering see through."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..common.gates import kron
from ..common.letters import PAULIS, X, Y, Z
from .ops import Gate, Rotation

BASES = (Z, X, Y)
ANY = 0
"""Stands for no Pauli."""
ON_EITHER = np.array(
    [[kron(p, PAULIS[0]) for p in PAULIS[1:]], [kron(PAULIS[0], p) for p in PAULIS[1:]]]
)
"""Axes (wire of a pair, basis, row, column)."""
_TOLERANCE = 1e-12

Symmetries = tuple[tuple[int, ...], tuple[int, ...]]


def symmetries(gate: Gate) -> Symmetries:
    """The Pauli that a gate commutes with on each wire, and where a one-qubit gate takes each."""
    if isinstance(gate, Rotation):
        return (gate.axis,) * len(gate.wires), ()
    return _of_matrix(gate.matrix.astype(complex, copy=False).tobytes(), len(gate.matrix))


@functools.lru_cache(2**14)
def _of_matrix(data: bytes, size: int) -> Symmetries:
    matrix = np.frombuffer(data, dtype=complex).reshape(size, size)
    if size == 4:
        defect = abs(ON_EITHER @ matrix - matrix @ ON_EITHER).max(axis=(2, 3))
        return tuple(_first(row) for row in (defect < _TOLERANCE).tolist()), ()
    # Axes (Pauli, component of its image).
    turned = (matrix @ PAULIS[1:] @ matrix.conj().T).reshape(3, 4)
    rotation = (turned @ PAULIS[1:].reshape(3, 4).conj().T).real / 2
    # An entry near 1 says little, as it moves with the square of the angle: look for the zeros.
    lands = (abs(rotation) > _TOLERANCE).tolist()
    images = tuple(_first(row) if sum(row) == 1 else ANY for row in lands)
    fixed = [images[i] == basis and rotation[i, i] > 0 for i, basis in enumerate(BASES)]
    return (_first(fixed),), images


def _first(flags: Sequence[bool]) -> int:
    return next((basis for basis, flag in zip(BASES, flags, strict=True) if flag), ANY)
