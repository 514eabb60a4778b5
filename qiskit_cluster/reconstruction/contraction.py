"""The values of some estimated tensors, their environments, and how noise moves those."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IntArray, sum_by
from .network import Leaf
from .rounds import Round
from .sample import Weighing

_NEGLIGIBLE = 1e-6
_STEP = 1e-5
_AT_ONCE = 8


@dataclass(frozen=True)
class Environment:
    """A fragment's environment for the observables that its noise can move.

    Attributes:
        strings: The fragment's strings that they can have, the identity first.
        observables: Their numbers.
        mean: Axes (string, observable, variant, index of each port).
        echoes: The same axes for each replica of the noise: how that changes the environment.
    """

    strings: IntArray
    observables: IntArray
    mean: FloatArray
    echoes: list[FloatArray]

    @property
    def stacked(self) -> Weighing:
        """The mean and the echoes, one after another along the axis of the observables."""
        return Weighing(self.strings, np.concatenate([self.mean, *self.echoes], axis=1))

    def unstack(self, array: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Split a last axis that is like that of ``stacked``, and average over the echoes."""
        array = array.reshape(*array.shape[:-1], 1 + len(self.echoes), len(self.observables))
        return array[..., 0, :], array[..., 1:, :].sum(axis=-2) / max(len(self.echoes), 1)


class Contraction:
    """The network of the weighted sum of some rounds' tensors. They share their draws.

    Attributes:
        values: Of each observable.
        scatter: For each observable, the variance between single draws.
    """

    def __init__(self, weighted: Sequence[tuple[Round, float]], rng: np.random.Generator) -> None:
        self._round = first = weighted[0][0]
        problem, draws = first.problem, first.draws
        weights = [weight for _, weight in weighted]
        tensors = _mix([round_.tensors() for round_, _ in weighted], weights)
        self._leaves, self._weights = self._as_leaves(tensors), draws.counts / draws.total
        network = problem.model.network
        each = problem.by_class @ network.values(self._leaves, len(self._weights), problem.mapper)
        self.values = each @ self._weights
        self.scatter = (each - self.values[:, None]) ** 2 @ self._weights
        if problem.model.sampled:
            # As with shots, draws that all agree do not prove that no other can come up.
            gamma = abs(draws.factor(range(len(problem.model.sampled)))[0])
            least = min(1 / draws.total, 1 - 1 / gamma) * abs(each).max(axis=1) ** 2
            self.scatter = np.maximum(self.scatter * draws.total / (draws.total - 1), least)
        self._shaken = []
        if not problem.model.is_linear and any(first.draws_of(n) is None for n in first.samples):
            for _ in range(8 if len(self.values) <= 4 else 3):
                noise = _mix([round_.noise(rng) for round_, _ in weighted], weights)
                self._shaken.append(self._as_leaves(_mix([tensors, noise], [1, _STEP])))

    def _as_leaves(self, tensors: Sequence[FloatArray]) -> list[Leaf]:
        round_ = self._round
        fragments = [
            Leaf(tensor, round_.variants[n].of_draw if tensor.shape[1] > 1 else None)
            for n, tensor in enumerate(tensors)
        ]
        return round_.problem.model.leaves(fragments, round_.problem.angles, round_.draws)

    def environments(self) -> Iterator[dict[int, Environment]]:
        """The fragments' environments, for some of the observables at a time."""
        problem, count = self._round.problem, len(self.values)
        network, copies = problem.model.network, len(self._weights) * (1 + len(self._shaken))
        step = max(network.observables_at_once // copies, 1)
        # Many short observables are quicker a few at a time, on a network of their terms alone.
        narrow = (
            count > 4 * _AT_ONCE
            and _AT_ONCE * problem.coefficients.nnz <= count * network.num_classes // 2
        )
        step = _AT_ONCE if narrow else step
        kept: list[IntArray] = [np.arange(len(leaf.data)) for leaf in self._leaves]
        for start in range(0, count, step):
            coefficients, versions = (
                problem.coefficients[start : start + step],
                [self._leaves, *self._shaken],
            )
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
            means, *moved = (
                network.environments(x, seeds, self._weights, problem.mapper) for x in versions
            )
            found = {
                n: [means[n], *((other[n] - means[n]) / _STEP for other in moved)]
                for n in self._round.samples
            }
            sizes = {n: np.max([_size(array) for array in found[n]], axis=0) for n in found}
            threshold = _NEGLIGIBLE * np.max(list(sizes.values()), axis=0)
            felt = {n: np.flatnonzero(size > threshold) for n, size in sizes.items()}
            yield {
                n: Environment(
                    kept[n], start + own, found[n][0][:, own], [x[:, own] for x in found[n][1:]]
                )
                for n, own in felt.items()
                if len(own)
            }


def _mix(
    lists: Sequence[Sequence[FloatArray | float]], weights: Sequence[float]
) -> list[FloatArray]:
    return [
        np.asarray(sum(weight * part for weight, part in zip(weights, parts, strict=True)))
        for parts in zip(*lists, strict=True)
    ]


def _size(environment: FloatArray) -> FloatArray:
    flat = abs(environment).reshape(*environment.shape[:3], -1)
    flat[0, :, :, 0] = 0  # This entry of a tensor is exactly 1.
    return flat.max(axis=(0, 2, 3))
