"""``ClusterSampler``: bit strings of circuits wider than the device."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPubLike

from .calls.inputs import SamplerInput, Snapshot, read_bound_circuit, read_sampler_pubs
from .calls.job import ClusterJob
from .calls.primitive import ClusterPrimitive, Setup, shortfall, summary
from .common.arrays import BoolArray, FloatArray
from .common.cache import digest
from .common.letters import Z
from .errors import InputError, PlanError
from .execution.device.route import Route
from .options import is_count, is_precision
from .plan.plan import Plan
from .program.program import Program
from .program.terms import Term
from .protocols.adaptive import TOLERANCE
from .protocols.averages import Averaging, joined_shots
from .protocols.distributions import DistributionRun, can_be_exact, exact_distribution
from .protocols.estimation import Policy
from .protocols.experiment import Experiment, Task, Usage, run_together
from .reconstruction.distribution import Factored
from .results.distribution import BitLayout, Distribution, apply_function

_DEFAULT_SHOTS = 1024
_SHOTS_A_FACTOR = 4096
"""The default shots of a distribution, for each unit of the sum over fragments of G."""


@dataclass(frozen=True)
class Average:
    """The result of ``ClusterSampler.average``."""

    value: float
    std: float
    metadata: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _Planned:
    plan: Plan
    angles: FloatArray
    layout: BitLayout

    @property
    def key(self) -> str:
        return digest(self.plan.program.key, self.plan.shape_key, self.angles)


class ClusterSampler(ClusterPrimitive, BaseSamplerV2):
    """A Sampler that cuts a circuit into fragments which fit the device.

    It takes the same arguments as :class:`~.ClusterEstimator`. The bit strings of ``distribution``
    and ``average`` hold the circuit's clbits, without the registers that no measurement writes; or
    all its qubits, if it measures nothing.
    """

    @property
    def default_shots(self) -> int:
        """The shots of ``run`` where none are named. Sets the option."""
        return self.options.default_shots or _DEFAULT_SHOTS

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

    def distribution(self, circuit: QuantumCircuit, *, shots: int | None = None) -> Distribution:
        """Estimate the distribution of a circuit's bit strings, and keep it factored.

        Args:
            shots: The most shots to spend on all the fragments together. If it is left out, the
                built-in simulator is exact where it can be.
        """
        setup, snapshot = self._sampling_setup(), read_bound_circuit(circuit)
        if shots is not None and not is_count(shots):
            raise InputError(f"shots must be a whole number above 0, not {shots!r}.")

        def work() -> Distribution:
            planned = self._planned(setup, snapshot, self._wishes(setup, exact=shots is None))
            budget = (setup.options.max_shots, "max_shots") if shots is None else (shots, "shots")
            wanted = shots or _SHOTS_A_FACTOR * _effort(planned.plan)
            with self._calling(setup, digest("distribution", planned.key, shots)) as route:
                task, usage = self._estimate(setup, planned, 0, route, budget, wanted)
                (factored,) = run_together([task], route, setup.call)
            rng = np.random.default_rng(setup.call.seed())
            return Distribution(factored, planned.layout, rng, _metadata(planned.plan, [usage]))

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
        if not is_precision(precision) or precision == 0:
            raise InputError(f"precision must be a number from 1e-30 to 1e30, not {precision!r}.")
        if not callable(f):
            raise InputError(f"f must be a function from a bit string to a number, not {f!r}.")
        return self._start(setup, lambda: self._average(setup, snapshot, f, precision)).result()

    def _sampling_setup(self) -> Setup:
        setup = self._setup()
        for name in ("resilience_level", "default_precision"):
            if getattr(setup.options, name):
                raise InputError(f"The option {name} is for ClusterEstimator alone. Remove it.")
        return setup

    @staticmethod
    def _wishes(setup: Setup, *, exact: bool) -> list[dict[str, Any]]:
        return [{"exact": True}, {}] if exact and not setup.devices else [{}]

    def _planned(
        self,
        setup: Setup,
        snapshot: Snapshot,
        wishes: Sequence[Mapping[str, Any]],
        clbits: bool = False,
    ) -> _Planned:
        """Plan for the bits of a string, or with ``clbits`` for all the circuit's clbits."""
        dag = snapshot.dag

        def terms(program: Program) -> list[Term]:
            if program.measured or clbits:
                return [tuple((~clbit, Z) for clbit in sorted(program.measured))]
            return [tuple((qubit, Z) for qubit in range(dag.num_qubits()))]

        plan, angles = self._plan(setup, snapshot, terms, wishes)
        return _Planned(plan, angles, BitLayout(plan, dag, clbits))

    def _estimate(
        self,
        setup: Setup,
        planned: _Planned,
        row: int,
        route: Route,
        budget: tuple[int, str],
        wanted: float,
    ) -> tuple[Task[Factored], Usage]:
        plan, angles, model = planned.plan, planned.angles[row], self._model(planned.plan)
        if can_be_exact(plan):
            return exact_distribution(plan, model, angles, setup.call), Usage()
        experiment = Experiment(plan, model, route, setup.call, mitigate=False)
        run = DistributionRun(experiment, angles, budget, int(wanted))
        note = (
            f"A distribution was estimated within max_shots={budget[0]:,}, where its cuts call for "
            f"{int(wanted):,} shots, so its errors are about {(wanted / budget[0]) ** 0.5:.2g} "
            "times as large. Raise the option max_shots, or max_qubits for fewer cuts."
        )
        if wanted > TOLERANCE**2 * budget[0] and note not in setup.call.notes:
            setup.call.notes.append(note)
        return run.task(), run.usage

    def _run(self, setup: Setup, inputs: list[SamplerInput]) -> PrimitiveResult[SamplerPubResult]:
        wishes = self._wishes(setup, exact=True)
        plans = [self._planned(setup, given.snapshot, wishes, clbits=True) for given in inputs]
        pairs = list(zip(inputs, plans, strict=True))
        with self._calling(setup, digest([(p.key, given.shots) for given, p in pairs])) as route:
            rows = [
                [
                    self._shots(setup, planned, row, route, given.shots)
                    for row in range(len(planned.angles))
                ]
                for given, planned in pairs
            ]
            tables = iter(
                run_together([task for own in rows for task, _ in own], route, setup.call)
            )
        results = []
        for (given, planned), own in zip(pairs, rows, strict=True):
            dag = given.snapshot.dag
            bits = np.array([next(tables) for _ in own], dtype=bool)
            bits = bits.reshape(*given.shape, given.shots, dag.num_clbits())
            registers = {
                name: BitArray.from_bool_array(
                    bits[..., [dag.find_bit(b).index for b in register]], "little"
                )
                for name, register in dag.cregs.items()
            }
            metadata = _metadata(planned.plan, [usage for _, usage in own])
            metadata |= {"device_shots": metadata["shots"], "shots": given.shots}
            metadata["circuit_metadata"] = dag.metadata
            results.append(SamplerPubResult(DataBin(**registers, shape=given.shape), metadata))
            if not planned.plan.fragments:
                setup.call.notes.append(
                    "A circuit measures nothing. Did you mean to call measure_all()?"
                )
            measured = sorted(planned.plan.program.measured)
            if loose := [i for i in measured if not dag.find_bit(dag.clbits[i]).registers]:
                setup.call.notes.append(
                    f"PUB {len(results) - 1} measures into clbit {loose[0]}, which is in no "
                    "register, so the result leaves it out. Put it in a ClassicalRegister."
                )
        return PrimitiveResult(results, metadata={"version": 2})

    def _shots(
        self, setup: Setup, planned: _Planned, row: int, route: Route, shots: int
    ) -> tuple[Task[BoolArray], Usage]:
        """The task that gives one row's strings, with axes (shot, clbit)."""
        plan, rng = planned.plan, np.random.default_rng(setup.call.seed())
        if plan.cuts:
            wanted = max(shots, _DEFAULT_SHOTS) * _effort(plan)
            budget = setup.options.max_shots, "max_shots"
            estimate, usage = self._estimate(setup, planned, row, route, budget, wanted)
        else:
            route.prepare(plan.fragments, plan.factors())
            usage = Usage()

        def task() -> Task[BoolArray]:
            if not plan.fragments:
                return np.zeros((shots, len(planned.layout.places)), dtype=bool)
            if plan.cuts:
                return planned.layout.join((yield from estimate).sample(shots, rng))
            bits, _ = yield from joined_shots(plan, planned.angles[row], shots, rng, usage)
            return planned.layout.join(bits)

        return task(), usage

    def _average(
        self, setup: Setup, snapshot: Snapshot, f: Callable[[str], float], precision: float
    ) -> Average:
        options, call = setup.options, setup.call
        try:
            planned = self._planned(setup, snapshot, [{"sample_cuts": True}])
        except PlanError as error:
            raise PlanError(
                f"{error} average() pays for the product over all cuts; distribution() and "
                "ClusterEstimator only for a sum."
            ) from None
        plan, layout = planned.plan, planned.layout

        def function(bits: Sequence[BoolArray]) -> FloatArray:
            return apply_function(f, layout.join(bits))

        policy = Policy(options.max_shots, options.adaptive, options.confidence, mitigate=False)
        run = Averaging(plan, planned.angles[0], function, precision, policy)
        with self._calling(setup, digest("average", planned.key, precision, policy.key)) as route:
            # Most functions that leave the range do so on all zeros or all ones, before any shot.
            function([np.repeat([[False], [True]], size, axis=1) for size in layout.sizes])
            route.prepare(plan.fragments, [1.0] * len(plan.fragments))
            ((value, std),) = run_together(
                [run.task(np.random.default_rng(call.seed()))], route, call
            )
        if not (reached := std <= TOLERANCE * precision or options.confidence is not None):
            call.notes.append(shortfall("The average", precision, std, options.max_shots))
        extra = {"target_precision": precision, "precision_reached": reached}
        return Average(value, std, _metadata(plan, [run.usage]) | extra)


def _effort(plan: Plan) -> float:
    """How many times more shots than an uncut circuit a distribution gets by default."""
    return plan.sampled_gamma**2 * sum(plan.factors(contracted_only=True))


def _metadata(plan: Plan, usages: Sequence[Usage]) -> dict[str, Any]:
    return Usage.summary(usages) | summary(plan)
