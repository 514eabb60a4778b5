"""What one call runs with: its options, its width and its backends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .backends.backend import Backend
from .common.shot_levels import ShotLevels
from .errors import InputError
from .options import ClusterOptions, resolve_mitigation
from .resilience import Extrapolation

TOLERANCE = 1.1
"""A standard error up to this many times the precision counts as reaching it."""


@dataclass(frozen=True, eq=False)
class Settings:
    """A primitive's settings as they stood when a call was made.

    Attributes:
        options: A copy of the primitive's options.
        max_qubits: The width of the widest fragment, or ``None`` if a simulator may choose.
        backends: Where jobs go. There are none for the built-in simulator.
        spare_qubits: The qubits beyond ``max_qubits`` that only joint cuts may use.
        tolerance: The factor by which a standard error may exceed the precision.
    """

    options: ClusterOptions
    max_qubits: int | None
    backends: Sequence[Backend]
    spare_qubits: int = 0
    tolerance: float = TOLERANCE

    @property
    def levels(self) -> ShotLevels:
        """The numbers of shots that jobs may have."""
        return ShotLevels.common([backend.levels for backend in self.backends])

    @property
    def mitigates_readout(self) -> bool:
        """Whether an estimate undoes readout errors, as it does by default on a noisy backend."""
        is_noisy = any(backend.is_noisy for backend in self.backends)
        return resolve_mitigation(self.options, is_noisy and self.options.confidence is None)[0]

    @property
    def extrapolation(self) -> Extrapolation | None:
        """How noise is extrapolated to zero, if it is. The built-in simulator has no noise."""
        return resolve_mitigation(self.options, False)[1] if self.backends else None

    def only_backend(self, option: str) -> Backend:
        """Return the one backend that an option is about, or refuse the option."""
        if len(self.backends) != 1 or self.backends[0].target is None:
            raise InputError(
                f"The option {option} is about the qubits of one device. Give one backend as mode, "
                "or remove the option."
            )
        return self.backends[0]
