"""The Paulis that a gate commutes with, which light cones and reordering see through."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..common.gates import kron
from ..common.letters import PAULIS, X, Y, Z
from .ops import Gate, Rotation

BASES = (Z, X, Y)
"""The three Paulis, in the order of their letters."""
ANY = 0
"""The letter that stands where no single Pauli can be named."""
PAULIS_ON_PAIR = np.array(
    [
        [kron(pauli, PAULIS[0]) for pauli in PAULIS[1:]],
        [kron(PAULIS[0], pauli) for pauli in PAULIS[1:]],
    ]
)
"""Each of ``BASES`` on either wire of a pair, with axes (wire, basis, row, column)."""
_TOLERANCE = 1e-12
"""The size below which an entry of a matrix is taken for a rounding error."""

Symmetries = tuple[tuple[int, ...], tuple[int, ...]]
"""The axes and the images of a gate, as :func:`symmetries` returns them."""


def symmetries(gate: Gate) -> Symmetries:
    """Find the Paulis that a gate commutes with, and those that it maps to one another.

    Returns:
        The *axes*: for each wire, a Pauli that the gate commutes with, or ``ANY`` if there is none.
        Then the *images*, which only a bound one-qubit gate U has: for each P in ``BASES``, the
        Pauli that ``U P U^dagger`` is up to a sign, or ``ANY`` if it is a sum of several.
    """
    if isinstance(gate, Rotation):
        return (gate.axis,) * len(gate.wires), ()
    return _matrix_symmetries(gate.matrix.astype(complex, copy=False).tobytes(), len(gate.matrix))


@functools.lru_cache(2**14)
def _matrix_symmetries(data: bytes, size: int) -> Symmetries:
    """Return the symmetries of a square matrix, which comes as bytes so that it can be hashed."""
    matrix = np.frombuffer(data, dtype=complex).reshape(size, size)
    if size == 4:
        commutators = abs(PAULIS_ON_PAIR @ matrix - matrix @ PAULIS_ON_PAIR).max(axis=(2, 3))
        return tuple(_first_basis(flags) for flags in (commutators < _TOLERANCE).tolist()), ()
    conjugated = (matrix @ PAULIS[1:] @ matrix.conj().T).reshape(3, 4)
    # The rotation of the Bloch sphere, with axes (Pauli, component of its image).
    rotation = (conjugated @ PAULIS[1:].reshape(3, 4).conj().T).real / 2
    # An entry near 1 says little, as it moves with the square of the angle: look for the zeros.
    is_nonzero = (abs(rotation) > _TOLERANCE).tolist()
    images = tuple(_first_basis(flags) if sum(flags) == 1 else ANY for flags in is_nonzero)
    is_fixed = [images[i] == basis and rotation[i, i] > 0 for i, basis in enumerate(BASES)]
    return (_first_basis(is_fixed),), images


def _first_basis(flags: Sequence[bool]) -> int:
    """Return the first of ``BASES`` whose flag is set, or ``ANY`` if none is."""
    return next((basis for basis, flag in zip(BASES, flags, strict=True) if flag), ANY)
