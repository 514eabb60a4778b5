"""What every place that jobs go to has in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..common.arrays import FloatArray
from ..common.cache import digest
from ..common.shot_levels import USUAL_LEVELS, ShotLevels, ShotRange
from ..compilation.templates import REGISTER, Template
from ..errors import InputError
from ..run.call import Call
from ..run.storage.jobs import Purchase
from . import makers
from .job_limits import JobLimits, Size
from .service import Service, Unreadable
from .targets import bounded_target, working_width
from .tariff import Tariff

Pubs = Sequence[tuple[QuantumCircuit, FloatArray]]
"""Circuits, each with rows of values for its parameters."""

_AER_SHOTS_APART = 2113
"""Aer seeds shot i of circuit c with ``seed + 2113 c + i``, so more shots would share samples."""


@dataclass(frozen=True)
class DeviceSettings:
    """The user's options that bear on any device.

    Attributes:
        is_seeded: Whether the option ``seed`` is set.
        shot_range: From the option ``shots_per_circuit``.
        vouches_for_mid_circuit: Whether the user has set ``mid_circuit_measurement=True``.
    """

    is_seeded: bool
    shot_range: ShotRange
    vouches_for_mid_circuit: bool


class Device(ABC):
    """Submits jobs, and says what they may contain.

    Attributes:
        backend: What to transpile for, if known.
        service: Set where jobs go to IBM's service.
        session: The Session or Batch that they go into, while it is open.
        levels: The numbers of shots that jobs may have.
        is_noisy: Whether readout errors are mitigated unless the user says otherwise.
        is_clifford: Whether it is a simulator of Clifford circuits alone.
        mid_circuit: Whether a plan may add measurements in mid-circuit.
        refuses_mid_circuit: Whether even the circuit's own such measurements are not sent.
        restriction: Why ``has_reset`` or ``mid_circuit`` is off, as a sentence, if it is.
        one_pub_a_job: Set in Runtime's seeded local mode, whose PUBs share their random numbers.
        rows_in_a_job: The rows that take as long as a further job.
        repeats_failed_jobs: Whether a job that fails is sent again without asking the user.
        given: What else tells its calls apart in a checkpoint, such as the options of twirling.
        format_1_packing: The levels and ``one_pub_a_job`` of the first release, if they differ.
        warnings: What the user should know before anything is submitted.
    """

    def __init__(self, backend: BackendV2 | None, settings: DeviceSettings) -> None:
        self.backend, self._settings = backend, settings
        self.name = backend.name if backend else "the sampler"
        self.identity: object = self.name
        self.is_remote = makers.is_on_service(backend)
        self.has_reset = self.target is None or "reset" in self.target.operation_names
        self.mid_circuit = self.conditionals = self.repeats_failed_jobs = True
        self.refuses_mid_circuit = self.midway_measure = False
        self.one_pub_a_job = self.is_noisy = self.is_clifford = False
        self.restriction = ""
        self.seed: int | None = None
        self.given: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.service: Service | None = None
        self.session: Any = None
        self.levels: ShotLevels = USUAL_LEVELS
        self.format_1_packing: tuple[ShotLevels, bool] | None = None
        self.limits = JobLimits()
        self.rows_in_a_job: float = math.inf
        self.tariff: Tariff | None = None
        self._simulators: list[Any] = [backend] if makers.is_aer_simulator(backend) else []

    def _keep_to_range(self, *declared: ShotRange) -> None:
        """Choose levels within the user's range of shots and any that backends declare."""
        ranges = [self._settings.shot_range, *declared]
        least, most = max(low for low, _ in ranges), min(high for _, high in ranges)
        if self.levels == USUAL_LEVELS:
            self.levels = ShotLevels.within((least, most))
        elif sizes := tuple(size for size in self.levels.sizes if least <= size <= most):
            self.levels = ShotLevels(sizes, sizes[0])
        if not least <= self.levels.sizes[0] <= most:
            raise InputError(
                f"The option shots_per_circuit is {self._settings.shot_range}, and no number of "
                f"shots in that range suits {self.name} and its options. Widen it, or remove it."
            )
        if self._simulators and self.levels.sizes[-1] > _AER_SHOTS_APART:
            self.limits = self.limits.with_most_circuits(1)

    def _distrust_mid_circuit(self) -> None:
        """Plan without mid-circuit measurement, unless the target or the user vouches for it."""
        assert self.backend is not None and self.target is not None
        is_shown = makers.measures_mid_circuit(self.backend, self.target)
        if not (is_shown or self._settings.vouches_for_mid_circuit):
            self.mid_circuit = False
            self.restriction = (
                f"{self.name} is not known to measure in mid-circuit. If it can, set the option "
                "mid_circuit_measurement=True."
            )

    def noise(self) -> list[str]:
        """Return digests of Aer's noise models, which tell apart simulators of the same name."""
        models = [simulator.options.noise_model for simulator in self._simulators]
        return [
            digest([{**error, "id": None} for error in model.to_dict(serializable=True)["errors"]])
            for model in models
            if model
        ]

    @cached_property
    def target(self) -> Target | None:
        return bounded_target(self.backend) if self.backend else None

    @cached_property
    def calibration(self) -> str:
        """A digest of the target's instructions, errors and times, which decide a layout."""
        if self.target is None:
            return ""
        figures = [
            (name, qubits, properties and (properties.error, properties.duration))
            for name in sorted(self.target)
            for qubits, properties in self.target[name].items()
        ]
        coherence = [qubit and qubit.t2 for qubit in self.target.qubit_properties or ()]
        return digest(figures, coherence)

    @property
    def num_qubits(self) -> float:
        return self.target.num_qubits if self.target else math.inf

    @cached_property
    def faults(self) -> frozenset[tuple[int, ...]]:
        """The qubits and pairs that are marked as out of order."""
        return self.service.faults(refresh=False) if self.service else frozenset()

    @cached_property
    def width(self) -> float:
        """The width of the widest fragment that it can run."""
        return working_width(self.target, self.faults) if self.target else math.inf

    @property
    def job_in_shots(self) -> float:
        """The shots that cost as much as one more job."""
        return self.tariff.job_in_shots if self.tariff else 0.0

    def refresh(self) -> None:
        if self.service:
            self.faults = self.service.faults(refresh=True)

    def size(self, template: Template, level: int) -> Size:
        seconds = template.seconds(self.tariff) if self.tariff and self.service else 0.0
        values = template.circuit.num_parameters
        return self.limits.size(template.dressed(self.limits), values, seconds, level)

    def check_session(self, call: Call) -> str | None:
        """Return why no more jobs may be sent, or ``None`` if they may."""
        return None

    @abstractmethod
    def submit(self, call: Call, pubs: Pubs, shots: int, seed: int, tag: str) -> Any:
        """Submit a job, and return it without waiting."""

    @property
    def can_find_jobs(self) -> bool:
        """Whether :meth:`find` can return a job that another process submitted."""
        return self.service is not None

    def find(self, job_id: str) -> Any:
        """Return the job with an id."""
        assert self.service is not None
        return self.service.job(job_id)

    def outcomes(self, result: Any, purchase: Purchase) -> list[np.ndarray]:
        """Return the packed bits of each PUB of a job's result, with axes (row, shot, byte)."""
        arrays = [np.asarray(pub_result.data[REGISTER].array) for pub_result in result]
        shapes = [(len(array), array.ndim, array.size > 0) for array in arrays]
        if shapes != [(len(owners), 3, True) for owners in purchase.owners]:
            raise Unreadable("the result does not have shots for every row that was sent")
        return arrays

    def advice(self, pubs: Pubs, shots: int) -> str:
        """Say which options keep out of a job what a backend of unknown make may have refused."""
        rows = sum(len(values) for _, values in pubs)
        remedies = [
            "if it limits the shots of a circuit, set shots_per_circuit=(least, most)",
            "if a circuit is too large for it, lower max_qubits",
        ]
        if any("reset" in circuit.count_ops() for circuit, _ in pubs):
            remedies.append("if it cannot reset a qubit, set reuse_qubits=False")
        if any(_measures_mid_circuit(circuit) for circuit, _ in pubs):
            remedies.append("if it measures only at the end, set mid_circuit_measurement=False")
        return (
            f"The job had {rows:,} circuit{'s' * (rows > 1)} with {shots:,} shots each. Should "
            f"{self.name} have refused it: {'; '.join(remedies)}."
        )


def _measures_mid_circuit(circuit: QuantumCircuit) -> bool:
    measured: set[Any] = set()
    for step in circuit.data:
        if step.is_control_flow() or not measured.isdisjoint(step.qubits):
            return True
        if step.name == "measure":
            measured.update(step.qubits)
    return False
