"""What the estimator and the sampler share: where they run, their caches, and their calls."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from ..common import limits
from ..common.arrays import FloatArray
from ..common.cache import Cache, digest
from ..errors import InputError, PlanError
from ..execution.call import Call
from ..execution.device.devices import Device, RuntimeDevice, SamplerDevice, resolve_mode
from ..execution.device.route import DeviceCaches, DeviceRoute, Route, SimulatorRoute
from ..execution.journal import Checkpoint, Journal
from ..options import ClusterOptions, as_options, runtime_options
from ..plan.plan import Plan
from ..planning.cached import Planner, TermsOf
from ..planning.constraints import Constraints
from ..program.unrolling.tabulated import Table
from ..protocols.design import Design
from ..protocols.experiment import compile_model
from ..reconstruction.model import Model
from ..transpiler.backend import ClusterBackend, fragment_width
from ..transpiler.passes import PlanCuts, check_max_qubits
from .inputs import Snapshot
from .job import ClusterJob
from .progress import progress_bar

T = TypeVar("T")

_SIMULATED_WIDTH = 12
"""Up to here, a wider fragment costs a simulator less than a second fragment does."""


@dataclass(frozen=True, eq=False)
class Setup:
    """The options as they stood when a call was made, and the devices that follow from them."""

    options: ClusterOptions
    max_qubits: int | None
    devices: list[Device]
    call: Call

    def widths(self, num_qubits: int) -> list[int]:
        """The widths to try for a circuit, in order."""
        most = limits.SIMULATOR_QUBITS
        if self.max_qubits is not None and (self.devices or self.max_qubits <= most):
            return [self.max_qubits]
        return [most] if num_qubits <= most else [_SIMULATED_WIDTH, 18, most]


class ClusterPrimitive:
    """The common part of :class:`~.ClusterEstimator` and :class:`~.ClusterSampler`."""

    def __init__(
        self,
        mode: Any = None,
        *,
        max_qubits: int | None = None,
        sampler: BaseSamplerV2 | None = None,
        options: ClusterOptions | Mapping[str, Any] | None = None,
    ) -> None:
        if sampler is not None and not isinstance(sampler, BaseSamplerV2):
            raise InputError(f"sampler must be an instance of a BaseSamplerV2, not {sampler!r}.")
        modes = list(mode) if isinstance(mode, list | tuple) else [mode]
        if not modes or (len(modes) > 1 and (sampler is not None or None in modes)):
            raise InputError("A list as mode needs at least one backend, and no sampler beside it.")
        if max_qubits is None and all(isinstance(one, ClusterBackend) for one in modes):
            max_qubits = max(one.max_qubits for one in modes)
        modes = [one.device if isinstance(one, ClusterBackend) else one for one in modes]
        resolved = [resolve_mode(one) for one in modes if one is not None or sampler is None]
        self._places = [(place, backend) for place, backend in resolved if backend is not None]
        self._sampler, self._options = sampler, as_options(options)
        self.max_qubits = max_qubits
        self._planner, self._memory = Planner(), DeviceCaches()
        self._models: Cache[Model] = Cache(64)
        self._unfinished: Cache[Journal] = Cache(64)
        self._checkpoints: Cache[Checkpoint] = Cache(4)
        self._latest: Cache[threading.Event] = Cache(1)
        self._starts: Cache[Design] = Cache(64)
        self._turns: Cache[_Turns] = Cache(16_384)

    @property
    def options(self) -> ClusterOptions:
        """Can be changed in place, or replaced by a dict. A call uses them as they were then."""
        return self._options

    @options.setter
    def options(self, value: ClusterOptions | Mapping[str, Any]) -> None:
        self._options = as_options(value)

    @property
    def max_qubits(self) -> int | None:
        """The width of the widest fragment, or ``None`` if a simulator is left to choose."""
        return self._max_qubits

    @max_qubits.setter
    def max_qubits(self, value: int | None) -> None:
        if backends := [
            device.backend for device in self._devices(self._options) if device.backend
        ]:
            value = fragment_width(value, backends)
        elif value is not None:
            check_max_qubits(value)
        self._max_qubits = None if value is None else int(value)

    @property
    def mode(self) -> Any:
        """The Session or Batch that jobs run in, if any, as on Runtime's primitives."""
        return next((place for place, backend in self._places if place is not backend), None)

    def backend(self) -> BackendV2 | None:
        """The (first) backend that fragments run on, if any."""
        return self._places[0][1] if self._places else None

    def _devices(self, options: ClusterOptions) -> list[Device]:
        passed, seeded = runtime_options(options), options.seed is not None
        if self._places and self._sampler is None:
            return [
                RuntimeDevice(place, backend, passed, seeded) for place, backend in self._places
            ]
        if passed:
            raise InputError(
                f"The option {next(iter(passed))} is for Runtime's Sampler, and would have no "
                "effect here. Remove it, give a backend as mode, or set it on your own sampler."
            )
        return (
            [] if self._sampler is None else [SamplerDevice(self._sampler, self.backend(), seeded)]
        )

    def _setup(self) -> Setup:
        options = as_options(self._options)
        return Setup(options, self._max_qubits, self._devices(options), Call(options.executor))

    def _start(
        self, setup: Setup, work: Callable[[], T], collected: Callable[[], None] = lambda: None
    ) -> ClusterJob[T]:
        setup.call.previous = self._latest.get("call")
        self._latest.put("call", setup.call.named)
        return ClusterJob(work, setup.call, collected)

    def _plan(
        self,
        setup: Setup,
        snapshot: Snapshot,
        terms: TermsOf,
        wishes: Sequence[Mapping[str, Any]],
    ) -> tuple[Plan, FloatArray]:
        """The plan under the first of some changes to the constraints that allows one."""
        options, devices = setup.options, setup.devices
        widths = setup.widths(snapshot.dag.num_qubits())
        # Fragments of full width can only go to the widest devices, so those decide.
        able = [d for d in devices if not d.backend or d.backend.num_qubits >= widths[-1]]
        mid_circuit = options.mid_circuit_measurement and any(
            d.mid_circuit for d in able or devices
        )
        choices = [
            dataclasses.replace(
                Constraints(
                    max_qubits=width,
                    pack_qubits=width
                    if any(d.is_remote for d in able)
                    else min(width, _SIMULATED_WIDTH),
                    light_cone=options.light_cone,
                    reuse=options.reuse_qubits,
                    has_reset=not devices or any(device.has_reset for device in able),
                    mid_circuit=not devices or mid_circuit,
                ),
                **wish,
            )
            for wish in wishes
            for width in widths
        ]
        table = Table(snapshot.names, snapshot.values)
        analysis = PlanCuts(self._planner, terms, tuple(choices), table)
        try:
            analysis.run(snapshot.dag)
        except PlanError as error:
            notes = dict.fromkeys(device.restriction for device in devices if device.restriction)
            raise PlanError(" ".join([str(error), *notes])) from None
        told = setup.call.notes
        told += [note for note in analysis.property_set["unrolled"].notes if note not in told]
        return analysis.property_set["plan"], analysis.property_set["angles"]

    def _model(self, plan: Plan) -> Model:
        return self._models.fetch(plan, lambda: compile_model(plan))

    @contextlib.contextmanager
    def _calling(self, setup: Setup, content: str, unit: str = "shot") -> Iterator[Route]:
        """Give a call its name, its journal and its seeds, and yield its route.

        A call is named by its content and by how many like it have succeeded before. So a loop
        that is run again finds its records, and a repeated call gets fresh shots.
        """
        options, call, devices = setup.options, setup.call, setup.devices
        noise = [own for device in devices if options.checkpoint for own in device.noise()]
        name = digest(content, options.seed, [device.identity for device in devices], *noise)
        turns = self._turns.fetch(name, _Turns)
        with call.in_turn():
            turn = turns.take()
        call.key = digest(name, turn)
        try:
            if options.checkpoint is None:
                call.journal = self._unfinished.fetch(call.key, Journal)
            else:
                path = Path(options.checkpoint).expanduser().absolute()
                call.journal = self._checkpoints.fetch(path, lambda: Checkpoint(path)).verified()
            given = [s for s in (options.seed, *(d.seed for d in devices)) if s is not None]
            fresh = [*map(int, given), turn] if given else [np.random.SeedSequence().entropy]
            entropy = call.journal.settle(
                f"call/{call.key}/seed", lambda: json.dumps(fresh).encode()
            )
            call.seeds = np.random.SeedSequence([*json.loads(entropy), int(content, 16)])
            width = setup.max_qubits or limits.SIMULATOR_QUBITS
            with progress_bar(call, options.progress, unit):
                yield (
                    DeviceRoute(call, devices, width, self._memory)
                    if devices
                    else SimulatorRoute(call)
                )
            call.check()
        except BaseException:
            turns.free.append(turn)
            raise
        self._unfinished.discard(call.key)


class _Turns:
    """Numbers the calls that are alike. The number of a call that failed is given out again."""

    def __init__(self) -> None:
        self.free: list[int] = []
        self._count = 0

    def take(self) -> int:
        if self.free:
            return self.free.pop(0)
        self._count += 1
        return self._count - 1


def summary(plan: Plan) -> dict[str, Any]:
    """The metadata that describes a plan."""
    return {
        "width": max(
            (fragment.width for fragment in plan.fragments if fragment.num_rows), default=0
        ),
        "num_cuts": plan.num_wire_cuts + plan.num_gate_cuts,
        "num_fragments": len(plan.fragments),
    }


def shortfall(what: str, precision: float, std: float, max_shots: int | None) -> str:
    """The warning for a run that met ``max_shots``, or with ``None`` had only one round."""
    limit, remedy = "in the one round that adaptive=False allows", "Remove that option"
    if max_shots is not None:
        limit, remedy = f"within max_shots={max_shots:,}", "Raise the option max_shots"
    return (
        f"{what} did not reach the precision {precision:.3g} {limit}: the standard error is "
        f"{std:.3g}. {remedy}, or ask for less."
    )
