"""The values of some estimated tensors, their environments, and how noise moves those."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..common.arrays import FloatArray, IntArray, spans, sum_by
from ..common.progress import ticking
from .environments import Environment, OfSums, OfTerms
from .network import Leaf, Network
from .rounds import Round
from .variance import UNSEEN

_NEGLIGIBLE = 1e-12
"""A fragment with this part of an observable's largest sum of squares adds no variance."""
_CACHED = 2**18
"""Weights of cells that stay in the processor's cache through the several passes over them."""
_STEP = 1e-5
"""Of the finite difference along a replica of the noise. Its error is as small, relatively."""
_AT_ONCE = 8
"""Observables that share a network of their terms alone. Fewer would mostly be compiling it."""
_REPLICAS, _REPLICAS_OF_MANY, _FEW, _SMALL = 8, 3, 4, 2**15
"""Replicas of the noise, each a backward pass. More than a few observables get fewer, and so does
a tensor of more than so many entries, over which one replica already averages."""
_RULE_OF_THREE = 6
"""Pseudo-shots that put an outcome unseen in n shots at 3 / n, its upper limit at 95%."""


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
    each = problem.observables.by_class @ model.network.values(leaves, len(weights), problem.mapper)
    values = each @ weights
    if not model.sampled:
        return values, np.zeros_like(values)
    scatter = (each - values[:, None]) ** 2 @ weights * draws.total / (draws.total - 1)
    # Draws that all agree do not prove that no other can come up, and it may give gamma a term.
    gamma = abs(draws.factor(range(len(model.sampled)))[0])
    reached = np.any([model.links[n].reach for n in model.sampled], axis=0)
    largest = gamma**2 * (problem.observables.coefficients**2 @ reached)
    jump = np.maximum(abs(each).max(axis=1) ** 2, largest)
    return values, np.maximum(scatter, min(UNSEEN / draws.total, 1 - 1 / gamma) * jump)


class Contraction:
    """The network of a round's tensors in their versions, ready to be differentiated."""

    def __init__(self, round_: Round, rng: np.random.Generator) -> None:
        self.round, self.tensors = round_, round_.tensors()
        problem, self._count = round_.problem, 1
        versions = [tensor[:, None] for tensor in self.tensors]
        if not problem.model.is_linear:
            size = max(tensor.size for tensor in self.tensors)
            is_small = len(problem.observables) <= _FEW and size <= _SMALL
            replicas = _REPLICAS if is_small else _REPLICAS_OF_MANY
            self._count += 1 + replicas
            for n, sample in ticking(round_.samples.items()):
                shrunk = sample.shrunk(self.tensors[n], _RULE_OF_THREE)[:, None]
                noisy = versions[n] + _STEP * round_.noise(n, replicas, rng)
                versions[n] = np.concatenate([versions[n], shrunk, noisy], axis=1)
        if problem.model.sampled:
            self._weights = round_.draws.counts / round_.draws.total
            self._passes = [
                _as_leaves(round_, [own[:, version % own.shape[1]] for own in versions])
                for version in range(self._count)
            ]
            return
        # Where nothing is drawn, the versions take the place of the draws, in one pass.
        self._weights, each = np.ones(self._count), np.arange(self._count)
        leaves = [Leaf(own[:, :, 0], each if own.shape[1] > 1 else None) for own in versions]
        self._passes = [problem.model.leaves(leaves, problem.angles)]

    def environments(self) -> Iterator[dict[int, Environment]]:
        """Of the fragments whose noise can move them, for some of the observables at a time."""
        for batch in (self._of_terms(), self._of_sums()):
            yield from map(_felt, batch)

    def _of_terms(self) -> Iterator[dict[int, Environment]]:
        """Each term is a class of its own all the way, so none is multiplied by another's zeros."""
        model, observables = self.round.problem.model, self.round.problem.observables
        if not len(lone := observables.lone):
            return
        cells = max((own.blocks[0].size for own in self.round.samples.values()), default=1)
        step = min(self._at_once(model.side_by_side(1)), _CACHED // (cells * self._count))
        for own in ticking(lone[span] for span in spans(len(lone), step)):
            places = observables.coefficients.indptr[own]
            kept = model.classes(observables.coefficients.indices[places])
            seeds = observables.coefficients.data[places, None]
            found = self._differentiate(model.side_by_side(len(own)), kept, seeds)
            yield {n: OfTerms(kept[n], own, array[:, 0]) for n, array in found.items()}

    def _of_sums(self) -> Iterator[dict[int, Environment]]:
        model, observables = self.round.problem.model, self.round.problem.observables
        network, sums, kept = model.network, observables.sums, None
        # Many short observables are quicker a few at a time, on a network of their terms alone.
        narrow = (
            len(sums) > 4 * _AT_ONCE
            and _AT_ONCE * observables.coefficients.nnz <= len(sums) * network.num_classes // 2
        )
        step = _AT_ONCE if narrow else self._at_once(network)
        for own in ticking(sums[span] for span in spans(len(sums), step)):
            coefficients = observables.coefficients[own]
            if narrow:
                terms = np.unique(coefficients.indices)
                (network, kept), coefficients = model.narrowed(terms), coefficients[:, terms]
            seeds = sum_by(network.term_classes, coefficients.toarray().T, network.num_classes)
            yield {
                n: OfSums(kept[n] if kept else np.arange(len(array)), own, array)
                for n, array in self._differentiate(network, kept, seeds).items()
            }

    def _at_once(self, network: Network) -> int:
        return network.observables_at_once // (len(self._weights) * len(self._passes))

    def _differentiate(
        self, network: Network, kept: Sequence[IntArray] | None, seeds: FloatArray
    ) -> dict[int, FloatArray]:
        """For each fragment that runs, axes (class, observable, version, variant, indices)."""
        passes, found = [], {}
        for leaves in self._passes:
            if kept:
                leaves = [Leaf(x.data[own], x.of_draw) for x, own in zip(leaves, kept, strict=True)]
            mapper = self.round.problem.mapper
            passes.append(network.environments(leaves, seeds, self._weights, mapper))
        for n, sample in self.round.samples.items():
            array = np.stack([own[n] for own in passes], axis=2) if passes[1:] else passes[0][n]
            array = found[n] = array.reshape(
                *array.shape[:2], self._count, len(sample.shots[0]), -1
            )
            array[:, :, 2:] -= array[:, :, :1].copy()
            array[:, :, 2:] /= _STEP
        return found


def _felt(environments: Mapping[int, Environment]) -> dict[int, Environment]:
    """Each for only the observables that the fragment's noise can move."""
    sizes = {n: own.sizes().max(axis=1) for n, own in environments.items()}
    threshold, found = _NEGLIGIBLE * np.max(list(sizes.values()), axis=0, initial=0), {}
    for n, own in environments.items():
        if (felt := sizes[n] > threshold).any():
            found[n] = own if felt.all() else own.only(np.flatnonzero(felt))
    return found
