"""Jobs that go to a sampler: Runtime's own, or one that the user gave."""

from __future__ import annotations

import contextvars
import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from ..common.shot_levels import USUAL_LEVELS, ShotLevels
from ..errors import InputError
from ..run.call import Call
from . import internals, makers, sessions
from . import provider as provider_device
from .aer import late_binding, simulation_method
from .backend import Device, DeviceSettings, Pubs
from .bound_jobs import BackendWithMemory, BoundRunner
from .ibm_rules import option_problems
from .internals import is_aer_sampler, is_runtime_sampler
from .job_limits import JobLimits
from .seeding import layers, own_seed, run_reseeded
from .service import Service
from .targets import MIDWAY_MEASURE, active_qubits, restricted
from .tariff import Tariff
from .virtual import VirtualBackend

TAG = "qiskit-cluster"
_ROWS_IN_A_JOB, _ROWS_IN_A_JOB_OF_AER = 2048, 100
"""The rows that take as long as a further job: in Runtime's local mode, and on Aer's sampler."""
_WIDE_FAKE = 16


class _SamplingDevice(Device):
    """Sends PUBs to a sampler.

    Args:
        runtime: Runtime's Sampler, if that stands behind the jobs.
    """

    def __init__(self, backend: BackendV2 | None, runtime: Any, settings: DeviceSettings) -> None:
        super().__init__(backend, settings)
        self._options = copy.deepcopy(runtime.options) if runtime else None
        if runtime:
            self._respect_suppression(self._options)
            self._connect(runtime)
        self.limits = JobLimits(self._options, bool(self.service))
        self.rows_in_a_job = math.inf if self.service else _ROWS_IN_A_JOB
        self.tariff = Tariff.of(backend, self._options)
        self.midway_measure = bool(self.service and MIDWAY_MEASURE in (self.target or ()))

    def _connect(self, runtime: Any) -> None:
        """Find the service and the session behind Runtime's Sampler, and check what they need."""
        backend, options = runtime.backend(), runtime.options
        is_on_service = makers.is_on_service(backend)
        self.session = sessions.joined((runtime.mode, backend))
        private = bool(options.environment.private)
        internals.check_service(backend if is_on_service else None, self.session, private)
        self.service = Service(backend) if is_on_service else None
        self.seed = options.simulator.seed_simulator
        is_seeded = self._settings.is_seeded or self.seed is not None
        self.one_pub_a_job = is_seeded and not is_on_service
        for problem in option_problems(options, backend):
            if is_on_service:
                raise InputError(f"{problem} Nothing was submitted.")
            self.warnings.append(f"This runs in local mode, but not on a real device. {problem}")

    def _respect_suppression(self, options: Any) -> None:
        """Plan around the combinations of twirling and decoupling that Runtime fails on."""
        twirling, decoupling = options.twirling, options.dynamical_decoupling
        self.identity = (self.name, twirling.model_dump(), decoupling.model_dump())
        self.given = {
            f"{group}.{name}": value
            for group in ("twirling", "dynamical_decoupling")
            for name, value in getattr(options, group).model_dump(exclude_defaults=True).items()
        }
        twirled = bool(twirling.enable_gates or twirling.enable_measure)
        self.conditionals = not (twirled or decoupling.enable)
        if not twirled:
            return
        self.has_reset, self.mid_circuit = False, bool(twirling.enable_gates)
        self.refuses_mid_circuit = not self.mid_circuit
        self.restriction = (
            "Twirling rules out resets, and without twirling.enable_gates also mid-circuit "
            "measurement."
        )
        count, each = twirling.num_randomizations, twirling.shots_per_randomization
        if "auto" not in (count, each):
            sizes: tuple[int, ...] = (count * each,)
        else:
            least = next((given for given in (count, each) if given != "auto"), 64)
            sizes = tuple(least * k for k in (1, 4, 16) if k == 1 or least * k <= 2048)
        self.levels = ShotLevels(sizes, sizes[0])

    def check_session(self, call: Call) -> str | None:
        """A session that the user has closed is left behind, and later jobs run without it."""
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

    def advice(self, pubs: Pubs, shots: int) -> str:
        """IBM's limits are known and kept, and its errors name their own causes."""
        return "" if self._options else super().advice(pubs, shots)

    def submit(self, call: Call, pubs: Pubs, shots: int, seed: int, tag: str) -> Any:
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
    def _send(self, pubs: Pubs, given: dict[str, Any], options: Any, seed: int) -> Any:
        """Call ``run`` with the given keywords, and with these options on Runtime's Sampler."""


class RuntimeDevice(_SamplingDevice):
    """Runtime's Sampler, in the cloud or in local mode. It opens and closes no session."""

    def __init__(
        self, place: sessions.Place, options: Mapping[str, Any], settings: DeviceSettings
    ) -> None:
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
        super().__init__(backend, runtime, settings)
        self.is_noisy = not makers.is_aer_simulator(backend) or bool(backend.options.noise_model)
        self.levels = USUAL_LEVELS if self._trim else self.levels
        self._keep_to_range()

    def _send(self, pubs: Pubs, given: dict[str, Any], options: Any, seed: int) -> Any:
        from qiskit_ibm_runtime import Sampler

        mode: Any = self.session or self.backend
        if self._trim and given["shots"] < 64:
            options.twirling.shots_per_randomization = given["shots"]
        is_wide_fake = makers.is_runtime_fake(mode) and mode.num_qubits > _WIDE_FAKE
        if is_wide_fake and not options.dynamical_decoupling.enable:
            # Local mode builds a noise model for every qubit that it is shown, job after job.
            used = set().union(*(active_qubits(circuit) for circuit, _ in pubs))
            mode = VirtualBackend(mode.name, restricted(mode.target, used))
        return Sampler(mode=mode, options=options).run(pubs, **given)


class SamplerDevice(_SamplingDevice):
    """Any ``BaseSamplerV2``.

    Args:
        backend: What the user wants fragments transpiled for. By default it is the sampler's own.
    """

    def __init__(
        self, sampler: BaseSamplerV2, backend: BackendV2 | None, settings: DeviceSettings
    ) -> None:
        known = list(layers(sampler))
        for layer in known:
            internals.check_sampler(layer)
        runtime = next(filter(is_runtime_sampler, known), None)
        aer_samplers = list(filter(is_aer_sampler, known))
        simulators = list(map(internals.aer_simulator, aer_samplers))
        named = backend or next(filter(None, map(_backend_of, known)), None)
        # Aer's sampler has a target to keep to only if it was made from a device.
        copied = (aer for aer in simulators if aer.configuration().coupling_map)
        super().__init__(named or next(copied, None), runtime, settings)
        if named is None:
            self.name = self.identity = "the sampler"
            self._simulators = []
        self._sampler = sampler
        self._simulators += simulators
        self.seed = next((seed for seed in map(own_seed, known) if seed is not None), None)
        if aer_samplers:
            self.rows_in_a_job = _ROWS_IN_A_JOB_OF_AER
        self.is_clifford = "stabilizer" in map(simulation_method, known)
        wrapped = [layer.backend for layer in known if isinstance(layer, BackendSamplerV2)]
        is_seeded = settings.is_seeded or self.seed is not None
        self._runners = {id(one): BoundRunner(one, is_seeded) for one in wrapped}
        for runner in self._runners.values():
            self.limits = self.limits.with_most_circuits(runner.most_circuits)
            self.rows_in_a_job = provider_device.ROWS_IN_A_JOB
        self.repeats_failed_jobs = all(map(_is_run_by_runtime, wrapped))
        self._keep_to_range(*map(makers.shot_range, wrapped))
        if named and not makers.belongs_to_runtime(named):
            self._distrust_mid_circuit()
        if any(isinstance(layer, StatevectorSampler) for layer in known):
            self.has_reset = self.mid_circuit = False
            self.refuses_mid_circuit = True
            self.restriction = (
                "StatevectorSampler cannot measure in mid-circuit or reset; Aer's SamplerV2 can."
            )
        if runtime and not _is_run_by_runtime(runtime.backend()):
            self.warnings.append(
                f"Runtime's Sampler never calls {runtime.backend().name}, and simulates it on Aer "
                "instead. To run on that backend, give it as mode and leave out the sampler."
            )

    def _send(self, pubs: Pubs, given: dict[str, Any], options: Any, seed: int) -> Any:
        def settings(layer: Any) -> dict[str, Any]:
            if is_aer_sampler(layer):
                return late_binding(layer, (circuit for circuit, _ in pubs))
            if isinstance(layer, BackendSamplerV2):
                runner = self._runners[id(layer.backend)]
                return {"backend": BackendWithMemory(layer.backend, runner, seed)}
            return {"options": options, "mode": self.session} if is_runtime_sampler(layer) else {}

        return run_reseeded(self._sampler, lambda copied: copied.run(pubs, **given), seed, settings)


def _is_run_by_runtime(backend: BackendV2) -> bool:
    return makers.belongs_to_runtime(backend) or makers.suits_local_mode(backend)


def _backend_of(sampler: Any) -> BackendV2 | None:
    backend = getattr(sampler, "backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
