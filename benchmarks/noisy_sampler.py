"""A fake device's noise as local mode has it, but quick with mid-circuit measurements."""

from concurrent.futures import Future
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel


class NoisySampler(BaseSamplerV2):
    """Simulates each distinct row once, as a density matrix that branches at measurements.

    Aer's branching gets readout errors wrong, so they are added here, from the same model.
    """

    def __init__(self, device: BackendV2, seed: int) -> None:
        model = NoiseModel.from_backend(device).to_dict()
        readout = [error for error in model["errors"] if error["type"] == "roerror"]
        self._flips = {e["gate_qubits"][0][0]: 1 - np.diag(e["probabilities"]) for e in readout}
        self._rng = np.random.default_rng(seed)
        self._simulator = AerSimulator(
            method="density_matrix",
            noise_model=NoiseModel.from_backend(device, readout_error=False),
            shot_branching_enable=True,
            shot_branching_sampling_enable=True,
        )

    def run(self, pubs: Any, *, shots: int | None = None) -> Future:
        job: Future = Future()
        job.set_result(PrimitiveResult([self._sample(*pub, shots) for pub in pubs]))
        return job

    def _sample(self, circuit: QuantumCircuit, values: np.ndarray, shots: int) -> SamplerPubResult:
        rows, which, repeats = np.unique(values, axis=0, return_inverse=True, return_counts=True)
        result = self._simulator.run(
            circuit,
            parameter_binds=[dict(zip(circuit.parameters, rows.T.tolist(), strict=True))],
            shots=shots * repeats.max(),
            seed_simulator=self._rng.integers(2**48),
        ).result()
        drawn = np.zeros((len(values), shots), dtype=np.int64)
        for row, own in enumerate(result.results):
            seen, counts = zip(*own.data.counts.items(), strict=True)
            outcomes = self._rng.permutation(np.repeat([int(key, 16) for key in seen], counts))
            drawn[which.ravel() == row] = outcomes[: shots * repeats[row]].reshape(-1, shots)
        bits = drawn[..., None] >> np.arange(circuit.num_clbits) & 1
        for step in (own for own in circuit.data if own.clbits):
            qubit, clbit = (circuit.find_bit(own[0]).index for own in (step.qubits, step.clbits))
            bits[..., clbit] ^= self._rng.random(drawn.shape) < self._flips[qubit][bits[..., clbit]]
        array = BitArray.from_bool_array(bits.astype(bool), "little")
        return SamplerPubResult(DataBin(c=array, shape=array.shape))
