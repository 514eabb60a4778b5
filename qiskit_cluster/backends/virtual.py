"""A backend that only describes a target."""

from __future__ import annotations

from typing import Any

from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from ..errors import InputError


class VirtualBackend(BackendV2):
    """A backend that has a name and a target to transpile for, and runs nothing itself."""

    def __init__(self, name: str, target: Target) -> None:
        super().__init__(name=name)
        self._target = target

    @property
    def target(self) -> Target:
        """The target that the backend describes."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """Always ``None``, which sets no limit on the circuits of a job."""
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        """Raise an error that points to the primitives, which can run on this backend."""
        raise InputError(
            f"The backend {self.name} runs nothing itself. Use ClusterEstimator(backend) or "
            "ClusterSampler(backend)."
        )
