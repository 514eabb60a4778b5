"""What can be said of the shots before any is spent."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray
from ..common.progress import ticking
from ..reconstruction.model import Model
from ..reconstruction.rounds import Estimand
from ..reconstruction.tomography import Pooling
from .allocation import Forecast

_CALIBRATION_DEVIATION = 0.2
"""Of one shot on one qubit, at a readout error of 4%."""
_FIRST_SHOTS_PER_DRAW = 2
"""Of a joint cut. They show how many are best, and are at worst a quarter dearer than one."""


def worst_case(problem: Estimand) -> Forecast:
    """A forecast in which every entry of every tensor is as large and as noisy as can be.

    One shot of a row then has the deviation ``gamma sum(|c[t]| a[s(t), b]) prod(weight of its
    setting at each port)``, with gamma that of the sampled cuts and a as in :mod:`.sample`.
    """
    model, sizes = problem.model, abs(problem.observables.coefficients)
    sampled_gamma = math.prod(model.links[n].kind.gamma(problem.angles[n]) for n in model.sampled)
    poolings, deviations = {}, []
    calibrations = np.zeros(1 + max((group for group, _ in problem.coverage.values()), default=-1))
    for number, tomography in enumerate(ticking(model.tomographies)):
        if not tomography.num_bases:
            continue
        by_pair, by_setting = [], [np.ones(1)]
        reached = model.labels[number] != 0
        for port, (link, side) in zip(tomography.ports, model.ports[number], strict=False):
            if port.kind.follows:
                by_pair.append(np.ones(1))
                continue
            weights = model.links[link].kind.event_weights(problem.angles[link], side)
            pairs = weights[port.events].reshape(-1, 2).sum(axis=1)
            by_pair.append(pairs / pairs.sum())
            by_setting.append(weights[port.settings] * (1 + port.has_outcomes(port.settings)))
            reached |= model.links[link].reach != 0
        poolings[number] = Pooling(tuple(by_pair), np.ones(tomography.num_bases))
        shares, strings = abs(tomography.shares(poolings[number])), model.labels[number]
        layout = sizes.data * reached[sizes.indices], strings[sizes.indices], sizes.indptr
        by_string = sparse.csr_array(layout, shape=(sizes.shape[0], len(shares)))
        by_basis = (by_string @ shares).max(axis=0) * sampled_gamma
        deviations.append(functools.reduce(np.multiply.outer, by_setting, by_basis).ravel())
        if problem.coverage:
            group, qubits = problem.coverage[number]
            calibrations[group] += _CALIBRATION_DEVIATION * by_basis.sum() * math.sqrt(len(qubits))
    variances = np.concatenate([*deviations, np.repeat(calibrations, 2)]) ** 2
    scatter = (sampled_gamma * sizes.sum(axis=1).max()) ** 2 if model.sampled else 0.0
    first = np.append(variances, scatter)[None]
    per_draw = _FIRST_SHOTS_PER_DRAW if model.has_joint_cuts else 1
    return Forecast(poolings, first, np.zeros_like(first), np.zeros(1), per_draw)


def guaranteed_shots(
    model: Model, factors: Sequence[float], error: float, confidence: float
) -> dict[int, int]:
    """The shots for each row of each fragment that provably suffice: the paper's Theorem 2.

    Suppose that every mean which fragment ``f`` measures is within ``d_f``. Expanding the cuts
    that touch any set of fragments leaves a physical circuit, whose value is at most 1, so a term's
    error is at most ``prod(1 + G_f d_f) - 1``. Hoeffding's inequality and a union bound over all
    the means give the shots, and the ``d_f`` are chosen to minimise their total.

    Args:
        factors: G of each fragment.
        error: The error allowed in each term.
    """
    running = {
        n: tomography for n, tomography in enumerate(model.tomographies) if tomography.num_bases
    }
    # A port that measures is read both with its outcome as a sign and without.
    means = sum(
        int(r.covers.sum())
        * len(r.settings)
        * 2 ** sum(bool(p.kind.measures.any()) for p in r.ports)
        for r in running.values()
    )
    rows = {n: tomography.num_bases * len(tomography.settings) for n, tomography in running.items()}
    shape = {n: (rows[n] / factors[n]) ** (1 / 3) for n in running}
    scale = math.log1p(error) / sum(factors[n] * shape[n] for n in running)
    return {n: hoeffding_shots(scale * shape[n], 1 - (1 - confidence) / means) for n in running}


def hoeffding_shots(error: float, confidence: float) -> int:
    """The shots after which a mean of numbers in [-1, 1] is within an error, with a confidence.

    Hoeffding's inequality gives ``2 ln(2 / (1 - confidence)) / error^2``.
    """
    return max(math.ceil(2 * math.log(2 / (1 - confidence)) / error**2), 2)


def textbook_pooling(model: Model, number: int) -> Pooling:
    """The pooling that the guarantee is proved for: index 0 from each port's first pair alone."""
    tomography = model.tomographies[number]
    ports: tuple[FloatArray, ...] = tuple(np.eye(len(port.pairs))[0] for port in tomography.ports)
    return Pooling(ports, np.ones(tomography.num_bases))
