"""Batches of state vectors with named axes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...common.arrays import ComplexArray
from .parities import sums

COPY = np.eye(4, dtype=complex)[[0, 3, 2, 1]]
"""CX, which copies the first of its qubits onto a second that is in the state 0."""
_LARGE = 2**13
"""Amplitudes from which an array is kept for reuse. The system would map each new one page by page,
which takes as long as the arithmetic."""
_BLOCK = 128
"""Rows in one product with a gate. BLAS would spread a longer product over threads, which gains
nothing on so thin a matrix, and takes ten times as long when the other cores are busy."""


def in_blocks(view: ComplexArray) -> ComplexArray:
    """Split the middle axis of a view, to give the axes (state, block, row, these qubits)."""
    return view.reshape(len(view), -1, min(view.shape[1], _BLOCK), view.shape[2])


def _as_rows(view: ComplexArray) -> ComplexArray:
    """Shape a view for a product with one gate: large states in blocks, and small ones together."""
    return in_blocks(view) if view.shape[1] >= _BLOCK else view.reshape(-1, view.shape[2])


class Amplitudes:
    """Axis 0 runs over states; each other axis is one named qubit, in the order of last use.

    It takes over the array that it is given. A view lasts until the next change.
    """

    def __init__(self, data: ComplexArray, names: Iterable[Hashable]) -> None:
        self.names = list(names)
        self.data = np.ascontiguousarray(data).reshape(len(data), *[2] * len(self.names))
        self._spare: ComplexArray | None = None

    def _next(self) -> ComplexArray:
        """Move to another array, and return the old one."""
        old, spare = self.data, self._spare
        self.data = spare if spare is not None and spare.shape == old.shape else np.empty_like(old)
        self._spare = old if old.size >= _LARGE else None
        return old

    def view(self, names: Sequence[Hashable]) -> ComplexArray:
        """Axes (state, other qubits, these qubits), the first of them least significant.

        A qubit that has no axis yet gets one, in the state 0.
        """
        order = [name for name in self.names if name not in names] + list(names)[::-1]
        if order != self.names:
            axes = [0, *(1 + self.names.index(name) for name in order if name in self.names)]
            if len(order) == len(self.names):
                old = self._next()
                self.data[...] = old.transpose(axes)
            else:
                old = self.data
                self.data = np.zeros((len(old), *[2] * len(order)), old.dtype)
                held = (slice(None) if name in self.names else 0 for name in order)
                self.data[:, *held] = old.transpose(axes)
            self.names = order
        return self.data.reshape(len(self.data), -1, 2 ** len(names))

    def apply(self, matrix: ComplexArray, names: Sequence[Hashable]) -> None:
        matrix = matrix.astype(self.data.dtype, copy=False)
        held = [name for name in names if name in self.names]
        if len(held) == len(names):
            flat = _as_rows(self.view(names))
            self._next()
            np.matmul(flat, matrix.T, out=self.data.reshape(flat.shape))
            return
        # The new qubits are in the state 0, so only the columns in which they are 0 are needed.
        columns = sums(1 << position for position, name in enumerate(names) if name in held)
        flat = _as_rows(self.view(held))
        self.names = [name for name in self.names if name not in held] + list(names)[::-1]
        self.data = (flat @ matrix[:, columns].T).reshape(len(self.data), *[2] * len(self.names))

    def rename(self, old: Hashable, new: Hashable) -> None:
        if old not in self.names:
            self.view([old])
        self.names[self.names.index(old)] = new
