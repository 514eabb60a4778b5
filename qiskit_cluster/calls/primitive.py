"""What the estimator and the sampler share: their options, devices and caches."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from ..common import limits
from ..common.arrays import FloatArray
from ..common.cache import Cache
from ..common.checks import check_max_qubits
from ..errors import InputError, PlanError
from ..execution.call import Call
from ..execution.device.devices import Device, RuntimeDevice, SamplerDevice, resolve_mode
from ..execution.device.route import DeviceCaches, DeviceRoute
from ..execution.route import Route
from ..options import ClusterOptions, as_options, runtime_options
from ..plan.choice import Choice
from ..plan.plan import Plan
from ..planning.constraints import Demand
from ..planning.planner import make_plan
from ..planning.search import Search, TermsOf
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import unroll
from ..protocols.design import Design
from ..protocols.experiment import compile_model
from ..reconstruction.model import Model
from ..transpiler.backend import ClusterBackend, fragment_width
from .history import History
from .inputs import Snapshot
from .job import ClusterJob
from .progress import progress_bar
from .setup import Setup

T = TypeVar("T")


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
        self._caches, self._history = DeviceCaches(), History()
        self._searches: Cache[Any] = Cache(256)
        self._models: Cache[Model] = Cache(64)
        self._starts: Cache[Design] = Cache(64)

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
            value = check_max_qubits(value)
        self._max_qubits = value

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
        self._history.queue(setup.call)
        return ClusterJob(work, setup.call, collected)

    def _plan(
        self,
        setup: Setup,
        snapshot: Snapshot,
        terms: TermsOf,
        modes: Sequence[Mapping[str, Any]],
        demand: Demand | None,
    ) -> tuple[Choice, FloatArray]:
        """The plan in the first mode that allows one. A mode is a change to the constraints."""
        table = Table(snapshot.names, snapshot.values)
        unrolled = unroll(snapshot.dag, table)
        search = Search(unrolled, terms, table, self._searches)
        widths = setup.constraints(snapshot.dag.num_qubits())
        # An unset limit leaves the simulator free to save time. One that is set is used in full.
        quoted = widths if demand is None or setup.max_qubits is None else widths[-1:]
        constraints = [
            dataclasses.replace(own, **mode)
            for mode in modes
            for own in (widths if mode.get("exact") else quoted)
        ]
        try:
            choice = make_plan(search, constraints, demand)
        except PlanError as error:
            notes = dict.fromkeys(d.restriction for d in setup.devices if d.restriction)
            raise PlanError(" ".join([str(error), *notes])) from None
        for note in unrolled.notes:
            setup.call.note(note)
        return choice, search.angles

    def _planned(self, setup: Setup, plan: Callable[[bool], T], content: Callable[[T], str]) -> T:
        """A call's plans, by quote unless a checkpoint holds shots for those of least overhead.

        Args:
            plan: Plans the call, by quote if its argument is true.
            content: What then names the call.
        """
        path, chosen = setup.options.checkpoint, plan(True)
        if path is None or not Path(path).expanduser().is_file():
            return chosen
        if not self._history.has_begun(setup, content(chosen)):
            with contextlib.suppress(PlanError):
                if self._history.has_begun(setup, content(earlier := plan(False))):
                    return earlier
        return chosen

    def _model(self, plan: Plan) -> Model:
        return self._models.fetch(plan, lambda: compile_model(plan))

    @contextlib.contextmanager
    def _calling(self, setup: Setup, content: str, unit: str = "shot") -> Iterator[Route]:
        """Open a call with some content, and yield its route."""
        call, width = setup.call, setup.max_qubits or limits.SIMULATOR_QUBITS
        with self._history.open(setup, content), progress_bar(call, setup.options.progress, unit):
            yield (
                DeviceRoute(call, setup.devices, width, self._caches)
                if setup.devices
                else Route(call)
            )
