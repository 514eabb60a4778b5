"""A round of shots, and the problem that it serves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, IntArray, Tally
from .calibration import Calibration, by_column
from .draws import Draws, Variants
from .model import Model, idle_tensor
from .network import Mapper
from .sample import Sample, SparseEnvironment
from .tomography import Pooling

_NUDGE = 1e-6
"""The step of the finite difference by a flip's chance, and about its relative error."""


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
    angles: Sequence[float]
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

    def shrunk(self, tensors: Sequence[FloatArray], pseudo_shots: float) -> list[FloatArray]:
        return [
            self.samples[n].shrunk(tensor, pseudo_shots) if n in self.samples else tensor
            for n, tensor in enumerate(tensors)
        ]

    def unshared(self, number: int) -> FloatArray:
        """The part of each variant's shot noise that the scatter between draws does not show.

        The c draws of one variant share its shots, and their scatter shows 1/c of that noise.
        """
        variants = self.variants[number]
        return 1 - 1 / variants.counts if variants.settings.size else np.ones(1)

    def noise(self, number: int, rng: np.random.Generator) -> FloatArray:
        """A random error for a fragment's tensor, as large as the unshared part of its real one."""
        noise = self.samples[number].noise(self.poolings[number], rng)
        return (noise.T * np.sqrt(self.unshared(number))[:, None]).T

    def calibration_variances(
        self, environments: Mapping[int, tuple[IntArray, SparseEnvironment]]
    ) -> FloatArray:
        """The variance that one shot of each calibration row causes, with axes (observable, row).

        It is ``sum over qubits of (sum over f of <E_f, dT_f / dp>)^2 var(p)``, with p the chance of
        a flip. Fragments on the same qubit share its error, so their derivatives add first.

        Args:
            environments: For some fragments, some observables and the environment for them.
        """
        count = self.problem.coefficients.shape[0]
        slopes = [np.zeros((count, *errors.flips.shape)) for errors in self.readout_errors]
        for number, (observables, environment) in environments.items() if slopes else ():
            (group, qubits), pooling = self.problem.coverage[number], self.poolings[number]
            base = self.samples[number].tensor(pooling)
            for qubit, true in np.ndindex(slopes[group].shape[1:]):
                if qubit in qubits:
                    nudge = np.zeros(slopes[group].shape[1:])
                    nudge[qubit, true] = _NUDGE
                    change = (self._sample(number, nudge).tensor(pooling) - base) / _NUDGE
                    slope = np.tensordot(
                        environment.array.swapaxes(0, 1), change[environment.strings], change.ndim
                    )
                    slopes[group][observables, qubit, true] += slope
        rows = [
            (slope**2 * errors.variances).sum(axis=1)
            for slope, errors in zip(slopes, self.readout_errors, strict=True)
        ]
        return np.hstack([np.zeros((count, 0)), *rows])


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
