"""``ClusterEstimator``: expectation values of circuits wider than the device."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, PrimitiveResult, PubResult
from qiskit.primitives.containers.bindings_array import BindingsArrayLike
from qiskit.primitives.containers.estimator_pub import EstimatorPubLike
from qiskit.primitives.containers.observables_array import ObservablesArrayLike

from .backends.noise import error_rates
from .calls.primitive import ClusterPrimitive
from .calls.progress import watching
from .calls.pubs import for_each_pub, tasks_of_pubs
from .calls.setup import Setup
from .common.arrays import FloatArray, row_squares
from .common.cache import digest
from .cut_plan import CutPlan, Fixed
from .errors import InputError, PlanError
from .options import is_set, mitigation
from .plan.plan import Plan
from .problem.inputs import EstimatorInput, read_estimator_pubs, read_plan_input
from .program.terms import Terms
from .resilience import Extrapolation
from .results.metadata import call_metadata, pub_result, report_whole_run, shortfall
from .run.device_runner import DeviceRoute
from .run.estimation import Estimation, Query
from .run.job import ClusterJob
from .run.rehearsal import Rehearsal
from .run.storage.history import Work
from .run.storage.signature import Given, call_given, estimator_given
from .shots.budget import check_total
from .shots.design import Design
from .shots.experiment import run_together
from .shots.rounds import TOLERANCE, Policy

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

    _tolerance = TOLERANCE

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
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        dry_run: bool = False,
    ) -> ClusterJob[PrimitiveResult[PubResult]]:
        """Start estimating, and return at once.

        Args:
            precision: The standard error wanted for each value, in PUBs that name none. 0 is exact
                and needs the built-in simulator.
            dry_run: Have IBM's service check one small round of every circuit, and return random
                values, as on Runtime's primitives. The metadata estimate the whole run's cost.
        """
        setup = self._setup(dry_run)
        inputs = read_estimator_pubs(pubs, _named_precision(setup, precision))
        _check_options(setup)
        for_each_pub(lambda pub: _check_precision(setup, pub), inputs)
        # Only results that the user has taken steer later calls, so that seeded runs repeat.
        starts, learnt = self._starts.items(), dict[str, Design]()

        def collected() -> None:
            for key, start in learnt.items():
                self._starts.put(key, start)

        return self._start(setup, lambda: self._run(setup, inputs, starts, learnt), collected)

    def plan(
        self,
        circuit: QuantumCircuit,
        observables: ObservablesArrayLike | None = None,
        *,
        parameter_values: BindingsArrayLike | None = None,
        precision: float | None = None,
    ) -> CutPlan:
        """Show the plan that ``run`` would use with shots, and its cost. Nothing is submitted.

        Args:
            observables: Without them the plan serves any, and so leaves nothing out.
            parameter_values: Without them, unbound angles are taken at their dearest.
            precision: As for ``run``. It decides what may be left out, and which plan is cheapest.
        """
        setup = self._setup()
        given = read_plan_input(
            circuit, observables, parameter_values, _named_precision(setup, precision)
        )
        _check_options(setup)
        _check_precision(setup, given)
        with watching(setup.call, setup.options.progress):
            try:
                return self._cut_plan(setup, given, exact=given.precision == 0)
            except InputError:
                if not _is_exact(setup, given) or given.precision == 0:
                    raise
                return self._cut_plan(setup, given, exact=True)

    def _cut_plan(self, setup: Setup, given: EstimatorInput, exact: bool) -> CutPlan:
        choice, angles = self._choice(setup, given, exact, by_quote=True)
        prices, sent = self._placed(setup, choice.cut_circuit)
        if given.terms is None:
            return CutPlan(choice, None, given.precision, None, sent)
        if not given.rows.size:
            # The least shots do not depend on the values, and no others are asked for.
            first = np.zeros(len(given.terms.constants), dtype=int)
            given = replace(given, rows=first, observables=np.arange(len(first)))
        has_values, levels = bool(len(angles)), setup.levels
        angles = angles if has_values else np.ones((1, len(choice.cut_circuit.program.expressions)))
        policy, errors = self._policy(setup), error_rates(self.backend())
        query = self._query(setup, given, choice, angles)
        rehearsal = Rehearsal(query, policy, levels, errors, prices)
        if policy.confidence is None:
            rehearsal.check()
        if (cap := setup.options.max_total_shots) is not None:
            check_total(rehearsal.least_shots(), cap)
        shots = rehearsal if has_values else Fixed(rehearsal.least_shots(), None)
        return CutPlan(choice, given.terms, given.precision, shots, sent)

    def _choice(
        self, setup: Setup, given: EstimatorInput, exact: bool, by_quote: bool
    ) -> tuple[Plan, FloatArray]:
        terms = given.terms
        modes: list[dict[str, Any]] = [{"exact": True}] if exact else []
        modes.append({} if setup.options.confidence is None else {"sample_cuts": False})
        demand = None
        if by_quote and given.precision != 0:
            demand = setup.demand_for_any(given.precision or _DEFAULT_SHOTS**-0.5)
            if terms is not None:
                demand = setup.demand(terms.coefficients, _precisions(setup, given, terms))
        choice, angles = self._plan(
            setup, given.snapshot, lambda _: terms.terms if terms else None, modes, demand
        )
        if given.precision == 0 and not choice.cut_circuit.exact:
            raise PlanError(
                f"The plan has {len(choice.cut_circuit.cuts)} cuts, too many on one fragment for an exact "
                "value. Ask for a precision above 0, or raise max_qubits."
            )
        if zne := _extrapolation(setup):
            plan = choice.cut_circuit
            folded = self._searches.fetch((plan, zne), lambda: plan.extrapolated(zne))
            choice = replace(choice, cut_circuit=folded)
        return choice, angles

    def _query(
        self, setup: Setup, given: EstimatorInput, choice: Plan, angles: FloatArray
    ) -> Query:
        plan, terms = choice.cut_circuit, given.terms
        assert terms is not None
        precisions = _precisions(setup, given, terms) * (not plan.exact)
        model = self._model(plan) if plan.fragments and terms.terms else None
        query = Query(choice, model, angles, terms, precisions, given.rows, given.observables)
        return query.with_inner_windows() if choice.term_map.num_versions > 1 else query

    def _policy(self, setup: Setup) -> Policy:
        options = setup.options
        is_noisy = options.confidence is None and any(device.is_noisy for device in setup.devices)
        cautious = bool(setup.devices) and not is_set(options, "max_shots")
        given = options.max_shots, options.adaptive, options.confidence
        return Policy(*given, mitigation(options, is_noisy)[0], cautious, self._tolerance)

    def _run(
        self,
        setup: Setup,
        inputs: list[EstimatorInput],
        starts: dict[Any, Design],
        learnt: dict[str, Design],
    ) -> PrimitiveResult[PubResult]:
        call, policy = setup.call, self._policy(setup)

        def given() -> Given:
            pubs = for_each_pub(lambda p: estimator_given(p, setup.options.default_shots), inputs)
            own = {"method": "estimate", "resilience_level": int(policy.mitigate)}
            return call_given(setup, own | {"resilience.zne": _extrapolation(setup)}, pubs)

        work = Work(
            given,
            lambda by_quote: for_each_pub(
                lambda pub: self._choice(setup, pub, _is_exact(setup, pub), by_quote), inputs
            ),
            lambda plans: for_each_pub(
                lambda pub, planned: self._query(setup, pub, *planned), inputs, plans
            ),
            lambda queries: digest([query.key for query in queries], *policy.key),
        )

        def unit(queries: list[Query]) -> str:
            return "fragment" if all(query.plan.exact for query in queries) else "shot"

        with self._calling(setup, work, unit) as (queries, route):
            estimations = for_each_pub(
                lambda q: Estimation(q, policy, route, call, starts), queries
            )
            if route.is_paid or call.max_total_shots is not None:
                run_together(tasks_of_pubs([one.tasks() for one in estimations]), route, call)
            else:
                for_each_pub(lambda estimation: estimation.run_apart(route), estimations)
            results = for_each_pub(pub_result, estimations)
        if call.dry_run:
            assert isinstance(route, DeviceRoute)
            conditions = policy, setup.levels, error_rates(self.backend()), route.prices()
            costs = [Rehearsal(query, *conditions).whole_run() for query in queries]
            report_whole_run([result.metadata for result in results], costs, call.max_total_shots)
        for number, (estimation, result) in enumerate(zip(estimations, results, strict=True)):
            learnt |= estimation.learnt
            if not result.metadata["precision_reached"] and not call.dry_run:
                limit = max(estimation.estimates, key=lambda own: own.shots_needed or 0).limit
                most = call.max_total_shots if limit == "max_total_shots" else None
                std = result.data.stds.max()
                call.note(
                    shortfall(
                        f"PUB {number}", result.metadata, std, most or policy.max_shots, limit
                    )
                )
        return PrimitiveResult(results, metadata=call_metadata(call))


def _named_precision(setup: Setup, precision: float | None) -> float | None:
    unset = precision is None and setup.options.default_shots is None
    return setup.options.default_precision if unset else precision


def _precisions(setup: Setup, given: EstimatorInput, terms: Terms) -> FloatArray:
    """Of each observable, in a run with shots."""
    if given.precision is not None:
        return np.full(len(terms.constants), given.precision)
    norms = np.sqrt(row_squares(terms.coefficients))
    return norms / np.sqrt(setup.options.default_shots or _DEFAULT_SHOTS)


def _extrapolation(setup: Setup) -> Extrapolation | None:
    """The built-in simulator has no noise to extrapolate."""
    return mitigation(setup.options, False)[1] if setup.devices else None


def _is_exact(setup: Setup, given: EstimatorInput) -> bool:
    """Whether a run is exact wherever a plan allows that."""
    unset = given.precision is None and setup.options.default_shots is None
    return given.precision == 0 or (unset and not setup.devices)


def _check_precision(setup: Setup, given: EstimatorInput) -> None:
    if setup.devices and given.precision == 0:
        raise InputError(
            "precision=0 means exact, which only the built-in simulator can be. Ask for a "
            "precision above 0, or leave out mode and sampler."
        )


def _check_options(setup: Setup) -> None:
    if any(mitigation(setup.options, False)) and setup.options.confidence is not None:
        raise InputError(
            "The option confidence bounds shot noise alone, and cannot be combined with "
            "resilience_level above 0. Remove one of them."
        )
