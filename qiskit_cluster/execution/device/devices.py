"""The places that jobs go to: Runtime's Sampler on a backend, or a sampler of the user's."""

from __future__ import annotations

import contextvars
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ...common.cache import digest
from ...errors import InputError
from ..call import Call
from . import sessions
from .aer import late_binding
from .job_limits import JobLimits, Size
from .seeding import is_aer, is_instance, is_runtime, layers, own_seed, run_reseeded
from .service import Service
from .targets import MIDWAY_MEASURE, active_qubits, restricted, working_width
from .tariff import Tariff
from .templates import Template
from .virtual import VirtualBackend

TAG = "qiskit-cluster"
LEVELS = tuple(2**k for k in range(1, 11))
"""The shots of a job. Above 2113, Aer's rows with mid-circuit measurements share samples."""
_ROWS_IN_A_JOB, _ROWS_IN_A_JOB_OF_AER = 2048, 100
"""That take as long as a further job: on Runtime's local mode, and on Aer's own sampler."""
_WIDE_FAKE = 16


class Device(ABC):
    """Submits jobs, and says what they may contain.

    Attributes:
        backend: What to transpile for, if known.
        service: Set where jobs go to IBM's service.
        session: The Session or Batch that they go into, while it is open.
        levels: The numbers of shots that jobs have, each a multiple of the one before.
        is_noisy: Whether readout errors are mitigated unless the user says otherwise.
        one_pub_a_job: Set in Runtime's seeded local mode, whose PUBs share their random numbers.
        restriction: Why ``has_reset`` or ``mid_circuit`` is off, as a sentence, if it is.
        suppression: The options of twirling and decoupling that are not at their defaults.
    """

    def __init__(self, backend: BackendV2 | None, runtime: Any, seeded: bool) -> None:
        """Args: ``runtime``, the Sampler of Runtime that stands behind the jobs, if one does."""
        self.backend = backend
        self.name = backend.name if backend else "the sampler"
        self.identity: object = self.name
        self._simulators = [backend]
        self.is_remote = _is_remote(backend)
        self.has_reset = backend is None or "reset" in backend.target.operation_names
        self.mid_circuit = self.conditionals = True
        self.levels: tuple[int, ...] = LEVELS
        self.one_pub_a_job = self.is_noisy = False
        self.restriction = ""
        self.seed: int | None = None
        self.suppression: dict[str, Any] = {}
        self.service: Service | None = None
        self.session = None
        options = copy.deepcopy(runtime.options) if runtime else None
        if runtime:
            self._respect(options)
            self.service = Service(runtime.backend()) if _is_remote(runtime.backend()) else None
            self.session = sessions.joined((runtime.mode, runtime.backend()))
            self.one_pub_a_job = not self.service and (seeded or self.seed is not None)
        self._options, self.limits = options, JobLimits(options, bool(self.service))
        self.rows_in_a_job = math.inf if self.service else _ROWS_IN_A_JOB
        self.tariff = Tariff.of(backend, options)
        self.job_in_shots = self.tariff.job_in_shots if self.tariff else 0.0
        self.midway_measure = bool(self.service and MIDWAY_MEASURE in (self.target or ()))

    def _respect(self, options: Any) -> None:
        """Plan around the combinations that Runtime is known to fail on."""
        twirling = options.twirling
        self.seed = options.simulator.seed_simulator
        self.identity = (
            self.name,
            twirling.model_dump(),
            options.dynamical_decoupling.model_dump(),
        )
        self.suppression = {
            f"{group}.{name}": value
            for group in ("twirling", "dynamical_decoupling")
            for name, value in getattr(options, group).model_dump(exclude_defaults=True).items()
        }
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

    @property
    def target(self) -> Target | None:
        return self.backend.target if self.backend else None

    @cached_property
    def faults(self) -> frozenset[tuple[int, ...]]:
        """The qubits and pairs that are marked as out of order."""
        return self.service.faults(refresh=False) if self.service else frozenset()

    @cached_property
    def width(self) -> float:
        """Of the widest fragment that it can run."""
        return working_width(self.target, self.faults) if self.target else math.inf

    def refresh(self) -> None:
        if self.service:
            self.faults = self.service.faults(refresh=True)

    def size(self, template: Template, level: int) -> Size:
        seconds = template.seconds(self.tariff) if self.tariff and self.service else 0.0
        values = template.circuit.num_parameters
        return self.limits.size(template.dressed(self.limits), values, seconds, level)

    def check_session(self, call: Call) -> str | None:
        """Why no more jobs may be sent, if so. A session that the user closed is left behind."""
        if self.session is None or (ending := sessions.ending(self.session)) is None:
            return None
        name = type(self.session).__name__
        if ending != "closed":
            return f"The {name} on {self.name} {ending}"
        call.note(
            f"The {name} was closed before the last round, so the rest ran as ordinary jobs. To "
            "keep all of them in it, call result() inside the block."
        )
        self.session = None
        return None

    def submit(self, call: Call, pubs: list[Any], shots: int, seed: int, tag: str) -> Any:
        """Submit a job, and return without waiting for it."""
        options = copy.deepcopy(self._options)
        if options:
            options.environment.job_tags = [*(options.environment.job_tags or []), TAG, tag]
            if self.one_pub_a_job:
                options.simulator.seed_simulator = seed
        given = {"shots": shots} | ({"dry_run": True} if call.dry_run else {})

        def send() -> Any:
            # In an empty context, where Runtime finds no enclosing session to join by itself.
            return contextvars.Context().run(self._send, pubs, given, options, seed)

        return self.service.submit(call, send) if self.service else send()

    @abstractmethod
    def _send(self, pubs: list[Any], given: dict[str, Any], options: Any, seed: int) -> Any:
        """Call ``run`` with the given keywords, and with these options on Runtime's Sampler."""


class RuntimeDevice(Device):
    """Runtime's Sampler, in the cloud or in local mode. It opens and closes no session."""

    def __init__(self, place: sessions.Place, options: Mapping[str, Any], seeded: bool) -> None:
        from qiskit_ibm_runtime import Sampler

        session, backend = place
        try:
            runtime = contextvars.Context().run(Sampler, session or backend, dict(options))
        except (TypeError, ValueError) as error:
            raise InputError(f"Runtime's Sampler refuses these options: {error}") from error
        if runtime.options.execution.meas_type != "classified":
            raise InputError("Cutting needs bits: leave the option execution.meas_type unset.")
        twirling = runtime.options.twirling
        twirled = twirling.enable_gates or twirling.enable_measure
        # Left alone, twirling rounds a row's shots up to 64; `_send` sees to that instead.
        self._trim = (
            twirled and twirling.num_randomizations == twirling.shots_per_randomization == "auto"
        )
        super().__init__(backend, runtime, seeded)
        self.is_noisy = not is_instance(backend, "qiskit_aer", "AerSimulator") or bool(
            backend.options.noise_model
        )
        self.levels = LEVELS if self._trim else self.levels

    def _send(self, pubs: list[Any], given: dict[str, Any], options: Any, seed: int) -> Any:
        from qiskit_ibm_runtime import Sampler

        mode: Any = self.session or self.backend
        if self._trim and given["shots"] < 64:
            options.twirling.shots_per_randomization = given["shots"]
        is_fake = is_instance(
            mode, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"
        )
        if is_fake and mode.num_qubits > _WIDE_FAKE and not options.dynamical_decoupling.enable:
            # Local mode builds a noise model for every qubit that it is shown, job after job.
            used = set().union(*(active_qubits(circuit) for circuit, _ in pubs))
            mode = VirtualBackend(mode.name, restricted(mode.target, used))
        return Sampler(mode=mode, options=options).run(pubs, **given)


class SamplerDevice(Device):
    """Any ``BaseSamplerV2``."""

    def __init__(self, sampler: BaseSamplerV2, backend: BackendV2 | None, seeded: bool) -> None:
        known = list(layers(sampler))
        runtime = next(filter(is_runtime, known), None)
        backend = backend or next(filter(None, map(_backend_of, known)), None)
        super().__init__(backend, runtime, seeded)
        self._sampler = sampler
        self.seed = next((seed for seed in map(own_seed, known) if seed is not None), None)
        # Aer's sampler keeps its noise model only here.
        self._simulators += [aer._backend for aer in filter(is_aer, known)]
        if any(map(is_aer, known)):
            self.rows_in_a_job = _ROWS_IN_A_JOB_OF_AER
        if any(isinstance(layer, StatevectorSampler) for layer in known):
            self.has_reset = self.mid_circuit = False
            self.restriction = (
                "StatevectorSampler cannot measure in mid-circuit or reset; Aer's SamplerV2 can."
            )

    def _send(self, pubs: list[Any], given: dict[str, Any], options: Any, seed: int) -> Any:
        def changes(layer: Any) -> dict[str, Any]:
            if is_aer(layer):
                return late_binding(layer, (circuit for circuit, _ in pubs))
            return {"options": options, "_mode": self.session} if is_runtime(layer) else {}

        return run_reseeded(self._sampler, lambda own: own.run(pubs, **given), seed, changes)


def _is_remote(backend: BackendV2 | None) -> bool:
    return is_instance(backend, "qiskit_ibm_runtime", "IBMBackend")


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
