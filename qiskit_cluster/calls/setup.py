"""What one call runs with, and the constraints on its plans that follow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..backends.backend import Device
from ..backends.noise import error_rates, idle_loss
from ..common import limits
from ..common.arrays import FloatArray
from ..common.shot_levels import ShotLevels
from ..compilation.placement import able_devices
from ..errors import InputError
from ..options import ClusterOptions
from ..plan.cut_circuit import CutCircuit
from ..planning.constraints import Constraints, Demand
from ..run.call import Call

_SIMULATED_WIDTH = 12
"""Up to here, a wider fragment costs a simulator less than a second fragment does."""


@dataclass(frozen=True, eq=False)
class Setup:
    """The options as they stood when a call was made, and the devices that follow from them.

    Attributes:
        spare_qubits: Beyond ``max_qubits``, for joint cuts alone.
    """

    options: ClusterOptions
    max_qubits: int | None
    devices: list[Device]
    call: Call
    spare_qubits: int = 0

    @property
    def levels(self) -> ShotLevels:
        """The numbers of shots that jobs may have."""
        return ShotLevels.common([device.levels for device in self.devices])

    def only_device(self, option: str) -> Device:
        """The device that an option is about."""
        if len(self.devices) != 1 or self.devices[0].target is None:
            raise InputError(
                f"The option {option} is about the qubits of one device. Give one backend as mode, "
                "or remove the option."
            )
        return self.devices[0]

    def constraints(self, num_qubits: int, working: bool) -> list[Constraints]:
        """For each width to try for a circuit, in order.

        Args:
            working: Whether to leave out the qubits that are out of order.
        """
        options, devices, most = self.options, self.devices, limits.SIMULATOR_QUBITS
        widths = [most] if num_qubits <= most else [_SIMULATED_WIDTH, 18, most]
        if self.max_qubits is not None and (devices or self.max_qubits <= most):
            widths = [self.max_qubits]
        if devices and working:
            widths = [int(min(own, max(device.width for device in devices))) for own in widths]
        # Fragments of full width can only go to the widest devices, so those decide.
        able = [d for d in devices if d.num_qubits >= widths[-1]]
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
                spare_qubits=self.spare_qubits,
                clifford=any(device.is_clifford for device in devices),
            )
            for width in widths
        ]

    def demand(self, coefficients: sparse.csr_array, precisions: FloatArray) -> Demand:
        """For the precision of each observable. A guarantee leaves nothing out unless told to."""
        options = self.options
        max_bias = options.max_bias if options.confidence is None else options.max_bias or 0
        loss = min((idle_loss(device.backend) for device in self.devices), default=0)
        usable = np.where(precisions > 0, precisions, 1)
        error = min((error_rates(device.backend)[1] for device in self.devices), default=0)
        unit = self.levels.unit
        return Demand(coefficients, usable, options.max_shots, max_bias, loss, error, unit)

    def demand_for_any(self, precision: float) -> Demand:
        """For one term that acts everywhere, with nothing left out."""
        demand = self.demand(sparse.csr_array(np.ones((1, 1))), np.array([precision]))
        return replace(demand, max_bias=0)

    def check(self, plan: CutCircuit) -> None:
        """Refuse a plan with a fragment that no device can run."""
        for fragment in plan.fragments if self.devices else ():
            if fragment.num_rows:
                able_devices(self.devices, fragment)
