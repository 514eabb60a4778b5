"""A backend that is run through its own ``run``: any that does not belong to Runtime."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from ..common.shot_levels import USUAL_LEVELS
from ..run.call import Call
from ..run.storage import format_1
from ..run.storage.jobs import Purchase
from . import makers
from .backend import Device, DeviceSettings, Pubs
from .bound_jobs import BoundRunner, packed_shots, read_counts
from .tariff import Tariff

ROWS_IN_A_JOB = 10
"""Each row is a circuit of its own here, which takes far longer than a row of values would."""


class ProviderDevice(Device):
    """Binds each row of values, and sends the circuits to ``backend.run``."""

    backend: BackendV2

    def __init__(self, backend: BackendV2, settings: DeviceSettings) -> None:
        super().__init__(backend, settings)
        self.seed = makers.own_seed(backend)
        self._runner = BoundRunner(backend, settings.is_seeded or self.seed is not None)
        self.limits = self.limits.with_most_circuits(self._runner.most_circuits)
        self.rows_in_a_job = ROWS_IN_A_JOB
        self._keep_to_range(makers.shot_range(backend))
        self._distrust_mid_circuit()
        self.refuses_mid_circuit = not self.mid_circuit
        # Nothing says whether a failed job was billed, or whether a failed submission arrived.
        self.repeats_failed_jobs = False
        is_aer = makers.is_aer_simulator(backend)
        self.is_noisy = not is_aer or bool(backend.options.noise_model)
        self.is_clifford = is_aer and backend.options.method == "stabilizer"
        if makers.suits_local_mode(backend):
            self.tariff = Tariff.of(backend, None)
            self.identity = format_1.identity_in_local_mode(self.name)
            self.format_1_packing = USUAL_LEVELS, settings.is_seeded
        else:
            # Earlier releases simulated such a backend. Their stored shots are not this device's.
            self.given = {"execution": "by the backend itself"}

    def submit(self, call: Call, pubs: Pubs, shots: int, seed: int, tag: str) -> Any:
        return self._runner.run(self._runner.bind(pubs), seed, shots=shots)

    @property
    def can_find_jobs(self) -> bool:
        return hasattr(self.backend, "retrieve_job")

    def find(self, job_id: str) -> Any:
        return self.backend.retrieve_job(job_id)

    def outcomes(self, result: Any, purchase: Purchase) -> list[np.ndarray]:
        arrays, first = [], 0
        for owners, clbits in zip(purchase.owners, purchase.clbits, strict=True):
            num_clbits = int(clbits.max(initial=0)) + 1
            numbers = range(first, first + len(owners))
            counts = [read_counts(result, n, num_clbits, purchase.shots) for n in numbers]
            arrays.append(packed_shots(counts, num_clbits))
            first += len(owners)
        return arrays
