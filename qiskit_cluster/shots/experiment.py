"""Connects a plan to execution on one side and to reconstruction on the other."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..batch import Request
from ..common.arrays import FloatArray, IntArray, Tally
from ..common.cache import Cache
from ..common.letters import MATRICES
from ..errors import InputError
from ..plan.cut_circuit import CutCircuit
from ..plan.fragment import Fragment
from ..reconstruction.draws import Draws, Variants, draw
from ..reconstruction.extrapolation import zero_noise_weights
from ..reconstruction.model import Link, Model
from ..reconstruction.rounds import Estimand, Observables, Round
from ..reconstruction.tomography import Pooling, Tomography
from ..run.call import Call
from ..run.route import Charge, Outcomes, Route
from .allocation import Allocation, Allocator, Forecast
from .budget import Claim, allot, check_total
from .worst_case import worst_case

T = TypeVar("T")
Task = Generator[list[Request] | Claim, Any, T]
"""Yields the requests of one round at a time, and is sent their outcomes. Where the call has a cap,
it may first yield a claim."""

_CALIBRATION_FLOOR = 128
"""Shots of a calibration row: enough to see a readout error of a few percent."""
PROBED_DRAWS = 2**15
"""The most draws that are made only to count their variants, which takes some milliseconds."""


def compile_model(plan: CutCircuit) -> Model:
    tomographies = [
        Tomography(
            fragment.contracted,
            fragment.strings,
            fragment.bases,
            {port: tail.site for port, tail in fragment.tails.items() if tail.site is not None},
            fragment.ports[len(fragment.contracted) :],
        )
        for fragment in plan.fragments
    ]
    links = [Link(cut.ends, cut.kind, cut.sampled, cut.reach, cut.joint) for cut in plan.cuts]
    return Model(tomographies, links, plan.labels, plan.order.steps)


@dataclass
class Usage:
    """What a task has spent."""

    shots: int = 0
    rounds: int = 0
    job_ids: dict[str, None] = field(default_factory=dict)
    charges: list[tuple[Charge, float]] = field(default_factory=list)

    def add(self, outcomes: Sequence[Outcomes], ends_round: bool = True) -> None:
        self.rounds += ends_round
        self.shots += sum(int(outcome.tally.counts.sum()) for outcome in outcomes)
        self.job_ids |= {job_id: None for outcome in outcomes for job_id in outcome.job_ids}
        self.charges += [share for outcome in outcomes for share in outcome.charges]


class Part(NamedTuple):
    """Which of a round's parts is run, counted from 0."""

    number: int
    is_last: bool

    @property
    def suffix(self) -> str:
        """Tells the random numbers of this part from those of the others."""
        return f" {self.number}" if self.number else ""


WHOLE = Part(0, True)
"""A round that is run at once."""


class Experiment:
    """A plan made ready to run on a route.

    Attributes:
        running: The fragments that some term needs, by number.
        is_recorded: Whether rounds are journalled. If not, the seed alone can repeat them.
        priors: The worst cases, which rows of parameter values mostly share.
    """

    def __init__(
        self, plan: CutCircuit, model: Model, route: Route, call: Call, mitigate: bool
    ) -> None:
        self.plan, self.model, self.call, self._route = plan, model, call, route
        self.levels = route.levels
        route.prepare(plan.fragments, plan.factors(contracted_only=True))
        self.running = {
            n: fragment for n, fragment in enumerate(plan.fragments) if fragment.num_rows
        }
        if weights := {
            n: zero_noise_weights(route.noise_factors(fragment), fragment.extrapolation.degree)
            for n, fragment in self.running.items()
            if fragment.extrapolation
        }:
            self.model = model.with_fold_weights(weights)
        self.is_recorded = route.is_paid or call.journal.outlasts_process
        self.priors: Cache[Forecast] = Cache(4)
        self.calibrators: list[Fragment] = []
        self.coverage: dict[int, tuple[int, IntArray]] = {}
        if mitigate:
            self.calibrators, coverage = route.calibrator(list(self.running.values()))
            self.coverage = dict(zip(self.running, coverage, strict=False))
        sizes = [fragment.num_rows for fragment in self.running.values()]
        self.bounds = np.cumsum([0, *sizes])
        flags = [bool(fragment.num_sampled) for fragment in self.running.values()]
        self.drawn = np.repeat([*flags, False], [*sizes, 2 * len(self.calibrators)])

    def snap(self, shots: FloatArray) -> IntArray:
        """The nearest numbers of shots that can be run and give a variance."""
        shots = np.maximum(shots, 2)
        shots[self.bounds[-1] :] = np.maximum(shots[self.bounds[-1] :], _CALIBRATION_FLOOR)
        return self.levels.snap(shots)

    @property
    def least_calibration(self) -> int:
        """The shots that calibration takes in every round."""
        return 2 * len(self.calibrators) * _CALIBRATION_FLOOR

    def totals(self, allocation: Allocation) -> IntArray:
        """The shots of each running fragment."""
        return np.add.reduceat(allocation.shots[: self.bounds[-1]], self.bounds[:-1])

    def lifted(self, allocation: Allocation, shots: float) -> Allocation:
        """With at least some shots on each fragment that has no sampled port."""
        factors = np.ones(len(self.drawn))
        factors[: self.bounds[-1]] = (shots / self.totals(allocation)).repeat(np.diff(self.bounds))
        more = self.snap(allocation.shots * factors)
        return replace(
            allocation, shots=np.where(self.drawn | (factors <= 1), allocation.shots, more)
        )

    @property
    def round_cost(self) -> float:
        """In shots, a task's share of the fixed cost of one more round."""
        return self._route.round_cost / self.num_tasks

    @property
    def num_tasks(self) -> int:
        """The tasks that run in step, and so hold their rounds at the same time."""
        return self._route.num_tasks


class Trial:
    """An experiment at one row of parameter values.

    Args:
        angles: The angle in each slot.
        seed: By default the call's next.
    """

    def __init__(
        self,
        experiment: Experiment,
        angles: FloatArray,
        observables: Observables,
        seed: np.random.SeedSequence | None = None,
    ) -> None:
        self.experiment, self._angles, self._observables = experiment, angles, observables
        self._cut_angles = [cut.angle(angles) for cut in experiment.plan.cuts]
        self.prior = experiment.priors.fetch(
            (observables, *self._cut_angles), lambda: worst_case(self.problem)
        )
        self.usage = Usage()
        self._seed = seed or experiment.call.seed()

    @cached_property
    def problem(self) -> Estimand:
        experiment = self.experiment
        tails = [
            {port: tail.values(self._angles, MATRICES) for port, tail in fragment.tails.items()}
            for fragment in experiment.plan.fragments
        ]
        given = self._cut_angles, tails, self._observables
        return Estimand(experiment.model, *given, experiment.coverage, experiment.call.map)

    @property
    def given(self) -> tuple[FloatArray, Observables, np.random.SeedSequence]:
        """What makes the same trial on another copy of the experiment."""
        return self._angles, self._observables, self._seed

    @property
    def record(self) -> str:
        """The journal's key for the next round."""
        return (
            f"call/{self.experiment.call.key}/round/{self._seed.spawn_key[-1]}/{self.usage.rounds}"
        )

    def generator(self, purpose: str) -> np.random.Generator:
        """Random numbers for one purpose at this round, whatever else has or has not been drawn."""
        return np.random.default_rng(self._stream(purpose))

    def _stream(self, purpose: str) -> np.random.SeedSequence:
        key = (*self._seed.spawn_key, self.usage.rounds, *purpose.encode())
        return np.random.SeedSequence(self._seed.entropy, spawn_key=key)

    def allocator(
        self, forecast: Forecast, held: FloatArray | float = 0, weight: float = 1
    ) -> Allocator:
        experiment = self.experiment
        is_padded = experiment.levels.unit > 1 and experiment.drawn.any()
        padding = cache(self._padding) if is_padded else None
        return Allocator(forecast, experiment.drawn, experiment.snap, held, weight, padding)

    def _padding(self, num_draws: int) -> int:
        """Bound the shots that the device's minimum adds to the next round, given its draws.

        Each distinct variant of a row is a circuit of its own, and is rounded up. The variants of
        up to ``PROBED_DRAWS`` draws are counted, and those of more grow at most in proportion.
        """
        experiment, probed = self.experiment, min(num_draws, PROBED_DRAWS)
        variants = experiment.model.variants(self.draw(probed))
        circuits = sum(
            fragment.num_rows * len(variants[number].counts)
            for number, fragment in experiment.running.items()
            if fragment.num_sampled
        )
        return math.ceil((experiment.levels.unit - 1) * circuits * num_draws / probed)

    def draw(self, count: int, part: Part = WHOLE) -> Draws:
        """Draw the sampled cuts for the next round."""
        expansions = self.experiment.model.expansions(self.problem.angles)
        return draw(expansions, count, self.generator(f"draw{part.suffix}"))

    @cached_property
    def least_shots(self) -> int:
        """The fewest that give every row a variance."""
        return self.allocator(self.prior).least.total

    def check_budget(self, budget: int, name: str) -> None:
        """Refuse a budget that cannot give every row the shots for a variance."""
        if (least := self.least_shots) > budget:
            raise InputError(
                f"This plan has {len(self.experiment.drawn):,} circuits to run and needs at least "
                f"{least:,} shots, but {name} is {budget:,}. Raise {name}, or raise max_qubits for "
                "fewer cuts. Nothing was submitted."
            )

    def claim(self, claim: Callable[[], Claim], most: int) -> Task[int]:
        """The shots that may still be spent: ``most``, or less if the call's cap says so."""
        if self.experiment.call.max_total_shots is None:
            return most
        return min(most, (yield claim()))

    def run(
        self, allocation: Allocation, poolings: Mapping[int, Pooling], part: Part = WHOLE
    ) -> Task[Round]:
        """Run one round or a part of one, and make it ready for estimating."""
        draws, variants, tallies = yield from self.collect(allocation, True, part)
        rest = tallies[len(self.experiment.running) :]
        calibrations = [[pair] for pair in zip(rest[::2], rest[1::2], strict=True)]
        by_number = dict(zip(self.experiment.running, tallies, strict=False))
        return Round(self.problem, poolings, draws, variants, by_number, calibrations)

    def collect(
        self, allocation: Allocation, parities_only: bool = False, part: Part = WHOLE
    ) -> Task[tuple[Draws, list[Variants], list[Tally]]]:
        """Draw the sampled cuts, and get the tallies of the fragments and of the calibrations."""
        experiment, model = self.experiment, self.experiment.model
        draws = self.draw(allocation.draws, part)
        variants = model.variants(draws)
        *blocks, calibration_shots = np.split(allocation.shots, experiment.bounds[1:])
        requests = []
        for (number, fragment), block in zip(experiment.running.items(), blocks, strict=True):
            dense, own = model.tomographies[number].settings, variants[number]
            shots = block.reshape(len(fragment.bases), 1, len(dense))
            if fragment.num_sampled:
                shots = shots // allocation.draws * own.counts[:, None]
            bases, variant, setting = np.indices(shots.shape).reshape(3, -1)
            settings = np.hstack([dense[setting], own.settings[variant]])
            rows = fragment, self._angles, settings, bases, shots.ravel()
            seed = self._stream(f"fragment {number}{part.suffix}")
            requests.append(Request(*rows, parities_only=parities_only, seed=seed))
        for row, count in enumerate(calibration_shots):
            turn, nothing = np.array([np.pi * (row % 2)]), np.zeros((1, 0), dtype=np.int8)
            calibrator = experiment.calibrators[row // 2]
            requests.append(Request(calibrator, turn, nothing, np.array([0]), np.array([count])))
        outcomes = yield requests
        self.usage.add(outcomes, ends_round=part.is_last)
        return draws, variants, [outcome.tally for outcome in outcomes]


def run_together(tasks: Sequence[Task[T]], route: Route, call: Call) -> list[T]:
    """Advance tasks in step, so that all their requests of one round share its jobs."""
    results: dict[int, T] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    spent, cap = 0, call.max_total_shots

    def advance(replies: Mapping[int, Any]) -> dict[int, Any]:
        asked = {}
        for number, reply in replies.items():
            call.check()
            try:
                asked[number] = tasks[number].send(reply)
            except StopIteration as stop:
                results[number] = stop.value
        return asked

    def shots(asked: Mapping[int, Any]) -> int:
        rows = (request.shots for own in asked.values() for request in own)
        return sum(int(route.levels.round_up(own).sum()) for own in rows)

    route.num_tasks = len(tasks)
    while replies:
        asked = advance(replies)
        if claims := {n: asked.pop(n) for n in list(asked) if isinstance(asked[n], Claim)}:
            assert cap is not None
            taken = spent + shots(asked)
            check_total(taken + sum(claim.least for claim in claims.values()), cap, spent > 0)
            allotted = allot(list(claims.values()), cap - taken)
            asked = dict(
                sorted((asked | advance(dict(zip(claims, allotted, strict=True)))).items())
            )
        check_total(spent + (count := shots(asked)), cap, spent > 0)
        spent += count
        call.expect(count)
        requests = [
            replace(request, name=f"{number}/{place}")
            for number, own in asked.items()
            for place, request in enumerate(own)
        ]
        outcomes = iter(route.execute(requests) if requests else ())
        replies = {number: [next(outcomes) for _ in own] for number, own in asked.items()}
    route.finish()
    return [results[number] for number in range(len(tasks))]
