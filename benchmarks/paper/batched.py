"""Simulate a six-qubit ``clustered_ansatz`` for many parameter vectors at once."""

import numpy as np
from qiskit import QuantumCircuit


class BatchedAnsatz:
    """Reads the layers off the circuit: rotations on every qubit, with CX gates between them."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        number = {parameter: index for index, parameter in enumerate(circuit.parameters)}
        slots: list[list[list[int]]] = [[[len(number)] for _ in range(6)]]
        self._sources: list[np.ndarray] = []
        states = np.arange(64)
        for instruction in circuit.data:
            qubits = [circuit.find_bit(bit).index for bit in instruction.qubits]
            if instruction.name != "cx":
                slots[-1][qubits[0]].append(number[instruction.params[0]])
                continue
            if any(slots[-1]):
                slots.append([[] for _ in range(6)])
                self._sources.append(states)
            flipped = states ^ (states >> qubits[0] & 1) << qubits[1]
            self._sources[-1] = self._sources[-1][flipped]
        # Axes (gate, qubit, layer). The first rz of the first layer points at an appended zero.
        self._slots = np.array(slots).T

    def states(self, parameters: np.ndarray) -> np.ndarray:
        """From axes (..., parameter) to axes (..., amplitude)."""
        flat = parameters.reshape(-1, parameters.shape[-1]).T
        first, tilt, last = np.exp(-0.5j * np.vstack([flat, 0 * flat[0]]))[self._slots]
        # rz(last) rx(tilt) rz(first), with axes (row, column, qubit, layer, problem).
        a, b = last * first * tilt.real, 1j * last * first.conj() * tilt.imag
        gates = np.array([[a, b], [-b.conj(), a.conj()]])
        low, high = _kron(gates[:, :, :3]).swapaxes(-1, -2), _kron(gates[:, :, 3:])
        state = high[0, :, :, :1] * low[0, :, :1]
        for layer, sources in enumerate(self._sources, 1):
            state = high[layer] @ state.reshape(-1, 64)[:, sources].reshape(-1, 8, 8) @ low[layer]
        return state.reshape(*parameters.shape[:-1], 64)


def _kron(gates: np.ndarray) -> np.ndarray:
    """Three qubits' gates as one, with axes (layer, problem, row, column)."""
    product = gates[:, :, 0]
    for qubit in (1, 2):
        product = gates[:, None, :, None, qubit] * product[None, :, None]
        product = product.reshape(2 << qubit, 2 << qubit, *gates.shape[3:])
    return np.ascontiguousarray(product.transpose(2, 3, 0, 1))
