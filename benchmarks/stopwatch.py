"""Aer's sampler, with a count of the time that it takes."""

import time
from typing import Any

from qiskit_aer.primitives import SamplerV2


class TimedSampler(SamplerV2):
    """Finishes each job within ``run``, so that none of the caller's own work hides behind it."""

    def __init__(self, seed: int) -> None:
        super().__init__(seed=seed)
        self.times: list[float] = []

    def run(self, pubs: Any, *, shots: int | None = None) -> Any:
        start = time.perf_counter()
        job = super().run(pubs, shots=shots)
        job.result()
        self.times.append(time.perf_counter() - start)
        return job
