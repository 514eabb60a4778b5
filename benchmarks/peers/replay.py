"""A noiseless sampler that makes repeated runs of the same circuits cheap."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_addon_cutting.utils.simulation import simulate_statevector_outcomes

Distribution = tuple[np.ndarray, np.ndarray]
"""Outcomes, and their cumulative probabilities."""


class ReplaySampler(BaseSamplerV2):
    """Computes each circuit's exact distribution once, and draws fresh shots from it every time.

    Attributes:
        shots: All that were drawn so far.
    """

    def __init__(self, seed: int) -> None:
        self.shots = 0
        self._rng = np.random.default_rng(seed)
        self._by_content: dict[Any, Distribution] = {}
        # Holding a circuit keeps its id from being used again.
        self._by_id: dict[int, tuple[QuantumCircuit, Distribution]] = {}

    def run(self, pubs: Sequence[Any], *, shots: int) -> Future:
        circuits = [pub if isinstance(pub, QuantumCircuit) else pub[0] for pub in pubs]
        job: Future = Future()
        job.set_result(PrimitiveResult([self._sample(circuit, shots) for circuit in circuits]))
        return job

    def _sample(self, circuit: QuantumCircuit, shots: int) -> SamplerPubResult:
        if id(circuit) not in self._by_id:
            self._by_id[id(circuit)] = (circuit, self._distribution(circuit))
        outcomes, cumulative = self._by_id[id(circuit)][1]
        drawn = outcomes[np.searchsorted(cumulative, cumulative[-1] * self._rng.random(shots))]
        self.shots += shots
        data = {}
        for register in circuit.cregs:
            places = [circuit.find_bit(bit).index for bit in register]
            bits = (drawn[:, None] >> np.array(places, dtype=int)) & 1
            packed = np.packbits(bits.astype(bool), axis=1, bitorder="little")[:, ::-1]
            data[register.name] = BitArray(packed, len(register))
        return SamplerPubResult(DataBin(**data))

    def _distribution(self, circuit: QuantumCircuit) -> Distribution:
        number = {bit: i for i, bit in enumerate([*circuit.qubits, *circuit.clbits])}
        key = tuple(
            (
                step.name,
                np.asarray(step.params).tobytes(),
                *(number[bit] for bit in step.qubits + step.clbits),
            )
            for step in circuit
        )
        if key not in self._by_content:
            exact = simulate_statevector_outcomes(circuit)
            self._by_content[key] = (np.array(list(exact)), np.cumsum(list(exact.values())))
        return self._by_content[key]
