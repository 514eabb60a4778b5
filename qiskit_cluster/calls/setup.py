"""What one call runs with, and the constraints on its plans that follow."""

from __future__ import annotations

from dataclasses import dataclass

from ..common import limits
from ..execution.call import Call
from ..execution.device.devices import Device
from ..options import ClusterOptions
from ..planning.constraints import Constraints

_SIMULATED_WIDTH = 12
"""Up to here, a wider fragment costs a simulator less than a second fragment does."""


@dataclass(frozen=True, eq=False)
class Setup:
    """The options as they stood when a call was made, and the devices that follow from them."""

    options: ClusterOptions
    max_qubits: int | None
    devices: list[Device]
    call: Call

    def constraints(self, num_qubits: int) -> list[Constraints]:
        """For each width to try for a circuit, in order."""
        options, devices, most = self.options, self.devices, limits.SIMULATOR_QUBITS
        widths = [most] if num_qubits <= most else [_SIMULATED_WIDTH, 18, most]
        if self.max_qubits is not None and (devices or self.max_qubits <= most):
            widths = [self.max_qubits]
        # Fragments of full width can only go to the widest devices, so those decide.
        able = [d for d in devices if not d.backend or d.backend.num_qubits >= widths[-1]]
        midway = options.mid_circuit_measurement and any(d.mid_circuit for d in able or devices)
        is_remote = any(device.is_remote for device in able)
        return [
            Constraints(
                max_qubits=width,
                pack_qubits=width if is_remote else min(width, _SIMULATED_WIDTH),
                light_cone=options.light_cone,
                reuse=options.reuse_qubits,
                has_reset=not devices or any(device.has_reset for device in able),
                mid_circuit=not devices or midway,
            )
            for width in widths
        ]
