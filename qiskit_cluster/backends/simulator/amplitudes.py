"""Batches of state vectors with named axes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...common.arrays import ComplexArray
from .parities import sums

COPY = np.eye(4, dtype=complex)[[0, 3, 2, 1]]
"""The CX gate, which copies the first of its qubits onto a second that is in the state 0."""
_REUSED_SIZE = 2**13
"""An array with at least this many amplitudes is kept for reuse. The system would map each new one
page by page, which takes as long as the arithmetic."""
_BLOCK_LENGTH = 128
"""The number of vectors that a gate multiplies in one product. BLAS would spread a longer product
over threads, which gains nothing on so thin a matrix, and takes ten times as long when the other
cores are busy."""


def in_blocks(view: ComplexArray) -> ComplexArray:
    """Split the middle axis of a view into blocks that BLAS multiplies in a single thread.

    Args:
        view: Amplitudes with axes (state, other qubits, chosen qubits).

    Returns:
        The same amplitudes, with axes (state, block, position in the block, chosen qubits).
    """
    return view.reshape(len(view), -1, min(view.shape[1], _BLOCK_LENGTH), view.shape[2])


def _shaped_for_gate(view: ComplexArray) -> ComplexArray:
    """Shape a view for a product with one gate: large states in blocks, and small ones together."""
    return in_blocks(view) if view.shape[1] >= _BLOCK_LENGTH else view.reshape(-1, view.shape[2])


class Amplitudes:
    """A batch of state vectors on the same named qubits.

    A qubit is in the state 0, and has no axis, until it is first used.

    Args:
        data: The amplitudes, with the states along axis 0. The array is taken over, not copied.
        names: The name of each qubit in ``data``, the most significant first.

    Attributes:
        data: The amplitudes. Axis 0 runs over the states, and each other axis is one qubit.
        names: The qubit on each of those other axes. Those that were used last come last.
    """

    def __init__(self, data: ComplexArray, names: Iterable[Hashable]) -> None:
        self.names = list(names)
        self.data = np.ascontiguousarray(data).reshape(len(data), *[2] * len(self.names))
        self._spare: ComplexArray | None = None

    def _swap_buffers(self) -> ComplexArray:
        """Point ``data`` at another array of the same shape, to be filled. Return the old array."""
        old, spare = self.data, self._spare
        self.data = spare if spare is not None and spare.shape == old.shape else np.empty_like(old)
        self._spare = old if old.size >= _REUSED_SIZE else None
        return old

    def view(self, names: Sequence[Hashable]) -> ComplexArray:
        """Move some qubits to the last axes, and return a view in which they share one axis.

        Args:
            names: The chosen qubits, the least significant first. One that has no axis yet gets
                one, in the state 0.

        Returns:
            The amplitudes, with axes (state, other qubits, chosen qubits). The view is valid until
            the batch next changes.
        """
        order = [name for name in self.names if name not in names] + list(names)[::-1]
        if order != self.names:
            axes = [0, *(1 + self.names.index(name) for name in order if name in self.names)]
            if len(order) == len(self.names):
                old = self._swap_buffers()
                self.data[...] = old.transpose(axes)
            else:
                old = self.data
                self.data = np.zeros((len(old), *[2] * len(order)), old.dtype)
                new_qubits_at_zero = (slice(None) if name in self.names else 0 for name in order)
                self.data[:, *new_qubits_at_zero] = old.transpose(axes)
            self.names = order
        return self.data.reshape(len(self.data), -1, 2 ** len(names))

    def apply(self, matrix: ComplexArray, names: Sequence[Hashable]) -> None:
        """Multiply every state by a matrix on some qubits, named from the least significant."""
        matrix = matrix.astype(self.data.dtype, copy=False)
        present = [name for name in names if name in self.names]
        if len(present) == len(names):
            vectors = _shaped_for_gate(self.view(names))
            self._swap_buffers()
            np.matmul(vectors, matrix.T, out=self.data.reshape(vectors.shape))
            return
        # The new qubits are in the state 0, so only the columns in which they are 0 are needed.
        columns = sums(1 << position for position, name in enumerate(names) if name in present)
        vectors = _shaped_for_gate(self.view(present))
        self.names = [name for name in self.names if name not in present] + list(names)[::-1]
        self.data = (vectors @ matrix[:, columns].T).reshape(len(self.data), *[2] * len(self.names))

    def rename(self, old: Hashable, new: Hashable) -> None:
        """Give a qubit's axis another name, so that the old name stands for a fresh qubit."""
        if old not in self.names:
            self.view([old])
        self.names[self.names.index(old)] = new
