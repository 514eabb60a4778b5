"""A round of shots, and the problem that it serves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray, Tally
from .calibration import Calibration, by_column
from .draws import Draws, Variants
from .environments import Environment
from .model import Model, idle_tensor
from .network import Mapper
from .sample import Sample
from .tomography import Pooling

_NUDGE = 1e-6
"""The step of the finite difference by a flip's chance, and about its relative error."""


class Observables:
    """Some that are estimated together, at any number of rows of parameter values.

    Attributes:
        coefficients: Axes (observable, term).
        by_class: Axes (observable, class of the network's result).
        lone: Those that are one term.
        sums: Those that are several.
    """

    def __init__(self, model: Model, coefficients: sparse.csr_array) -> None:
        self.coefficients, self.by_class = coefficients, model.by_class(coefficients)
        sizes = np.diff(coefficients.indptr)
        self.lone, self.sums = np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1)

    def __len__(self) -> int:
        return self.coefficients.shape[0]


@dataclass(frozen=True, eq=False)
class Estimand:
    """The observables wanted at one row of parameter values.

    Attributes:
        angles: Of each link.
        tails: For each fragment, as :class:`~.sample.Sample` takes them.
        coverage: Where readout errors are undone: for each fragment that runs, which calibration
            covers it, and the qubit there of each of its columns.
    """

    model: Model
    angles: Sequence[float]
    tails: Sequence[Mapping[int, FloatArray]]
    observables: Observables
    coverage: Mapping[int, tuple[int, IntArray]]
    mapper: Mapper


@dataclass(eq=False)
class Round:
    """An experiment that gives an unbiased tensor for every fragment.

    Attributes:
        tallies: Of each fragment that runs.
        calibrations: The tallies of each pair of calibration rows, from one or more rounds.
        whole_estimate: If this is only one part of a round, the values and variances of all parts.
    """

    problem: Estimand
    poolings: Mapping[int, Pooling]
    draws: Draws
    variants: Sequence[Variants]
    tallies: Mapping[int, Tally]
    calibrations: Sequence[Sequence[tuple[Tally, Tally]]]
    whole_estimate: tuple[FloatArray, FloatArray] | None = None
    samples: dict[int, Sample] = field(init=False)

    def __post_init__(self) -> None:
        self.readout_errors = [Calibration(pairs) for pairs in self.calibrations]
        self._derivatives: dict[int, dict[tuple[int, ...], FloatArray]] = {}
        self.samples = {number: self._sample(number) for number in self.tallies}

    def _sample(self, number: int, nudge: FloatArray | float = 0.0) -> Sample:
        problem, flips = self.problem, None
        if problem.coverage:
            group, qubits = problem.coverage[number]
            flips = by_column(self.readout_errors[group].flips + nudge, qubits)
        return Sample(
            problem.model.tomographies[number],
            self.tallies[number],
            self.variants[number].settings,
            problem.tails[number],
            flips,
        )

    @property
    def calibration_noise(self) -> FloatArray:
        """One over the shots of each calibration row."""
        return 1 / np.ravel([errors.shots for errors in self.readout_errors])

    def tensors(self) -> list[FloatArray]:
        return [
            self.samples[n].tensor(self.poolings[n])
            if n in self.samples
            else idle_tensor(tomography)
            for n, tomography in enumerate(self.problem.model.tomographies)
        ]

    def unshared(self, number: int) -> FloatArray:
        """The part of each variant's shot noise that the scatter between draws does not show.

        The c draws of one variant share its shots, and their scatter shows 1/c of that noise.
        """
        variants = self.variants[number]
        return 1 - 1 / variants.counts if variants.settings.size else np.ones(1)

    def noise(self, number: int, count: int, rng: np.random.Generator) -> FloatArray:
        """Random errors for a fragment's tensor, as large as the unshared part of its real one."""
        noise = self.samples[number].noise(self.poolings[number], count, rng)
        return (noise.T * np.sqrt(self.unshared(number))[:, None, None]).T

    def calibration_variances(self, environments: Mapping[int, Environment]) -> FloatArray:
        """The variance that one shot of each calibration row causes, with axes (observable, row).

        It is ``sum over qubits of (sum over f of <E_f, dT_f / dp>)^2 var(p)``, with p the chance of
        a flip. Fragments on the same qubit share its error, so their derivatives add first.
        """
        count = len(self.problem.observables)
        slopes = [np.zeros((count, *errors.flips.shape)) for errors in self.readout_errors]
        for number, environment in environments.items() if slopes else ():
            group, _ = self.problem.coverage[number]
            for (qubit, bit), change in self._by_flips(number).items():
                slopes[group][environment.observables, qubit, bit] += environment.against(change)
        rows = [
            (slope**2 * errors.variances).sum(axis=1)
            for slope, errors in zip(slopes, self.readout_errors, strict=True)
        ]
        return np.hstack([np.zeros((count, 0)), *rows])

    def _by_flips(self, number: int) -> dict[tuple[int, ...], FloatArray]:
        """The derivative of a fragment's tensor by the chance of a flip, for each qubit and bit."""
        if number not in self._derivatives:
            (group, qubits), pooling = self.problem.coverage[number], self.poolings[number]
            base, found = self.samples[number].tensor(pooling), {}
            for place in np.ndindex(shape := self.readout_errors[group].flips.shape):
                if place[0] in qubits:
                    nudge = np.zeros(shape)
                    nudge[place] = _NUDGE
                    found[place] = (self._sample(number, nudge).tensor(pooling) - base) / _NUDGE
            # Only batches of observables ask again at once, and repay the memory.
            if len(self.problem.observables) == 1:
                return found
            self._derivatives[number] = found
        return self._derivatives[number]


def pool(rounds: Sequence[Round]) -> Round:
    """All the shots as one round, to learn from. Where cuts are drawn, the largest round."""
    last = rounds[-1]
    if len(rounds) == 1 or last.problem.model.sampled:
        return max(rounds, key=lambda round_: round_.draws.total)
    tallies = {n: Tally.merge([round_.tallies[n] for round_ in rounds]) for n in last.tallies}
    calibrations = [
        [pair for pairs in group for pair in pairs]
        for group in zip(*(round_.calibrations for round_ in rounds), strict=True)
    ]
    return Round(last.problem, last.poolings, last.draws, last.variants, tallies, calibrations)
