"""Compute a fragment's exact tensor from one state vector that has an extra axis for each port."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import reduce

import numpy as np

from ...common import limits
from ...common.arrays import ComplexArray, FloatArray, IntArray, spans
from ...common.letters import BASIS_BITS, EIGENVALUES, MATRICES, Z
from ...common.progress import ticking
from ...errors import InputError
from ...plan.fragment import Fragment
from ...program.ops import Measure, Op, Pattern, PortOp, Read, Unitary, product
from .amplitudes import COPY, Amplitudes
from .fusion import FUSED_QUBITS, fused_ops

_SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


class _Ket:
    """The final state of a fragment, with measurements deferred to axes of their own.

    The axis of a live qubit is named by its number. The other axes are named by pairs such as
    ``("port", 0)``, ``("site", 2)`` and ``("bit", 1)``. An axis is *finished* once no later
    operation touches it.

    Where qubits are reused, finished axes would pile up. They are then traced out against each
    string's letters, which leaves the operator ``sum(weights[string, j, k] |state j><state k|)``,
    and a singular value decomposition keeps the states few.

    Args:
        fragment: The fragment to simulate.
        angles: The angle in each slot.
        trace_early: Whether finished axes may be traced out. If not, every site keeps its axis.

    Attributes:
        state: The states ``j`` of that sum. There is only one until an axis is traced out.
        weights: The coefficients of that sum, with axes (string, j, k).

    Raises:
        InputError: If the states or the weights outgrow the limit on the entries of a tensor.
    """

    def __init__(self, fragment: Fragment, angles: FloatArray, *, trace_early: bool) -> None:
        self._fragment, self._angles = fragment, angles
        self.state = Amplitudes(np.ones((1, 1), dtype=complex), [])
        self.weights = np.ones((len(fragment.strings), 1, 1), dtype=complex)
        self._finished: list[Hashable] = []
        ops = fused_ops(fragment, angles)
        last_use = {bit: position for position, op in enumerate(ops) for bit in op.bits}
        for position, op in enumerate(ticking(ops)):
            self._run(op, ("discarded", position))
            for bit in set(op.bits):
                if last_use[bit] == position:
                    site = fragment.bit_sites.get(bit)
                    self._finish(("bit", bit), ("dead", bit) if site is None else ("site", site))
            if trace_early and len(self.state.names) > fragment.width + len(fragment.ports):
                while self._finished:
                    self._trace_out(self._finished.pop())
            if max(self.state.data.size, self.weights.size) > limits.TENSOR_ENTRIES:
                raise InputError(
                    "A fragment with resets or mid-circuit measurements is too entangled to "
                    "simulate exactly. Ask for a precision above 0, or set reuse_qubits=False."
                )

    def _run(self, op: Op, discarded: Hashable) -> None:
        """Apply one operation.

        Args:
            op: The operation, with any gate bound.
            discarded: An unused name, for the axis that takes what a reset clears from its qubit or
                a measurement from its classical bit.
        """
        qubit = op.wires[0]
        if isinstance(op, Unitary):
            self._apply(op.matrix, op.wires, op.condition)
        elif isinstance(op, Read):
            self._finish(qubit, ("site", op.site))
        elif isinstance(op, PortOp):
            self._add_port(qubit, op.port)
        else:
            cleared = ("bit", op.bit) if isinstance(op, Measure) else qubit
            if isinstance(op, Measure) and op.bit in dict(op.condition):
                # The old value decides whether it is overwritten, so a copy of it is tested.
                self.state.apply(COPY, (cleared, ("bit", -1)))
                on_copy = tuple(
                    (-1 if bit == op.bit else bit, value) for bit, value in op.condition
                )
                self._run(op.replace(condition=on_copy), discarded)
                self._finish(("bit", -1), (discarded, "held"))
                return
            if cleared in self.state.names and op.condition:
                self._apply(_SWAP, (cleared, discarded), op.condition)
                self._finished.append(discarded)
            elif cleared in self.state.names:
                self._finish(cleared, discarded)
            if isinstance(op, Measure):
                self._apply(COPY, (qubit, cleared), op.condition)

    def _add_port(self, qubit: int, port: int) -> None:
        """Give a port an axis that holds the value of its qubit in the Z basis."""
        kind = self._fragment.ports[port].kind
        axis = ("port", port)
        if kind.ends_wire:
            self.state.rename(qubit, axis)
            return
        if kind.starts_wire:
            # The wire starts in 0 and in 1 at once, and the port's axis tells the two apart.
            self.state.apply(np.ones((2, 2), dtype=complex), [qubit])
        self.state.apply(COPY, (qubit, axis))
        tail = self._fragment.tails.get(port)
        if tail and tail.site is not None:
            self.state.apply(product(tail.ops, self._angles), [qubit])
            self._finish(qubit, ("site", tail.site))

    def _apply(self, matrix: ComplexArray, names: Sequence[Hashable], condition: Pattern) -> None:
        """Apply a gate, controlled by the axes of the classical bits that its condition tests."""
        if not condition:
            self.state.apply(matrix, names)
            return
        start = len(matrix) * sum(value << i for i, (_, value) in enumerate(condition))
        view = self.state.view([*names, *(("bit", bit) for bit, _ in condition)])
        view[..., start : start + len(matrix)] = view[..., start : start + len(matrix)] @ matrix.T

    def _finish(self, name: Hashable, final_name: Hashable) -> None:
        """Rename an axis that no later operation touches, and let it be traced out."""
        self.state.rename(name, final_name)
        self._finished.append(final_name)

    def letters(self, name: Hashable) -> np.ndarray:
        """Return each string's letter on an axis, which is the identity unless that is a site."""
        strings = self._fragment.strings
        if isinstance(name, tuple) and name[0] == "site":
            return strings[:, name[1]]
        return np.zeros(len(strings), dtype=int)

    def _trace_out(self, name: Hashable) -> None:
        """Trace out an axis against each string's letter. This at most doubles the states."""
        view = self.state.view([name])
        rank = len(view)
        left, singular_values, right = np.linalg.svd(
            view.swapaxes(1, 2).reshape(2 * rank, -1), full_matrices=False
        )
        kept = singular_values > 1e-13 * singular_values[0]
        letters = MATRICES[self.letters(name)]
        weights = np.einsum("pjk,pyx->pjxky", self.weights, letters).reshape(-1, 2 * rank, 2 * rank)
        self.weights = left[:, kept].T @ weights @ left[:, kept].conj()
        self.state = Amplitudes(singular_values[kept, None] * right[kept], self.state.names[:-1])


def exact_tensor(fragment: Fragment, angles: FloatArray) -> FloatArray:
    """Return a fragment's exact tensor, with axes (string, index of each port)."""
    ket = _Ket(fragment, angles, trace_early=True)
    ports = [("port", number) for number in reversed(range(len(fragment.ports)))]
    states = ket.state.view(ports)
    names = ket.state.names
    dimension = states.shape[2]
    letters = np.array([ket.letters(name) for name in names], dtype=int)
    port_matrices = np.empty((len(fragment.strings), dimension, dimension), dtype=complex)
    bra = Amplitudes(np.empty_like(states), names)
    for string, weights in enumerate(ticking(ket.weights)):
        flat_bra = bra.data.reshape(len(states), -1)
        np.dot(weights.conj(), states.reshape(flat_bra.shape), out=flat_bra)
        _apply_letters(bra, letters[:, string] if names else letters)
        np.conjugate(bra.data, out=bra.data)
        port_matrices[string] = states.reshape(-1, dimension).T @ bra.data.reshape(-1, dimension)
    return _to_port_indices(port_matrices, fragment)


def exact_outcomes(fragment: Fragment, angles: FloatArray) -> FloatArray:
    """Return a fragment's exact tensor for each outcome of its sites in the Z basis.

    Returns:
        An array with axes (outcome, index of each port). Site ``i`` is bit ``i`` of an outcome.
    """
    state = _Ket(fragment, angles, trace_early=False).state
    ports = [("port", number) for number in reversed(range(len(fragment.ports)))]
    sites = [("site", number) for number in range(len(fragment.sites))]
    view = state.view(ports + sites).reshape(-1, 2 ** len(sites), 2 ** len(ports))
    return _to_port_indices(view.transpose(1, 2, 0) @ view.conj().swapaxes(0, 1), fragment)


def _apply_letters(state: Amplitudes, letters: IntArray) -> None:
    """Apply one letter to each axis of a state, in place, and keep the order of the axes.

    The diagonal letters take two passes over the state, however many they are.
    """
    names = list(state.names)
    is_diagonal = letters & BASIS_BITS <= Z
    diagonal = letters * is_diagonal
    middle = len(names) // 2
    for start, half in ((0, diagonal[:middle]), (middle, diagonal[middle:])):
        if half.any():
            factors = reduce(np.multiply.outer, EIGENVALUES[half]).reshape(-1, 1)
            state.data.reshape(len(state.data) << start, len(factors), -1)[...] *= factors
    off_diagonal = np.flatnonzero(~is_diagonal)
    for span in spans(len(off_diagonal), FUSED_QUBITS):
        axes = off_diagonal[span]
        matrix: np.ndarray = reduce(np.kron, MATRICES[letters[axes]])
        state.apply(matrix, [names[axis] for axis in axes[::-1]])
    state.view(names[::-1])


def _to_port_indices(matrices: ComplexArray, fragment: Fragment) -> FloatArray:
    """Turn matrices on all of a fragment's ports into tensors with one axis for each port.

    Args:
        matrices: An array with axes (string or outcome, ket of all ports, bra of all ports).
        fragment: The fragment that has the ports.

    Returns:
        An array with axes (string or outcome, index of each port).
    """
    num_ports = len(fragment.ports)
    paired_axes = [1 + port + num_ports * side for port in range(num_ports) for side in (0, 1)]
    tensor = matrices.reshape(-1, *[2] * (2 * num_ports)).transpose(0, *paired_axes)
    for port in reversed(fragment.ports):
        tensor = port.kind.superoperator().reshape(-1, 4) @ tensor.reshape(len(matrices), -1, 4).mT
    return np.ascontiguousarray(tensor.real).reshape(-1, *(port.size for port in fragment.ports))
