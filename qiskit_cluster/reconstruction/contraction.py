"""The values of some estimated tensors, their environments, and how noise moves those."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import FloatArray, IntArray, sum_by
from .network import Leaf
from .rounds import Round
from .sample import SparseEnvironment
from .variance import UNSEEN

_NEGLIGIBLE = 1e-6
"""An environment this far below an observable's largest adds 1e-12 of its variance."""
_STEP = 1e-5
"""Of the finite difference along a replica of the noise. Its error is as small, relatively."""
_AT_ONCE = 8
"""Observables that share a network of their terms alone. Fewer would mostly be compiling it."""
_REPLICAS, _REPLICAS_OF_MANY, _FEW = 8, 3, 4
"""Replicas of the noise, each a backward pass. More than a few observables get fewer."""
_RULE_OF_THREE = 6
"""Pseudo-shots that put an outcome unseen in n shots at 3 / n, its upper limit at 95%."""


@dataclass(frozen=True)
class Environment:
    """The derivative of some observables by a fragment's tensor.

    Attributes:
        strings: The fragment's strings that they can have, the identity first.
        observables: Their numbers. They are those that the fragment's noise can move.
        versions: Each with axes (string, observable, variant, index of each port). First the
            environment at the estimated tensors. Unless it is a constant, then the one at the
            shrunk tensors, and then its change under each replica of the tensors' noise.
    """

    strings: IntArray
    observables: IntArray
    versions: list[FloatArray]

    @property
    def stacked(self) -> SparseEnvironment:
        """The versions, one after another along the axis of the observables."""
        return SparseEnvironment(self.strings, np.concatenate(self.versions, axis=1))

    def unstack(self, array: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Split a last axis like that of ``stacked``: estimated, shrunk, mean of the replicas."""
        parts = np.moveaxis(array.reshape(*array.shape[:-1], len(self.versions), -1), -2, 0)
        return parts[0], parts[:2][-1], parts[2:].sum(axis=0) / max(len(parts) - 2, 1)


def _as_leaves(round_: Round, tensors: Sequence[FloatArray]) -> list[Leaf]:
    fragments = [
        Leaf(tensor, round_.variants[n].of_draw if tensor.shape[1] > 1 else None)
        for n, tensor in enumerate(tensors)
    ]
    return round_.problem.model.leaves(fragments, round_.problem.angles, round_.draws)


def contract(round_: Round, tensors: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """The value of each observable at a round's draws, and the variance of a single draw's.

    That is the sample variance over the draws, but at least ``jump^2 UNSEEN / draws``.
    """
    problem, draws = round_.problem, round_.draws
    model, weights = problem.model, draws.counts / draws.total
    leaves = _as_leaves(round_, tensors)
    each = problem.by_class @ model.network.values(leaves, len(weights), problem.mapper)
    values = each @ weights
    if not model.sampled:
        return values, np.zeros_like(values)
    scatter = (each - values[:, None]) ** 2 @ weights * draws.total / (draws.total - 1)
    # Draws that all agree do not prove that no other can come up, and it may give gamma a term.
    gamma = abs(draws.factor(range(len(model.sampled)))[0])
    reached = np.any([model.links[n].reach for n in model.sampled], axis=0)
    jump = np.maximum(abs(each).max(axis=1) ** 2, gamma**2 * (problem.coefficients**2 @ reached))
    return values, np.maximum(scatter, min(UNSEEN / draws.total, 1 - 1 / gamma) * jump)


def calibration_variances(round_: Round, environments: Mapping[int, Environment]) -> FloatArray:
    """The variance that one shot of each calibration row causes, with axes (observable, row)."""
    return round_.calibration_variances(
        {
            n: (e.observables, SparseEnvironment(e.strings, e.versions[0]))
            for n, e in environments.items()
        }
    )


class Contraction:
    """The network of a round's tensors, ready to be differentiated."""

    def __init__(self, round_: Round, rng: np.random.Generator) -> None:
        self._round, self.tensors = round_, round_.tensors()
        versions, few = [self.tensors], round_.problem.coefficients.shape[0] <= _FEW
        if not round_.problem.model.is_linear:
            versions.append(round_.shrunk(self.tensors, _RULE_OF_THREE))
            for _ in range(_REPLICAS if few else _REPLICAS_OF_MANY):
                versions.append(list(self.tensors))
                for n in round_.samples:
                    versions[-1][n] = self.tensors[n] + _STEP * round_.noise(n, rng)
        self._versions = [_as_leaves(round_, tensors) for tensors in versions]
        self._weights = round_.draws.counts / round_.draws.total

    def environments(self) -> Iterator[dict[int, Environment]]:
        """The fragments' environments, for some of the observables at a time."""
        problem, count = self._round.problem, self._round.problem.coefficients.shape[0]
        network, copies = problem.model.network, len(self._weights) * len(self._versions)
        step = max(network.observables_at_once // copies, 1)
        # Many short observables are quicker a few at a time, on a network of their terms alone.
        narrow = (
            count > 4 * _AT_ONCE
            and _AT_ONCE * problem.coefficients.nnz <= count * network.num_classes // 2
        )
        step = _AT_ONCE if narrow else step
        kept: list[IntArray] = [np.arange(len(leaf.data)) for leaf in self._versions[0]]
        for start in range(0, count, step):
            coefficients, versions = problem.coefficients[start : start + step], self._versions
            if not coefficients.nnz:
                continue
            if narrow:
                terms = np.unique(coefficients.indices)
                (network, kept), coefficients = (
                    problem.model.narrowed(terms),
                    coefficients[:, terms],
                )
                versions = [
                    [
                        Leaf(leaf.data[own], leaf.of_draw)
                        for leaf, own in zip(leaves, kept, strict=True)
                    ]
                    for leaves in versions
                ]
            seeds = sum_by(network.term_classes, coefficients.toarray().T, network.num_classes)
            passes = [
                network.environments(x, seeds, self._weights, problem.mapper) for x in versions
            ]
            found = {
                n: [(x[n] - passes[0][n]) / _STEP if i > 1 else x[n] for i, x in enumerate(passes)]
                for n in self._round.samples
            }
            sizes = {n: np.max([_size(array) for array in found[n]], axis=0) for n in found}
            threshold = _NEGLIGIBLE * np.max(list(sizes.values()), axis=0)
            felt = {n: np.flatnonzero(size > threshold) for n, size in sizes.items()}
            yield {
                n: Environment(kept[n], start + own, [x[:, own] for x in found[n]])
                for n, own in felt.items()
                if len(own)
            }


def _size(environment: FloatArray) -> FloatArray:
    flat = abs(environment).reshape(*environment.shape[:3], -1)
    flat[0, :, :, 0] = 0  # This entry of a tensor is exactly 1.
    return flat.max(axis=(0, 2, 3))
