"""A backend that only describes a target."""

from __future__ import annotations

from typing import Any

from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from ..errors import InputError


class VirtualBackend(BackendV2):
    def __init__(self, name: str, target: Target) -> None:
        super().__init__(name=name)
        self._target = target

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise InputError(
            f"The backend {self.name} runs nothing itself. Use ClusterEstimator(backend) or "
            "ClusterSampler(backend)."
        )
