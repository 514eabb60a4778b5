"""Choose how jobs reach each backend or sampler that the user gave."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.primitives import BaseSamplerV2

from ..common.shot_levels import ANY_RANGE
from ..errors import InputError
from ..options import ClusterOptions, is_set, runtime_options
from . import makers
from .backend import Device, DeviceSettings
from .internals import is_instance
from .provider import ProviderDevice
from .samplers import RuntimeDevice, SamplerDevice
from .sessions import Place


def make_devices(
    places: Sequence[Place], sampler: BaseSamplerV2 | None, options: ClusterOptions
) -> list[Device]:
    """Return the devices of one call. There are none for the built-in simulator.

    Args:
        places: The backends, each with its Session or Batch if it has one.
        sampler: The user's own, which then runs every job.
        options: The call's options.
    """
    settings = DeviceSettings(
        is_seeded=options.seed is not None,
        shot_range=options.shots_per_circuit or ANY_RANGE,
        vouches_for_mid_circuit=is_set(options, "mid_circuit_measurement")
        and options.mid_circuit_measurement,
    )
    for_runtime = runtime_options(options)
    if places and sampler is None:
        return [_device_at(place, for_runtime, settings) for place in places]
    if for_runtime:
        raise InputError(
            f"The option {next(iter(for_runtime))} is for Runtime's Sampler, and would have no "
            "effect here. Remove it, give a backend as mode, or set it on your own sampler."
        )
    if sampler is None:
        return []
    return [SamplerDevice(sampler, places[0][1] if places else None, settings)]


def _device_at(place: Place, for_runtime: Mapping[str, Any], settings: DeviceSettings) -> Device:
    session, backend = place
    asks_for_runtime = bool(for_runtime or session)
    if makers.belongs_to_runtime(backend) or (
        asks_for_runtime and makers.suits_local_mode(backend)
    ):
        return RuntimeDevice(place, for_runtime, settings)
    if for_runtime:
        raise InputError(
            f"The option {next(iter(for_runtime))} is for Runtime's Sampler, which cannot run "
            f"{backend.name}. Remove it. To pass options to that backend's run, give "
            "sampler=BackendSamplerV2(backend=backend, options={'run_options': ...})."
        )
    return ProviderDevice(backend, settings)


def check_dry_run(devices: Sequence[Device]) -> None:
    """Refuse a dry run that IBM's service does not offer for some devices."""
    remedy = "Use plan() to see the cost without running anything."
    if not (devices and all(device.service for device in devices)):
        raise InputError(
            f"dry_run is a check by IBM's service, and these jobs would not go there. {remedy}"
        )
    for device in devices:
        if device.session and not is_instance(device.session, "qiskit_ibm_runtime", "Batch"):
            raise InputError(
                "IBM's service allows no dry run in a Session. Make it before the Session is "
                f"opened, or in a Batch. {remedy}"
            )
        if device.service and device.service.lacks_dry_runs():
            raise InputError(
                f"Your instance has no dry runs on {device.name}. IBM does not offer them on the "
                f"Open and Pay-As-You-Go plans. {remedy}"
            )
