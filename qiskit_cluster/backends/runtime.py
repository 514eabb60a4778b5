"""The backend for IBM's devices and their fakes: Runtime's Sampler, remote or in local mode."""

from __future__ import annotations

import contextvars
from collections.abc import Mapping
from typing import Any

from ..common.shot_levels import USUAL_LEVELS
from ..errors import InputError
from . import makers
from .backend import BackendOptions
from .jobs import Submission
from .sampling import TWIRLED_SHOTS, SamplingBackend
from .sessions import Place
from .targets import VirtualBackend, active_qubits, restricted

_WIDE_FAKE = 16
"""A fake with more qubits than this is shown to local mode with only those that a job uses."""


class RuntimeBackend(SamplingBackend):
    """Runs jobs through Runtime's Sampler. It opens and closes no session.

    Args:
        place: The user's Session or Batch, if any, and the device.
        for_runtime: The options that are meant for Runtime's Sampler.
        options: The options of the call.
    """

    def __init__(
        self, place: Place, for_runtime: Mapping[str, Any], options: BackendOptions
    ) -> None:
        from qiskit_ibm_runtime import Sampler

        session, device = place
        try:
            sampler = contextvars.Context().run(Sampler, session or device, dict(for_runtime))
        except (TypeError, ValueError) as error:
            raise InputError(f"Runtime's Sampler refuses these options: {error}") from error
        if sampler.options.execution.meas_type != "classified":
            raise InputError("Cutting needs bits: leave the option execution.meas_type unset.")
        super().__init__(device, sampler, options)
        self.is_noisy = not makers.is_aer_simulator(device) or bool(device.options.noise_model)
        # Where the user leaves the sizes of twirling open, they are set to fit each job's shots.
        twirling = sampler.options.twirling
        is_open = twirling.num_randomizations == twirling.shots_per_randomization == "auto"
        self._fits_twirling = is_open and (twirling.enable_gates or twirling.enable_measure)
        if self._fits_twirling:
            self.levels = USUAL_LEVELS
        self._keep_to_range()

    def _send(self, submission: Submission, keywords: dict[str, Any], runtime_options: Any) -> Any:
        from qiskit_ibm_runtime import Sampler

        mode: Any = self.session or self.device
        if self._fits_twirling and submission.shots < TWIRLED_SHOTS:
            runtime_options.twirling.shots_per_randomization = submission.shots
        is_wide_fake = makers.is_runtime_fake(mode) and mode.num_qubits > _WIDE_FAKE
        if is_wide_fake and not runtime_options.dynamical_decoupling.enable:
            # Local mode builds a noise model for every qubit that it is shown, job after job.
            used = set().union(*(active_qubits(circuit) for circuit, _ in submission.pubs))
            mode = VirtualBackend(mode.name, restricted(mode.target, used))
        return Sampler(mode=mode, options=runtime_options).run(submission.pubs, **keywords)
