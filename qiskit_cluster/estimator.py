"""``ClusterEstimator``: expectation values of circuits wider than the device."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit.primitives.containers.observables_array import ObservablesArrayLike

from .calls.inputs import EstimatorInput, Snapshot, read_estimator_pubs, read_observables
from .calls.job import ClusterJob
from .calls.primitive import ClusterPrimitive
from .calls.setup import Setup
from .common.cache import digest
from .errors import InputError, PlanError
from .protocols.design import Design
from .protocols.estimation import Estimation, Policy, Query
from .protocols.experiment import run_together
from .results.cut_plan import CutPlan
from .results.metadata import run_metadata, shortfall

_DEFAULT_SHOTS = 4096
"""Runtime's default precision of 1/64 stands for this many shots."""


class ClusterEstimator(ClusterPrimitive, BaseEstimatorV2):
    """An Estimator that cuts a circuit into fragments which fit the device.

    It estimates one tensor for each fragment and contracts them classically.

    Args:
        mode: A backend, a list of backends, a ``Session`` or a ``Batch``. ``None`` takes the
            enclosing Session or Batch, or else the built-in noiseless simulator.
        max_qubits: The width of the widest fragment; by default the device's.
        sampler: Any ``BaseSamplerV2``, to run every fragment. ``mode`` then only says which backend
            to transpile for.
        options: A dict or a :class:`~.ClusterOptions`.
    """

    @property
    def default_precision(self) -> float:
        """The precision aimed at, for one Pauli term, where none is named. Sets the option."""
        options = self.options
        if options.default_shots is not None:
            return options.default_shots**-0.5
        if options.default_precision is not None:
            return options.default_precision
        return _DEFAULT_SHOTS**-0.5 if self._devices(options) else 0.0

    @default_precision.setter
    def default_precision(self, value: float) -> None:
        self.options.default_precision = value

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> ClusterJob[PrimitiveResult[PubResult]]:
        """Start estimating, and return at once.

        Args:
            precision: The standard error wanted for each value, in PUBs that name none. 0 is exact
                and needs the built-in simulator.
        """
        setup = self._setup()
        options = setup.options
        if precision is None and options.default_shots is None:
            precision = options.default_precision
        inputs = read_estimator_pubs(pubs, precision)
        if setup.devices and any(given.precision == 0 for given in inputs):
            raise InputError(
                "precision=0 means exact, which only the built-in simulator can be. Ask for a "
                "precision above 0, or leave out mode and sampler."
            )
        if options.confidence is not None and options.resilience_level:
            raise InputError(
                "The option confidence bounds shot noise alone, and cannot be combined with "
                "resilience_level=1. Remove one of them."
            )
        # Only results that the user has taken steer later calls, so that seeded runs repeat.
        starts, learnt = self._starts.items(), dict[str, Design]()

        def collected() -> None:
            for key, start in learnt.items():
                self._starts.put(key, start)

        return self._start(setup, lambda: self._run(setup, inputs, starts, learnt), collected)

    def plan(
        self, circuit: QuantumCircuit, observables: ObservablesArrayLike | None = None
    ) -> CutPlan:
        """Show how a circuit would be cut for a run with shots. Nothing is run.

        Args:
            observables: With them, the plan leaves out what is outside their light cones.
        """
        setup, snapshot = self._setup(), Snapshot.of(circuit, None)
        terms = None if observables is None else read_observables(observables, circuit)
        modes = self._modes(setup) + ([] if setup.devices else [{"exact": True}])
        plan, _ = self._plan(setup, snapshot, lambda _: terms.terms if terms else None, modes)
        for note in setup.call.notes:
            warnings.warn(note, stacklevel=2)
        return CutPlan(plan, terms)

    @staticmethod
    def _modes(setup: Setup) -> list[dict[str, Any]]:
        return [{} if setup.options.confidence is None else {"sample_cuts": False}]

    def _query(self, setup: Setup, given: EstimatorInput) -> Query:
        options, terms = setup.options, given.terms
        modes = self._modes(setup)
        unset = given.precision is None and options.default_shots is None
        if given.precision == 0 or (unset and not setup.devices):
            modes.insert(0, {"exact": True})
        plan, angles = self._plan(setup, given.snapshot, lambda _: terms.terms, modes)
        if given.precision == 0 and not plan.exact:
            raise PlanError(
                f"The plan has {len(plan.cuts)} cuts, too many on one fragment for an exact value. "
                "Ask for a precision above 0, or raise max_qubits."
            )
        norms = np.sqrt(terms.coefficients.multiply(terms.coefficients).sum(axis=1))
        precisions = norms / np.sqrt(options.default_shots or _DEFAULT_SHOTS)
        if plan.exact or given.precision is not None:
            precisions = np.full(len(norms), given.precision or 0.0)
        model = self._model(plan) if plan.fragments and terms.terms else None
        return Query(plan, model, angles, terms, precisions, given.rows, given.observables)

    def _run(
        self,
        setup: Setup,
        inputs: list[EstimatorInput],
        starts: dict[Any, Design],
        learnt: dict[str, Design],
    ) -> PrimitiveResult[PubResult]:
        options, call = setup.options, setup.call
        queries = [self._query(setup, given) for given in inputs]
        level = options.resilience_level
        if level is None:
            level = options.confidence is None and any(device.is_noisy for device in setup.devices)
        policy = Policy(options.max_shots, options.adaptive, options.confidence, bool(level))
        content = digest([query.key for query in queries], *policy.key)
        unit = "fragment" if all(query.plan.exact for query in queries) else "shot"
        with self._calling(setup, content, unit) as route:
            estimations = [Estimation(query, policy, route, call, starts) for query in queries]
            run_together([task for one in estimations for task in one.tasks], route, call)
            results = [self._result(one) for one in estimations]
        for number, (estimation, result) in enumerate(zip(estimations, results, strict=True)):
            learnt |= estimation.learnt
            if not result.metadata["precision_reached"]:
                wanted, worst = result.metadata["target_precision"], result.data.stds.max()
                limit = options.max_shots if estimation.short_of_shots else None
                call.notes.append(shortfall(f"PUB {number}", wanted, worst, limit))
        return PrimitiveResult(results, metadata={"version": 2})

    @staticmethod
    def _result(estimation: Estimation) -> PubResult:
        evs, stds, metadata = estimation.finish()
        data = DataBin(evs=evs, stds=stds, shape=evs.shape)
        return PubResult(data, metadata | run_metadata(estimation.query.plan, estimation.usages))
