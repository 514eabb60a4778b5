"""``ClusterSampler``: bit strings of circuits wider than the device."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.bindings_array import BindingsArrayLike
from qiskit.primitives.containers.sampler_pub import SamplerPubLike

from .calls.inputs import (
    SamplerInput,
    Snapshot,
    read_bound_circuit,
    read_plan_input,
    read_sampler_pubs,
)
from .calls.job import ClusterJob
from .calls.primitive import ClusterPrimitive
from .calls.setup import Setup
from .common.arrays import BoolArray, FloatArray
from .common.cache import digest
from .common.checks import check_count, check_positive
from .common.letters import Z
from .errors import InputError, PlanError
from .execution.rehearsal import RehearsalRoute
from .plan.bit_layout import BitLayout
from .program.program import Program
from .program.terms import Term
from .protocols.adaptive import TOLERANCE, Policy
from .protocols.averages import Averaging
from .protocols.experiment import run_together
from .protocols.strings import (
    DEFAULT_SHOTS,
    Sampling,
    device_shots,
    distribution_task,
    strings_task,
)
from .results.average import Average, apply_function
from .results.cut_plan import CutPlan, Fixed
from .results.distribution import Distribution
from .results.metadata import run_metadata, shortfall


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
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None
    ) -> ClusterJob[PrimitiveResult[SamplerPubResult]]:
        """Start sampling, and return at once.

        A circuit that needs cuts has its distribution estimated, which costs the metadata's
        ``device_shots``. Then ``shots`` strings are drawn from that, with negative estimates as 0.
        """
        setup = self._sampling_setup()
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
        sampling = self._sampling(setup, snapshot, _modes(setup, exact=True), by_quote=True)
        setup.check(sampling.plan)
        least, expected = device_shots(
            sampling, RehearsalRoute(setup.call, setup.levels, (0, 0)), setup.call, count
        )
        for note in setup.call.notes:
            warnings.warn(note, stacklevel=2)
        return CutPlan(sampling.choice, None, count**-0.5, Fixed(least, expected))

    def distribution(self, circuit: QuantumCircuit, *, shots: int | None = None) -> Distribution:
        """Estimate the distribution of a circuit's bit strings, and keep it factored.

        Args:
            shots: The most shots to spend on all the fragments together. If it is left out, the
                built-in simulator is exact where it can be.
        """
        setup, snapshot = self._sampling_setup(), read_bound_circuit(circuit)
        if shots is not None:
            check_count("shots", shots)

        def work() -> Distribution:
            def content(sampling: Sampling) -> str:
                return digest("distribution", sampling.key, shots)

            modes = _modes(setup, exact=shots is None)
            sampling = self._planned(
                setup, partial(self._sampling, setup, snapshot, modes), content
            )
            plan, call = sampling.plan, setup.call
            with self._calling(setup, content(sampling)) as route:
                task, usage = distribution_task(sampling, route, call, shots)
                (factored,) = run_together([task], route, call)
            rng = np.random.default_rng(call.seed())
            return Distribution(factored, sampling.layout, rng, run_metadata(plan, [usage]))

        return self._start(setup, work).result()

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

    def _sampling_setup(self) -> Setup:
        setup = self._setup()
        for name in ("resilience_level", "default_precision", "max_bias"):
            if getattr(setup.options, name):
                raise InputError(f"The option {name} is for ClusterEstimator alone. Remove it.")
        return setup

    def _sampling(
        self,
        setup: Setup,
        snapshot: Snapshot,
        modes: list[dict[str, Any]],
        by_quote: bool,
        clbits: bool = False,
    ) -> Sampling:
        """Plan for the bits of a string, or with ``clbits`` for all the circuit's clbits."""
        dag = snapshot.dag

        def terms(program: Program) -> list[Term]:
            if program.measured or clbits:
                return [tuple((~clbit, Z) for clbit in sorted(program.measured))]
            return [tuple((qubit, Z) for qubit in range(dag.num_qubits()))]

        demand = setup.demand_for_any(DEFAULT_SHOTS**-0.5) if by_quote else None
        choice, angles = self._plan(setup, snapshot, terms, modes, demand)
        layout, model = BitLayout(choice.plan, dag, clbits), partial(self._model, choice.plan)
        return Sampling(choice, model, angles, layout, setup.options.max_shots)

    def _run(self, setup: Setup, inputs: list[SamplerInput]) -> PrimitiveResult[SamplerPubResult]:
        modes, call = _modes(setup, exact=True), setup.call

        def samplings(by_quote: bool) -> list[tuple[SamplerInput, Sampling]]:
            return [(p, self._sampling(setup, p.snapshot, modes, by_quote, True)) for p in inputs]

        def content(pairs: list[tuple[SamplerInput, Sampling]]) -> str:
            return digest([(own.key, pub.shots) for pub, own in pairs])

        pairs = self._planned(setup, samplings, content)
        with self._calling(setup, content(pairs)) as route:
            rows = [
                [strings_task(own, angles, route, call, pub.shots) for angles in own.angles]
                for pub, own in pairs
            ]
            tables = iter(run_together([task for own in rows for task, _ in own], route, call))
        results = []
        for number, ((pub, sampling), own) in enumerate(zip(pairs, rows, strict=True)):
            dag, plan = pub.snapshot.dag, sampling.plan
            bits = np.array([next(tables) for _ in own], dtype=bool)
            bits = bits.reshape(*pub.shape, pub.shots, dag.num_clbits())
            results.append(_pub_result(dag, bits, run_metadata(plan, [usage for _, usage in own])))
            if not plan.fragments:
                call.note("A circuit measures nothing. Did you mean to call measure_all()?")
            measured = sorted(plan.program.measured)
            if loose := [i for i in measured if not dag.find_bit(dag.clbits[i]).registers]:
                call.note(
                    f"PUB {number} measures into clbit {loose[0]}, which is in no register, so the "
                    "result leaves it out. Put it in a ClassicalRegister."
                )
        return PrimitiveResult(results, metadata={"version": 2})

    def _average(
        self, setup: Setup, snapshot: Snapshot, f: Callable[[str], float], precision: float
    ) -> Average:
        options, call = setup.options, setup.call
        policy = Policy(options.max_shots, options.adaptive, options.confidence, mitigate=False)

        def content(sampling: Sampling) -> str:
            return digest("average", sampling.key, precision, policy.key)

        try:
            prepare = partial(self._sampling, setup, snapshot, [{"sample_cuts": True}])
            sampling = self._planned(setup, prepare, content)
        except PlanError as error:
            raise PlanError(
                f"{error} average() pays for the product over all cuts; distribution() and "
                "ClusterEstimator only for a sum."
            ) from None
        plan, layout = sampling.plan, sampling.layout

        def function(bits: Sequence[BoolArray]) -> FloatArray:
            return apply_function(f, layout.join(bits))

        run = Averaging(plan, sampling.angles[0], function, precision, policy)
        with self._calling(setup, content(sampling)) as route:
            # Most functions that leave the range do so on all zeros or all ones, before any shot.
            function([np.repeat([[False], [True]], size, axis=1) for size in layout.sizes])
            route.prepare(plan.fragments, [1.0] * len(plan.fragments))
            ((value, std),) = run_together(
                [run.task(np.random.default_rng(call.seed()))], route, call
            )
        reached = std <= TOLERANCE * precision or options.confidence is not None
        needed = None if reached else math.ceil(run.usage.shots * (std / precision) ** 2)
        extra = {
            "target_precision": precision,
            "precision_reached": reached,
            "shots_needed": needed,
        }
        if not reached:
            call.note(shortfall("The average", extra, std, options.max_shots))
        return Average(value, std, run_metadata(plan, [run.usage]) | extra)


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
