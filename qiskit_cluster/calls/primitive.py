"""What the estimator and the sampler share: their options, devices and caches."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from ..backends.backend import Device
from ..backends.selection import check_dry_run, make_devices
from ..backends.sessions import resolve_mode
from ..backends.tariff import Prices
from ..common import limits
from ..common.arrays import FloatArray
from ..common.cache import Cache
from ..common.checks import check_max_qubits
from ..common.progress import stage
from ..compilation.placement import DeviceCaches
from ..compilation.signal import Sent
from ..errors import InputError, PlanError
from ..options import ClusterOptions, as_options, mitigation
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..planning.constraints import Demand
from ..planning.long_range import with_long_range_cuts
from ..planning.planner import make_plan
from ..planning.search import Search, TermsOf
from ..problem.inputs import Snapshot
from ..program.unrolling.tabulated import Table
from ..program.unrolling.unroll import unroll
from ..reconstruction.model import Model
from ..run.call import Call
from ..run.device_runner import DeviceRoute
from ..run.job import ClusterJob
from ..run.route import Route
from ..run.storage.history import History, Work
from ..shots.design import Design
from ..shots.experiment import compile_model
from ..transpiler.backend import ClusterBackend, fragment_width
from .layout import layout_of
from .progress import watching
from .setup import Setup

T = TypeVar("T")


class ClusterPrimitive:
    """The common part of :class:`~.ClusterEstimator` and :class:`~.ClusterSampler`."""

    _spare_qubits = 0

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
        self._places = [place for place in resolved if place is not None]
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
        devices = self._devices(self._options)
        # A simulator may name no width, and is then left to choose like the built-in one.
        backends = [d.backend for d in devices if d.backend and d.backend.num_qubits]
        if backends:
            value = fragment_width(value, backends)
        elif value is not None:
            value = check_max_qubits(value)
        self._max_qubits = value

    @property
    def mode(self) -> Any:
        """The Session or Batch that jobs run in, if any, as on Runtime's primitives."""
        return next((session for session, _ in self._places if session), None)

    def backend(self) -> BackendV2 | None:
        """The (first) backend that fragments run on, if any."""
        return self._places[0][1] if self._places else None

    def _devices(self, options: ClusterOptions) -> list[Device]:
        return make_devices(self._places, self._sampler, options)

    def _setup(self, dry_run: bool = False) -> Setup:
        options = as_options(self._options)
        call, devices = Call(options.executor), self._devices(options)
        call.max_total_shots, call.lost_jobs = options.max_total_shots, tuple(options.lost_jobs)
        call.insists_on_layout = options.initial_layout is not None
        for warning in dict.fromkeys(text for device in devices for text in device.warnings):
            call.warn(warning)
        if dry_run:
            check_dry_run(devices)
            call.dry_run = True
        return Setup(options, self._max_qubits, devices, call, self._spare_qubits)

    def _start(
        self, setup: Setup, work: Callable[[], T], collected: Callable[[], None] = lambda: None
    ) -> ClusterJob[T]:
        self._history.queue(setup.call)
        # The user's block may close the session as soon as this returns.
        is_in_session = any(device.service and device.session for device in setup.devices)
        watched = watching(setup.call, setup.options.progress)(work)
        return ClusterJob(watched, setup.call, collected, submit_first=is_in_session)

    @stage("planning")
    def _plan(
        self,
        setup: Setup,
        snapshot: Snapshot,
        terms: TermsOf,
        modes: Sequence[Mapping[str, Any]],
        demand: Demand | None,
    ) -> tuple[Plan, FloatArray]:
        """The plan in the first mode that allows one. A mode is a change to the constraints."""
        table = Table(snapshot.names, snapshot.values)
        unrolled, is_new = unroll(snapshot.dag, table), demand is not None
        widths = setup.constraints(snapshot.dag.num_qubits(), working=is_new)
        layout = layout_of(setup, snapshot)
        if layout and is_new:
            widths = [own.under(layout) for own in widths]
            # Taking swaps out would undo the routing, but a cut through one is dear.
            used = {
                qubit for step in unrolled.steps if step.matrix is not None for qubit in step.qubits
            }
            unrolled = unrolled._replace(keeps_swaps=len(used) <= widths[-1].max_qubits)
        # An unset limit leaves the simulator free to save time. One that is set is used in full.
        quoted = widths if demand is None or setup.max_qubits is None else widths[-1:]
        constraints = [
            dataclasses.replace(own, cut_controlled=bool(demand or mode.get("exact")), **mode)
            for mode in modes
            for own in (widths if mode.get("exact") else quoted)
        ]
        plan = functools.partial(make_plan, modes=constraints, demand=demand)
        device = setup.only_device("cut_long_range") if setup.options.cut_long_range else None
        try:
            choice, search = best = plan(Search(unrolled, terms, table, self._searches))
        except PlanError as error:
            notes = dict.fromkeys(d.restriction for d in setup.devices if d.restriction)
            raise PlanError(" ".join([str(error), *notes])) from None
        if device and device.target and demand:
            # On a call of its own, so that a checkpoint holds only the plan that runs.
            send = functools.cache(lambda own: self._placed(self._scratch(setup), own)[1])
            given = demand, device.target, send, layout, mitigation(setup.options, False)[1]
            choice, search = with_long_range_cuts(best, plan, *given)
        for note in unrolled.notes:
            setup.call.warn(note)
        return choice, search.angles

    def _model(self, plan: CutCircuit) -> Model:
        return self._models.fetch(plan, lambda: compile_model(plan))

    def _device_route(self, setup: Setup) -> DeviceRoute:
        width = setup.max_qubits or limits.SIMULATOR_QUBITS
        return DeviceRoute(setup.call, setup.devices, width, self._caches)

    @staticmethod
    def _scratch(setup: Setup) -> Setup:
        (call := Call()).insists_on_layout = setup.call.insists_on_layout
        return dataclasses.replace(setup, call=call)

    def _placed(self, setup: Setup, plan: CutCircuit) -> tuple[Prices | None, list[Sent | None]]:
        """Place a plan's fragments as a run would, which also refuses what a run would."""
        setup.check(plan)
        if not setup.devices or not all(device.target for device in setup.devices):
            return None, []
        route = self._device_route(setup)
        route.prepare(plan.fragments, plan.factors(contracted_only=True))
        return route.prices(), [route.sent(fragment) for fragment in plan.fragments]

    @contextlib.contextmanager
    def _calling(
        self, setup: Setup, work: Work[T], unit: Callable[[T], str] = lambda _: "shot"
    ) -> Iterator[tuple[T, Route]]:
        """Open a call, and yield what it has prepared and its route."""
        with (
            self._history.open(setup, work) as prepared,
            stage("running", unit(prepared)) as setup.call.progress,
        ):
            yield prepared, self._device_route(setup) if setup.devices else Route(setup.call)
        if setup.call.dry_run:
            setup.call.note(
                "This was a dry run: the service took the jobs, and the data are random. Nothing "
                "was billed, and qpu_seconds is an estimate for the real run."
            )
