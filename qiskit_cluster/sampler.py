"""``ClusterSampler``: bit strings of circuits wider than the device."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.bindings_array import BindingsArrayLike
from qiskit.primitives.containers.sampler_pub import SamplerPubLike

from .calls.primitive import ClusterPrimitive
from .calls.progress import watching
from .calls.pubs import for_each_pub, tasks_of_pubs
from .calls.setup import Setup
from .common.arrays import BoolArray, FloatArray
from .common.cache import digest
from .common.checks import check_count, check_positive
from .common.letters import Z
from .cut_plan import CutPlan, Fixed
from .errors import InputError, PlanError
from .options import mitigation
from .plan.bit_layout import BitLayout
from .plan.cut_circuit import CutCircuit
from .plan.plan import Plan
from .problem.inputs import (
    SamplerInput,
    Snapshot,
    read_bound_circuit,
    read_plan_input,
    read_sampler_pubs,
)
from .program.program import Program
from .program.terms import Term
from .reconstruction.distribution import MOST_PREFIX_ENTRIES, prefix_entries
from .reconstruction.string_errors import typical_relative_error
from .results.average import Average, apply_function
from .results.distribution import Distribution
from .results.metadata import (
    call_metadata,
    noisy_distribution,
    noisy_strings,
    run_metadata,
    shortfall,
)
from .run.averages import Averaging
from .run.call import Call
from .run.job import ClusterJob
from .run.rehearsal import priced
from .run.rehearsal_route import RehearsalRoute
from .run.storage.history import Planned, Work
from .run.storage.signature import Given, call_given, circuit_given
from .run.strings import (
    DEFAULT_SHOTS,
    NOISY_ERROR,
    Sampling,
    device_shots,
    distribution_task,
    shots_to_resolve,
    strings_task,
)
from .shots.budget import check_total
from .shots.experiment import run_together
from .shots.rounds import TOLERANCE, Limit, Policy

_QUICK_PREFIX_ENTRIES = 2**14
"""The size of the tensor on open cuts at which drawing one string takes about a millisecond."""


class ClusterSampler(ClusterPrimitive, BaseSamplerV2):
    """A Sampler that cuts a circuit into fragments which fit the device.

    It takes the same arguments as :class:`~.ClusterEstimator`. The bit strings of ``distribution``
    and ``average`` hold the circuit's clbits, without the registers that no measurement writes; or
    all its qubits, if it measures nothing.
    """

    @property
    def default_shots(self) -> int:
        """The shots of ``run`` where none are named. Sets the option."""
        return self.options.default_shots or DEFAULT_SHOTS

    @default_shots.setter
    def default_shots(self, value: int) -> None:
        self.options.default_shots = value

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, dry_run: bool = False
    ) -> ClusterJob[PrimitiveResult[SamplerPubResult]]:
        """Start sampling, and return at once.

        A circuit that needs cuts has its distribution estimated, which costs the metadata's
        ``device_shots``. Then ``shots`` strings are drawn from that, with negative estimates as 0.
        A warning says if that misplaces many of them. With ``dry_run``, IBM's service checks the
        jobs and returns random bits.
        """
        setup = self._sampling_setup(dry_run)
        inputs = read_sampler_pubs(pubs, self.default_shots if shots is None else shots)
        return self._start(setup, lambda: self._run(setup, inputs))

    def plan(
        self,
        circuit: QuantumCircuit,
        *,
        parameter_values: BindingsArrayLike | None = None,
        shots: int | None = None,
    ) -> CutPlan:
        """Show the plan that ``run`` would use for some shots, and its cost on the device.

        A circuit that measures nothing is planned for all its qubits. Nothing is submitted.
        """
        setup = self._sampling_setup()
        count = self.default_shots if shots is None else check_count("shots", shots)
        snapshot = read_plan_input(circuit, None, parameter_values, None).snapshot
        with watching(setup.call, setup.options.progress):
            planned = self._choice(setup, snapshot, _modes(setup, exact=True), True, clbits=False)
            sampling = self._sampling(setup, snapshot, *planned, clbits=False)
            prices, sent = self._placed(setup, sampling.plan)
            rehearsal = RehearsalRoute(setup.call, setup.levels, (0, 0))
            least, expected = device_shots(sampling, rehearsal, setup.call, count)
        check_total(least if sampling.plan.cuts else expected, setup.options.max_total_shots)
        cost = priced(sampling.plan, expected, prices)
        return CutPlan(sampling.choice, None, count**-0.5, Fixed(least, cost), sent)

    def distribution(self, circuit: QuantumCircuit, *, shots: int | None = None) -> Distribution:
        """Estimate the distribution of a circuit's bit strings, and keep it factored.

        Args:
            shots: The most shots to spend on all the fragments together. If it is left out, the
                built-in simulator is exact where it can be.
        """
        setup, snapshot = self._sampling_setup(), read_bound_circuit(circuit)
        if shots is not None:
            check_count("shots", shots)

        call, modes = setup.call, _modes(setup, exact=shots is None)
        work = self._work(
            setup,
            [snapshot],
            modes,
            {"method": "distribution", "shots": shots},
            lambda samplings: digest("distribution", samplings[0].key, shots),
        )

        def run() -> Distribution:
            with self._calling(setup, work) as ((sampling,), route):
                task, usage = distribution_task(sampling, route, call, shots)
                (factored,) = run_together([task], route, call)
            needed = None
            if (error := typical_relative_error(factored)) > NOISY_ERROR:
                needed = shots_to_resolve(usage.shots, error)
                call.note(noisy_distribution(error, needed))
            metadata = run_metadata(sampling.plan, [usage]) | {"shots_needed": needed}
            rng = np.random.default_rng(call.seed())
            return Distribution(factored, sampling.layout, rng, metadata)

        return self._start(setup, run).result()

    def average(
        self, circuit: QuantumCircuit, f: Callable[[str], float], *, precision: float
    ) -> Average:
        """Estimate the mean of any function of the whole bit string, as in the paper's Theorem 1.

        Every cut is sampled, so the cost is the product of gamma squared over all the cuts.

        Args:
            f: From a bit string to a number in [-1, 1].
            precision: The standard error wanted; or with the option ``confidence``, the error that
                is not exceeded with that probability.
        """
        setup, snapshot = self._sampling_setup(), read_bound_circuit(circuit)
        check_positive("precision", precision)
        if not callable(f):
            raise InputError(f"f must be a function from a bit string to a number, not {f!r}.")
        return self._start(setup, lambda: self._average(setup, snapshot, f, precision)).result()

    def _sampling_setup(self, dry_run: bool = False) -> Setup:
        setup = self._setup(dry_run)
        for name in ("resilience_level", "default_precision", "max_bias"):
            if getattr(setup.options, name):
                raise InputError(f"The option {name} is for ClusterEstimator alone. Remove it.")
        if any(mitigation(setup.options, False)):
            raise InputError("The option resilience is for ClusterEstimator alone. Remove it.")
        return setup

    def _work(
        self,
        setup: Setup,
        snapshots: Sequence[Snapshot],
        modes: list[dict[str, Any]],
        given: Given,
        content: Callable[[list[Sampling]], str],
        clbits: bool = False,
    ) -> Work[list[Sampling]]:
        return Work(
            lambda: call_given(setup, given, for_each_pub(circuit_given, snapshots)),
            lambda by_quote: for_each_pub(
                lambda snapshot: self._choice(setup, snapshot, modes, by_quote, clbits), snapshots
            ),
            lambda plans: for_each_pub(
                lambda snapshot, planned: self._sampling(
                    setup, snapshot, planned[0], planned[1], clbits
                ),
                snapshots,
                plans,
            ),
            content,
        )

    def _choice(
        self,
        setup: Setup,
        snapshot: Snapshot,
        modes: list[dict[str, Any]],
        by_quote: bool,
        clbits: bool,
    ) -> tuple[Plan, FloatArray]:
        """Plan for the bits of a string, or with ``clbits`` for all the circuit's clbits."""
        dag = snapshot.dag

        def terms(program: Program) -> list[Term]:
            if program.measured or clbits:
                return [tuple((~clbit, Z) for clbit in sorted(program.measured))]
            return [tuple((qubit, Z) for qubit in range(dag.num_qubits()))]

        demand = setup.demand_for_any(DEFAULT_SHOTS**-0.5) if by_quote else None
        planned = self._plan(setup, snapshot, terms, modes, demand)
        plan = planned[0].cut_circuit
        entries = prefix_entries(self._model(plan)) if by_quote and plan.exact and plan.cuts else 0
        if entries > (_QUICK_PREFIX_ENTRIES if clbits else MOST_PREFIX_ENTRIES):
            # The exact plan is slow or too large. One for shots may reuse qubits in place of cuts.
            with contextlib.suppress(PlanError):
                for_shots = self._plan(setup, snapshot, terms, _modes(setup, exact=False), demand)
                if entries > MOST_PREFIX_ENTRIES or not for_shots[0].cut_circuit.cuts:
                    return for_shots
        return planned

    def _sampling(
        self, setup: Setup, snapshot: Snapshot, choice: Plan, angles: FloatArray, clbits: bool
    ) -> Sampling:
        layout = BitLayout(choice.cut_circuit, snapshot.dag, clbits)
        model = partial(self._model, choice.cut_circuit)
        return Sampling(choice, model, angles, layout, setup.options.max_shots)

    def _run(self, setup: Setup, inputs: list[SamplerInput]) -> PrimitiveResult[SamplerPubResult]:
        modes, call = _modes(setup, exact=True), setup.call

        counts = [pub.shots for pub in inputs]
        work = self._work(
            setup,
            [pub.snapshot for pub in inputs],
            modes,
            {"method": "sample", "shots": counts},
            lambda samplings: digest([(s.key, n) for s, n in zip(samplings, counts, strict=True)]),
            clbits=True,
        )
        with self._calling(setup, work) as (samplings, route):
            pairs = list(zip(inputs, samplings, strict=True))
            for number, (pub, sampling) in enumerate(pairs):
                _warn_of_missing_bits(call, number, pub.snapshot.dag, sampling.plan)
            rows = for_each_pub(
                lambda pub, sampling: [
                    strings_task(sampling, angles, route, call, pub.shots)
                    for angles in sampling.angles
                ],
                inputs,
                samplings,
            )
            tasks = tasks_of_pubs([[task for task, _ in of_pub] for of_pub in rows])
            drawn = iter(run_together(tasks, route, call))
        results = []
        for number, ((pub, sampling), own) in enumerate(zip(pairs, rows, strict=True)):
            dag, plan = pub.snapshot.dag, sampling.plan
            strings = [next(drawn) for _ in own]
            bits = np.array([table for table, _ in strings], dtype=bool)
            bits = bits.reshape(*pub.shape, pub.shots, dag.num_clbits())
            metadata = run_metadata(plan, [usage for _, usage in own])
            noises = [noise for _, noise in strings if noise]
            worst = max(noises, key=lambda noise: noise.device_shots, default=None)
            metadata["shots_needed"] = worst and worst.device_shots
            if worst:
                call.note(noisy_strings(number, worst, sampling.max_shots))
            if call.dry_run:
                # The service has priced the whole run, though nothing was billed.
                metadata |= {"qpu_seconds_estimated": True, "expected_shots": metadata["shots"]}
            results.append(_pub_result(dag, bits, metadata))
        return PrimitiveResult(results, metadata=call_metadata(call))

    def _average(
        self, setup: Setup, snapshot: Snapshot, f: Callable[[str], float], precision: float
    ) -> Average:
        options, call = setup.options, setup.call
        most = min(options.max_shots, options.max_total_shots or options.max_shots)
        limit: Limit = "max_shots" if most == options.max_shots else "max_total_shots"
        policy = Policy(most, options.adaptive, options.confidence, mitigate=False)
        work = self._work(
            setup,
            [snapshot],
            [{"sample_cuts": True}],
            {"method": "average", "precision": precision},
            lambda samplings: digest("average", samplings[0].key, precision, policy.key),
        )

        def plan_or_explain(by_quote: bool) -> Planned:
            try:
                return work.plan(by_quote)
            except PlanError as error:
                raise PlanError(
                    f"{error} average() pays for the product over all cuts; distribution() and "
                    "ClusterEstimator only for a sum."
                ) from None

        with self._calling(setup, replace(work, plan=plan_or_explain)) as ((sampling,), route):
            plan, layout = sampling.plan, sampling.layout

            def function(bits: Sequence[BoolArray]) -> FloatArray:
                return apply_function(f, layout.join(bits))

            unit = route.levels.unit
            run = Averaging(plan, sampling.angles[0], function, precision, policy, limit, unit)
            # Most functions that leave the range do so on all zeros or all ones, before any shot.
            function([np.repeat([[False], [True]], size, axis=1) for size in layout.sizes])
            route.prepare(plan.fragments, [1.0] * len(plan.fragments))
            ((value, std),) = run_together([run.task(call)], route, call)
        reached = std <= TOLERANCE * precision or options.confidence is not None
        needed = None if reached else math.ceil(run.usage.shots * (std / precision) ** 2)
        extra = {
            "target_precision": precision,
            "precision_reached": reached,
            "shots_needed": needed,
        }
        if not reached:
            call.note(shortfall("The average", extra, std, most, limit))
        return Average(value, std, run_metadata(plan, [run.usage]) | extra)


def _warn_of_missing_bits(call: Call, number: int, dag: DAGCircuit, plan: CutCircuit) -> None:
    """Warn if a PUB's result will lack bits that its author probably wants."""
    if not plan.fragments:
        call.warn(
            f"A circuit measures nothing, in PUB {number}. Did you mean to call measure_all()?"
        )
    measured = sorted(plan.program.measured)
    if loose := [clbit for clbit in measured if not dag.find_bit(dag.clbits[clbit]).registers]:
        call.warn(
            f"PUB {number} measures into clbit {loose[0]}, which is in no register, so the "
            "result leaves it out. Put it in a ClassicalRegister."
        )


def _pub_result(dag: DAGCircuit, bits: BoolArray, metadata: dict[str, Any]) -> SamplerPubResult:
    """From bits with the axes of the PUB, and then (shot, clbit)."""
    registers = {
        name: BitArray.from_bool_array(bits[..., [dag.find_bit(b).index for b in own]], "little")
        for name, own in dag.cregs.items()
    }
    extra = {"device_shots": metadata["shots"], "shots": bits.shape[-2]}
    data = DataBin(**registers, shape=bits.shape[:-2])
    return SamplerPubResult(data, metadata | extra | {"circuit_metadata": dag.metadata})


def _modes(setup: Setup, *, exact: bool) -> list[dict[str, Any]]:
    return [{"exact": True}, {}] if exact and not setup.devices else [{}]
