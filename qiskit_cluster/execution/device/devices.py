"""The places that jobs go to: Runtime's Sampler on a backend, or a sampler of the user's."""

from __future__ import annotations

import copy
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from ...common.cache import digest
from ...errors import InputError
from .seeding import is_aer, is_instance, is_runtime, layers, own_seed, run_reseeded
from .targets import active_qubits, restricted
from .virtual import VirtualBackend

TAG = "qiskit-cluster"
_LEVELS = (2, 16, 128, 1024)
"""The shots of a job. Above 2113, Aer's rows with mid-circuit measurements share samples."""
_WIDE_FAKE = 16


def resolve_mode(mode: Any) -> tuple[Any, BackendV2 | None]:
    """Where Runtime's own primitives would run now, and on which backend."""
    if mode is None and "qiskit_ibm_runtime" not in sys.modules:
        return None, None
    from qiskit_ibm_runtime import Sampler

    try:
        sampler = Sampler(mode=mode)
    except ValueError as error:
        if mode is None:
            return None, None
        raise InputError(
            f"mode must be a backend, a list of backends, a Session or a Batch; {mode!r} gave: "
            f"{error}. Pass a sampler as sampler=, and the width as max_qubits=."
        ) from error
    return sampler.mode or sampler.backend(), sampler.backend()


class Device(ABC):
    """Submits jobs, and says what they may contain.

    Attributes:
        backend: What to transpile for, if known.
        levels: The numbers of shots that jobs have, each a multiple of the one before.
        is_noisy: Whether readout errors are mitigated unless the user says otherwise.
        one_pub_a_job: Set in Runtime's seeded local mode, whose PUBs share their random numbers.
        restriction: Why ``has_reset`` or ``mid_circuit`` is off, as a sentence, if it is.
    """

    def __init__(self, backend: BackendV2 | None, runtime_options: Any) -> None:
        self.backend = backend
        self.name = backend.name if backend else "the sampler"
        self.identity: object = self.name
        self._simulators = [backend]
        self.is_remote = is_instance(backend, "qiskit_ibm_runtime", "IBMBackend")
        self.has_reset = backend is None or "reset" in backend.target.operation_names
        self.mid_circuit = self.conditionals = True
        self.levels: tuple[int, ...] = _LEVELS
        self.one_pub_a_job = self.is_noisy = False
        self.restriction = ""
        self.seed: int | None = None
        if runtime_options is not None:
            self._respect(runtime_options)

    def _respect(self, options: Any) -> None:
        """Plan around the combinations that Runtime is known to fail on."""
        twirling = options.twirling
        self.seed = options.simulator.seed_simulator
        self.identity = (
            self.name,
            twirling.model_dump(),
            options.dynamical_decoupling.model_dump(),
        )
        twirled = bool(twirling.enable_gates or twirling.enable_measure)
        self.conditionals = not (twirled or options.dynamical_decoupling.enable)
        if not twirled:
            return
        self.has_reset, self.mid_circuit = False, bool(twirling.enable_gates)
        self.restriction = (
            "Twirling rules out resets, and without twirling.enable_gates also mid-circuit "
            "measurement."
        )
        count, each = twirling.num_randomizations, twirling.shots_per_randomization
        if "auto" not in (count, each):
            self.levels = (count * each,)
        else:
            least = next((given for given in (count, each) if given != "auto"), 64)
            self.levels = tuple(least * k for k in (1, 4, 16) if k == 1 or least * k <= 2048)

    def noise(self) -> list[str]:
        """Digests of Aer's noise models, which tell apart simulators of the same name."""
        aer = [s for s in self._simulators if is_instance(s, "qiskit_aer", "AerSimulator")]
        models = [one.options.noise_model for one in aer if one and one.options.noise_model]
        return [
            digest([{**error, "id": None} for error in model.to_dict(serializable=True)["errors"]])
            for model in models
        ]

    @abstractmethod
    def submit(self, pubs: list[Any], shots: int, seed: int, tag: str) -> Any:
        """Submit a job, and return without waiting for it."""

    def find(self, job_id: str | None, tag: str) -> Any:
        """A job submitted earlier, by its id or else its tag; ``None`` if the service has none."""
        if not self.is_remote:
            return None
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        assert self.backend is not None
        if job_id is None:
            return next(iter(self.backend.service.jobs(limit=1, job_tags=[tag])), None)
        try:
            return self.backend.service.job(job_id)
        except RuntimeJobNotFound:
            return None


class RuntimeDevice(Device):
    """Runtime's Sampler, in the cloud or in local mode. It opens and closes no session."""

    def __init__(
        self, mode: Any, backend: BackendV2, options: Mapping[str, Any], seeded: bool
    ) -> None:
        from qiskit_ibm_runtime import Sampler

        try:
            self._options = Sampler(mode=mode, options=dict(options)).options
        except (TypeError, ValueError) as error:
            raise InputError(f"Runtime's Sampler refuses these options: {error}") from error
        if self._options.execution.meas_type != "classified":
            raise InputError("Cutting needs bits: leave the option execution.meas_type unset.")
        twirling = self._options.twirling
        twirled = twirling.enable_gates or twirling.enable_measure
        # Left alone, twirling rounds a row's shots up to 64; `submit` sees to that instead.
        self._trim = (
            twirled and twirling.num_randomizations == twirling.shots_per_randomization == "auto"
        )
        super().__init__(backend, self._options)
        self._mode = mode
        self.is_noisy = not is_instance(backend, "qiskit_aer", "AerSimulator") or bool(
            backend.options.noise_model
        )
        self.levels = _LEVELS if self._trim else self.levels
        self.one_pub_a_job = not self.is_remote and (seeded or self.seed is not None)

    def submit(self, pubs: list[Any], shots: int, seed: int, tag: str) -> Any:
        from qiskit_ibm_runtime import Sampler

        options, mode = copy.deepcopy(self._options), self._mode
        options.environment.job_tags = [*(options.environment.job_tags or []), TAG, tag]
        if self.one_pub_a_job:
            options.simulator.seed_simulator = seed
        if self._trim and shots < 64:
            options.twirling.shots_per_randomization = shots
        is_fake = is_instance(
            mode, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"
        )
        if is_fake and mode.num_qubits > _WIDE_FAKE and not options.dynamical_decoupling.enable:
            # Local mode builds a noise model for every qubit that it is shown, job after job.
            used = set().union(*(active_qubits(circuit) for circuit, _ in pubs))
            mode = VirtualBackend(mode.name, restricted(mode.target, used))
        return Sampler(mode=mode, options=options).run(pubs, shots=shots)


class SamplerDevice(Device):
    """Any ``BaseSamplerV2``."""

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2 | None, seeded: bool) -> None:
        known = list(layers(sampler))
        runtime = next(filter(is_runtime, known), None)
        backend = backend or next(filter(None, map(_backend_of, known)), None)
        super().__init__(backend, runtime.options if runtime else None)
        self._sampler = sampler
        self.seed = next((seed for seed in map(own_seed, known) if seed is not None), None)
        self.one_pub_a_job = bool(
            runtime and not self.is_remote and (seeded or self.seed is not None)
        )
        # Aer's sampler keeps its noise model only here.
        self._simulators += [aer._backend for aer in filter(is_aer, known)]
        if any(isinstance(layer, StatevectorSampler) for layer in known):
            self.has_reset = self.mid_circuit = False
            self.restriction = (
                "StatevectorSampler cannot measure in mid-circuit or reset; Aer's SamplerV2 can."
            )

    def submit(self, pubs: list[Any], shots: int, seed: int, tag: str) -> Any:
        return run_reseeded(self._sampler, pubs, shots, seed, self.one_pub_a_job)


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
