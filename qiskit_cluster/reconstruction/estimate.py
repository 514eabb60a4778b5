"""From rounds of shots to values, their variances, and a forecast for another round."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import FloatArray, IntArray, Tally
from .calibration import Calibration, by_column
from .draws import Draws, Variants
from .model import Model, idle_tensor
from .network import Leaf, Mapper
from .readout import Pooling
from .sample import Sample
from .variance import Forecaster, heaviest, variance

_NEGLIGIBLE = 1e-6
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """The observables wanted at one row of parameter values.

    Attributes:
        angles: Of each link.
        tails: For each fragment, as :class:`~.sample.Sample` takes them.
        coefficients: Axes (observable, term).
        coverage: Where readout errors are undone: for each fragment that runs, which calibration
            covers it, and the qubit there of each of its columns.
    """

    model: Model
    angles: Sequence[float | None]
    tails: Sequence[Mapping[int, FloatArray]]
    coefficients: sparse.csr_array
    coverage: Mapping[int, tuple[int, IntArray]]
    mapper: Mapper

    @cached_property
    def by_class(self) -> sparse.csr_array:
        return self.model.by_class(self.coefficients)


@dataclass(eq=False)
class Round:
    """An experiment that gives an unbiased tensor for every fragment.

    Attributes:
        tallies: Of each fragment that runs.
        calibrations: The tallies of each pair of calibration rows, from one or more rounds.
    """

    problem: Problem
    poolings: Mapping[int, Pooling]
    draws: Draws
    variants: Sequence[Variants]
    tallies: Mapping[int, Tally]
    calibrations: Sequence[Sequence[tuple[Tally, Tally]]]
    samples: dict[int, Sample] = field(init=False)

    def __post_init__(self) -> None:
        self.readout_errors = [Calibration(pairs) for pairs in self.calibrations]
        self.samples = {number: self._sample(number) for number in self.tallies}

    def _sample(self, number: int, nudge: FloatArray | float = 0.0) -> Sample:
        problem, flips = self.problem, None
        if problem.coverage:
            group, qubits = problem.coverage[number]
            flips = by_column(self.readout_errors[group].flips + nudge, qubits)
        return Sample(
            problem.model.readouts[number],
            self.tallies[number],
            self.variants[number].settings,
            problem.tails[number],
            flips,
        )

    def draws_of(self, number: int) -> IntArray | None:
        return self.variants[number].counts if self.variants[number].settings.size else None

    def tensors(self) -> list[FloatArray]:
        return [
            self.samples[n].tensor(self.poolings[n]) if n in self.samples else idle_tensor(readout)
            for n, readout in enumerate(self.problem.model.readouts)
        ]

    def calibration_variances(
        self, environments: Mapping[int, FloatArray], depth: int
    ) -> FloatArray:
        """The variance that one shot of each calibration row causes, with axes (row, observable).

        Fragments on the same qubit share its error, so their derivatives add before squaring.
        """
        slopes = [np.zeros((*errors.flips.shape, depth)) for errors in self.readout_errors]
        for number, (group, qubits) in self.problem.coverage.items():
            pooling, environment = self.poolings[number], environments[number].swapaxes(0, 1)
            base = self.samples[number].tensor(pooling)
            for qubit, true in np.ndindex(slopes[group].shape[:2]):
                if qubit in qubits:
                    nudge = np.zeros(slopes[group].shape[:2])
                    nudge[qubit, true] = _NUDGE
                    change = self._sample(number, nudge).tensor(pooling) - base
                    slopes[group][qubit, true] += (
                        np.tensordot(environment, change, change.ndim) / _NUDGE
                    )
        rows = [
            (slope**2 * errors.variances[..., None]).sum(axis=0)
            for slope, errors in zip(slopes, self.readout_errors, strict=True)
        ]
        return np.concatenate([np.zeros((0, depth)), *rows])


@dataclass(frozen=True)
class Forecast:
    """What an allocator needs, and the poolings that it assumes.

    Attributes:
        variances: Of one shot, with axes (observable, row). The rows are each running fragment's
            (basis, setting), then two for each calibration.
        scatter: For each observable, the variance between single draws.
    """

    poolings: dict[int, Pooling]
    variances: sparse.csr_array
    scatter: FloatArray


class _Contraction:
    """The network of some tensors under the draws of a round."""

    def __init__(self, round_: Round, tensors: Sequence[FloatArray]) -> None:
        self._problem = problem = round_.problem
        fragments = [
            Leaf(
                tensor,
                variants.of_draw if variants.settings.size and number in round_.samples else None,
            )
            for number, (tensor, variants) in enumerate(zip(tensors, round_.variants, strict=True))
        ]
        self._leaves = problem.model.leaves(fragments, problem.angles, round_.draws)
        total = round_.draws.total
        self._weights = round_.draws.counts / total
        each = problem.by_class @ problem.model.network.values(
            self._leaves, len(self._weights), problem.mapper
        )
        self.values = each @ self._weights
        self.scatter = (
            (each - self.values[:, None]) ** 2 @ self._weights * total / max(total - 1, 1)
        )
        if problem.model.sampled:
            # As with shots, draws that all agree do not prove that no other can come up.
            gamma = abs(round_.draws.factor(range(len(problem.model.sampled)))[0])
            chance = min(1 / total, 1 - 1 / gamma)
            self.scatter = np.maximum(self.scatter, chance * abs(each).max(axis=1) ** 2)

    def environments(self) -> Iterator[tuple[IntArray, list[FloatArray]]]:
        """Some observables at a time, and each fragment's environment for them."""
        problem, network = self._problem, self._problem.model.network
        step = max(network.observables_at_once // len(self._weights), 1)
        for start in range(0, len(self.values), step):
            chosen = np.arange(start, min(start + step, len(self.values)))
            seeds = problem.by_class[chosen].toarray().T
            yield chosen, network.environments(self._leaves, seeds, self._weights, problem.mapper)


def _felt(environments: Sequence[FloatArray]) -> list[IntArray]:
    """For each fragment, the observables that its noise can move."""
    sizes = []
    for environment in environments:
        flat = abs(environment).reshape(*environment.shape[:3], -1)
        flat[0, :, :, 0] = 0  # This entry of a tensor is exactly 1.
        sizes.append(flat.max(axis=(0, 2, 3)))
    threshold = _NEGLIGIBLE * np.max(sizes, axis=0)
    return [np.flatnonzero(size > threshold) for size in sizes]


def assess(rounds: Sequence[Round], weights: Sequence[float]) -> tuple[FloatArray, FloatArray]:
    """The values and their variances from rounds with the given weights, which add up to 1.

    Rounds of weight 0 only count as shots seen.
    """
    seen = {n: sum(int(r.tallies[n].counts.sum()) for r in rounds) for n in rounds[0].tallies}
    used = [(round_, weight) for round_, weight in zip(rounds, weights, strict=True) if weight]
    if not rounds[0].problem.model.sampled:
        return _assess(used, seen)
    # Each round has its own draws, so it is the values that are averaged and not the tensors.
    parts = np.array([_assess([(round_, 1.0)], seen) for round_, _ in used])
    shares = np.array([weight for _, weight in used])
    return shares @ parts[:, 0], shares**2 @ parts[:, 1]


def _assess(
    used: Sequence[tuple[Round, float]], seen: Mapping[int, int]
) -> tuple[FloatArray, FloatArray]:
    scaled = ([weight * tensor for tensor in round_.tensors()] for round_, weight in used)
    contraction = _Contraction(used[0][0], [sum(parts) for parts in zip(*scaled, strict=True)])
    variances = contraction.scatter / used[0][0].draws.total
    for chosen, environments in contraction.environments():
        felt = _felt(environments)
        for round_, weight in used:
            for n, sample in round_.samples.items():
                if len(felt[n]):
                    own = environments[n][:, felt[n]]
                    part = variance(sample, own, round_.poolings[n], round_.draws_of(n), seen[n])
                    variances[chosen[felt[n]]] += weight**2 * part
            if round_.calibrations:
                shots = np.concatenate([errors.shots for errors in round_.readout_errors])
                rows = round_.calibration_variances(dict(enumerate(environments)), len(chosen))
                variances[chosen] += weight**2 * (1 / shots) @ rows
    return contraction.values, variances


def forecast(rounds: Sequence[Round]) -> Forecast:
    """Learn from all the shots so far. The environments come from the raw, unsmoothed data."""
    pooled = _pool(rounds)
    contraction = _Contraction(pooled, pooled.tensors())
    # The pooling is tuned first, on the observables that feel each fragment most.
    strongest: dict[int, FloatArray] = {}
    passes = 0
    for last in contraction.environments():
        passes += 1
        for n in pooled.samples:
            held = [strongest[n]] if n in strongest else []
            strongest[n] = heaviest(np.concatenate([*held, last[1][n]], axis=1))
    poolings = {
        n: Forecaster(sample, strongest[n], pooled.draws_of(n)).tune(pooled.poolings[n])
        for n, sample in pooled.samples.items()
    }
    blocks = []
    for chosen, environments in [last] if passes == 1 else contraction.environments():
        felt, columns = _felt(environments), []
        for n, sample in pooled.samples.items():
            rows = np.zeros((len(chosen), sample.shots[:, 0].size))
            if len(felt[n]):
                forecaster = Forecaster(sample, environments[n][:, felt[n]], pooled.draws_of(n))
                rows[felt[n]] = forecaster.variances(poolings[n]).reshape(-1, len(felt[n])).T
            columns.append(rows)
        columns.append(pooled.calibration_variances(dict(enumerate(environments)), len(chosen)).T)
        blocks.append(sparse.csr_array(np.hstack(columns)))
    return Forecast(poolings, sparse.vstack(blocks, format="csr"), contraction.scatter)


def _pool(rounds: Sequence[Round]) -> Round:
    last = rounds[-1]
    if len(rounds) == 1 or last.problem.model.sampled:
        return max(rounds, key=lambda round_: round_.draws.total)
    tallies = {n: Tally.merge([round_.tallies[n] for round_ in rounds]) for n in last.tallies}
    calibrations = [
        [pair for pairs in group for pair in pairs]
        for group in zip(*(round_.calibrations for round_ in rounds), strict=True)
    ]
    return Round(last.problem, last.poolings, last.draws, last.variants, tallies, calibrations)
