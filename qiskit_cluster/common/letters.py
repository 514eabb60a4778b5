"""The one-qubit factors of a term: Paulis and the projectors on their eigenstates.

A letter is coded as in Qiskit's ``SparseObservable``. Its low two bits name the basis (Z = 1,
X = 2, Y = 3); adding 8 or 4 makes it the projector on the +1 or the -1 eigenstate. 0 is the
identity.
"""

from __future__ import annotations

import numpy as np

from .arrays import BoolArray, IntArray

IDENTITY, Z, X, Y = range(4)
BASIS_BITS = 3
"""The mask that takes a letter to its basis. Any greater letter is a projector."""

PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""The identity and the Pauli matrices, with axes (basis, row, column)."""

ROTATIONS = np.array([np.eye(2), np.eye(2), [[1, 1], [1, -1]], [[1, -1j], [1, 1j]]])
"""The gate after which a Z measurement measures each basis, with axes (basis, row, column)."""
ROTATIONS[[X, Y]] /= np.sqrt(2)

EIGENVALUES = np.repeat([[1.0, -1.0], [0.0, 1.0], [1.0, 0.0]], 4, axis=0)
"""The value of each letter when its basis is measured, with axes (letter, measured bit)."""
EIGENVALUES[IDENTITY] = 1

_EIGENBASES = np.tile(ROTATIONS, (3, 1, 1))
MATRICES = np.einsum("lba,lb,lbc->lac", _EIGENBASES.conj(), EIGENVALUES, _EIGENBASES)
"""The matrix of each letter, with axes (letter, row, column)."""


def is_measured(paulis: IntArray, basis: IntArray) -> BoolArray:
    """Return whether a basis measures each of some strings.

    Args:
        paulis: The strings' letters masked by ``BASIS_BITS``, with axes (string, site).
        basis: The Pauli that is measured at each site.
    """
    return ((paulis == IDENTITY) | (paulis == basis)).all(axis=1)
