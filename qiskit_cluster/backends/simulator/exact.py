"""A fragment's exact tensor, from one state vector that has an extra axis for each port."""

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
    """The state of a fragment, with measurements deferred to axes of their own.

    Where qubits are reused those axes would pile up. They are then traced out against each
    string's letters, which leaves the operator ``sum(weights[string, j, k] |state j><state k|)``,
    and a singular value decomposition keeps the states few.
    """

    def __init__(self, fragment: Fragment, angles: FloatArray, *, trace_early: bool) -> None:
        self._fragment, self._angles = fragment, angles
        self.state = Amplitudes(np.ones((1, 1), dtype=complex), [])
        self.weights = np.ones((len(fragment.strings), 1, 1), dtype=complex)
        self._finished: list[Hashable] = []
        ops = fused_ops(fragment, angles)
        last_use = {bit: i for i, op in enumerate(ops) for bit in op.bits}
        for position, op in enumerate(ticking(ops)):
            self._run(op, ("discarded", position))
            for bit in set(op.bits):
                if last_use[bit] == position:
                    site = fragment.bit_sites.get(bit)
                    self._finish(("bit", bit), ("dead", bit) if site is None else ("site", site))
            if trace_early and len(self.state.names) > fragment.width + len(fragment.ports):
                while self._finished:
                    self._trace(self._finished.pop())
            if max(self.state.data.size, self.weights.size) > limits.TENSOR_ENTRIES:
                raise InputError(
                    "A fragment with resets or mid-circuit measurements is too entangled to "
                    "simulate exactly. Ask for a precision above 0, or set reuse_qubits=False."
                )

    def _run(self, op: Op, spare: Hashable) -> None:
        qubit = op.wires[0]
        if isinstance(op, Unitary):
            self._apply(op.matrix, op.wires, op.condition)
        elif isinstance(op, Read):
            self._finish(qubit, ("site", op.site))
        elif isinstance(op, PortOp):
            self._port(qubit, op.port)
        else:
            cleared = ("bit", op.bit) if isinstance(op, Measure) else qubit
            if isinstance(op, Measure) and op.bit in dict(op.condition):
                # The old value decides whether it is overwritten, so a copy of it is tested.
                self.state.apply(COPY, (cleared, ("bit", -1)))
                held = tuple((-1 if bit == op.bit else bit, value) for bit, value in op.condition)
                self._run(op.replace(condition=held), spare)
                self._finish(("bit", -1), (spare, "held"))
                return
            if cleared in self.state.names and op.condition:
                self._apply(_SWAP, (cleared, spare), op.condition)
                self._finished.append(spare)
            elif cleared in self.state.names:
                self._finish(cleared, spare)
            if isinstance(op, Measure):
                self._apply(COPY, (qubit, cleared), op.condition)

    def _port(self, qubit: int, number: int) -> None:
        kind, axis = self._fragment.ports[number].kind, ("port", number)
        if kind.ends_wire:
            self.state.rename(qubit, axis)
            return
        if kind.starts_wire:
            self.state.apply(np.ones((2, 2), dtype=complex), [qubit])
        self.state.apply(COPY, (qubit, axis))
        if (tail := self._fragment.tails.get(number)) and tail.site is not None:
            self.state.apply(product(tail.ops, self._angles), [qubit])
            self._finish(qubit, ("site", tail.site))

    def _apply(self, matrix: ComplexArray, names: Sequence[Hashable], condition: Pattern) -> None:
        if not condition:
            self.state.apply(matrix, names)
            return
        start = len(matrix) * sum(value << i for i, (_, value) in enumerate(condition))
        view = self.state.view([*names, *(("bit", bit) for bit, _ in condition)])
        view[..., start : start + len(matrix)] = view[..., start : start + len(matrix)] @ matrix.T

    def _finish(self, old: Hashable, new: Hashable) -> None:
        self.state.rename(old, new)
        self._finished.append(new)

    def letters(self, name: Hashable) -> np.ndarray:
        """Each string's letter on an axis."""
        strings = self._fragment.strings
        if isinstance(name, tuple) and name[0] == "site":
            return strings[:, name[1]]
        return np.zeros(len(strings), dtype=int)

    def _trace(self, name: Hashable) -> None:
        view = self.state.view([name])
        rank = len(view)
        left, values, right = np.linalg.svd(view.swapaxes(1, 2).reshape(2 * rank, -1), False)
        kept = values > 1e-13 * values[0]
        letters = MATRICES[self.letters(name)]
        weights = np.einsum("pjk,pyx->pjxky", self.weights, letters).reshape(-1, 2 * rank, 2 * rank)
        self.weights = left[:, kept].T @ weights @ left[:, kept].conj()
        self.state = Amplitudes(values[kept, None] * right[kept], self.state.names[:-1])


def exact_tensor(fragment: Fragment, angles: FloatArray) -> FloatArray:
    """The tensor, with axes (string, index of each port)."""
    ket = _Ket(fragment, angles, trace_early=True)
    ports = [("port", number) for number in reversed(range(len(fragment.ports)))]
    states = ket.state.view(ports)
    names, size = ket.state.names, states.shape[2]
    letters = np.array([ket.letters(name) for name in names], dtype=int)
    blocks = np.empty((len(fragment.strings), size, size), dtype=complex)
    bra = Amplitudes(np.empty_like(states), names)
    for string, weights in enumerate(ticking(ket.weights)):
        flat = bra.data.reshape(len(states), -1)
        np.dot(weights.conj(), states.reshape(flat.shape), out=flat)
        _apply_letters(bra, letters[:, string] if names else letters)
        np.conjugate(bra.data, out=bra.data)
        blocks[string] = states.reshape(-1, size).T @ bra.data.reshape(-1, size)
    return _to_indices(blocks, fragment)


def exact_outcomes(fragment: Fragment, angles: FloatArray) -> FloatArray:
    """The tensor of each outcome in the Z basis, with axes (outcome, index of each port).

    Site ``i`` is bit ``i`` of an outcome's number.
    """
    state = _Ket(fragment, angles, trace_early=False).state
    ports = [("port", number) for number in reversed(range(len(fragment.ports)))]
    sites = [("site", number) for number in range(len(fragment.sites))]
    view = state.view(ports + sites).reshape(-1, 2 ** len(sites), 2 ** len(ports))
    return _to_indices(view.transpose(1, 2, 0) @ view.conj().swapaxes(0, 1), fragment)


def _apply_letters(state: Amplitudes, letters: IntArray) -> None:
    """One for each axis, in place. The diagonal ones take two passes, however many they are."""
    names, is_diagonal = list(state.names), letters & BASIS_BITS <= Z
    half, diagonal = len(names) // 2, letters * is_diagonal
    for start, own in ((0, diagonal[:half]), (half, diagonal[half:])):
        if own.any():
            factors = reduce(np.multiply.outer, EIGENVALUES[own]).reshape(-1, 1)
            state.data.reshape(len(state.data) << start, len(factors), -1)[...] *= factors
    others = np.flatnonzero(~is_diagonal)
    for axes in (others[span] for span in spans(len(others), FUSED_QUBITS)):
        matrix: np.ndarray = reduce(np.kron, MATRICES[letters[axes]])
        state.apply(matrix, [names[n] for n in axes[::-1]])
    state.view(names[::-1])


def _to_indices(blocks: ComplexArray, fragment: Fragment) -> FloatArray:
    """From the axes (anything, ket of all ports, bra of all ports) to an index for each port."""
    count = len(fragment.ports)
    pairs = [1 + port + count * side for port in range(count) for side in (0, 1)]
    tensor = blocks.reshape(-1, *[2] * (2 * count)).transpose(0, *pairs)
    for port in reversed(fragment.ports):
        tensor = port.kind.superoperator().reshape(-1, 4) @ tensor.reshape(len(blocks), -1, 4).mT
    return np.ascontiguousarray(tensor.real).reshape(-1, *(p.size for p in fragment.ports))
