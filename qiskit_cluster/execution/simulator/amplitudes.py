"""Batches of state vectors with named axes, and the fusing of gates before they are applied."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...common.arrays import ComplexArray, FloatArray
from ...program.ops import Gate, Op, Unitary

_FUSED_QUBITS = 4


class Amplitudes:
    """Axis 0 runs over states; each other axis is one named qubit, in the order of last use."""

    def __init__(self, data: ComplexArray, names: Iterable[Hashable]) -> None:
        self.names = list(names)
        self.data = data.reshape(len(data), *[2] * len(self.names))

    def view(self, names: Sequence[Hashable]) -> ComplexArray:
        """Axes (state, other qubits, these qubits), the first of them least significant.

        A qubit that has no axis yet gets one, in the state 0.
        """
        for name in names:
            if name not in self.names:
                self.data = np.stack([self.data, np.zeros_like(self.data)], axis=-1)
                self.names.append(name)
        order = [name for name in self.names if name not in names] + list(names)[::-1]
        axes = [0, *(1 + self.names.index(name) for name in order)]
        self.data, self.names = np.ascontiguousarray(self.data.transpose(axes)), order
        return self.data.reshape(len(self.data), -1, 2 ** len(names))

    def apply(self, matrix: ComplexArray, names: Sequence[Hashable]) -> None:
        flat = self.view(names).reshape(-1, len(matrix))
        self.data = (flat @ matrix.T).reshape(self.data.shape)

    def rename(self, old: Hashable, new: Hashable) -> None:
        if old not in self.names:
            self.view([old])
        self.names[self.names.index(old)] = new


def fuse(ops: Iterable[Op], angles: FloatArray) -> list[Op]:
    """Bind gates, and multiply neighbouring ones into matrices on a few qubits."""
    fused: list[Op] = []
    waiting: dict[int, tuple[list[int], list[Gate]]] = {}

    def close(qubit: int) -> None:
        qubits, gates = waiting[qubit]
        for held in qubits:
            del waiting[held]
        block = Amplitudes(np.eye(2 ** len(qubits), dtype=complex), qubits[::-1])
        for gate in gates:
            block.apply(gate.to_matrix(angles), gate.wires)
        fused.append(Unitary(tuple(qubits), block.view(qubits)[:, 0].T))

    for op in ops:
        if not isinstance(op, Gate) or op.condition:
            for qubit in op.wires:
                if qubit in waiting:
                    close(qubit)
            if isinstance(op, Gate):
                op = Unitary(op.wires, op.to_matrix(angles), condition=op.condition)
            fused.append(op)
            continue
        while True:
            touched = [waiting.get(qubit, ([qubit], [])) for qubit in op.wires]
            blocks = touched[:1] if touched[0][0] is touched[-1][0] else touched
            if sum(len(qubits) for qubits, _ in blocks) <= _FUSED_QUBITS:
                break
            close(max((qubits for qubits, _ in blocks), key=len)[0])
        (qubits, gates), *others = blocks
        for other_qubits, other_gates in others:
            qubits += other_qubits
            gates += other_gates
        gates.append(op)
        waiting.update(dict.fromkeys(qubits, (qubits, gates)))
    while waiting:
        close(next(iter(waiting)))
    return fused
