"""Contract a round's tensors into values, and find their environments and how noise moves those."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..common.arrays import FloatArray, IntArray, spans, sum_by
from ..common.progress import ticking
from .environments import Environment, SumEnvironment, TermEnvironment
from .network import Leaf, Network
from .rounds import Round
from .unseen import UNSEEN_OUTCOMES

_NEGLIGIBLE = 1e-12
"""An environment below this fraction of an observable's largest squared norm adds no variance."""
_CACHED_WEIGHTS = 2**18
"""This many weights of cells stay in the processor's cache through the several passes over them."""
_REPLICA_STEP = 1e-5
"""The finite difference along a replica of the noise has this step, and as small a relative error.
"""
_NARROWED_BATCH = 8
"""This many observables share a network of their terms alone. With fewer, most of the time would go
into compiling it."""
_REPLICAS = 8
"""A small contraction gets this many replicas of the noise. Each costs a backward pass."""
_REPLICAS_IF_LARGE = 3
"""A contraction with many observables or a large tensor gets this many replicas, to save time."""
_FEW_OBSERVABLES = 4
"""A contraction counts as small with up to this many observables."""
_SMALL_TENSOR = 2**15
"""A tensor counts as small with up to this many entries. Over more, one replica already averages.
"""
_RULE_OF_THREE = 6
"""This many pseudo-shots put an outcome unseen in n shots at 3 / n, its upper limit at 95%."""


def _as_leaves(round_: Round, tensors: Sequence[FloatArray]) -> list[Leaf]:
    """Return all the leaves of the network, given each fragment's tensor at a round's draws."""
    fragments = [
        Leaf(tensor, round_.variants[fragment].of_draw if tensor.shape[1] > 1 else None)
        for fragment, tensor in enumerate(tensors)
    ]
    return round_.estimand.model.leaves(fragments, round_.estimand.angles, round_.draws)


def contract(round_: Round, tensors: Sequence[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Contract the fragments' tensors at a round's draws.

    Args:
        round_: The round whose draws and observables are used.
        tensors: Each fragment's tensor, with axes (string, variant, index of each port).

    Returns:
        The value of each observable, and its *scatter*: the variance of a single draw's value. That
        is the sample variance over the draws, but at least ``jump^2 UNSEEN_OUTCOMES / draws``,
        where ``jump`` is the largest value of a draw, seen or not. Without sampled cuts it is 0.
    """
    estimand = round_.estimand
    model = estimand.model
    draws = round_.draws
    weights = draws.counts / draws.total
    leaves = _as_leaves(round_, tensors)
    by_draw = estimand.observables.by_class @ model.network.values(
        leaves, len(weights), estimand.mapper
    )
    values = by_draw @ weights
    if not model.sampled:
        return values, np.zeros_like(values)
    scatter = (by_draw - values[:, None]) ** 2 @ weights * draws.total / (draws.total - 1)

    # Draws that all agree do not prove that no other can come up, and it may give a term the value
    # gamma. The probability of such a draw is taken to be at most 1 - 1 / gamma.
    gamma = abs(draws.factor(range(len(model.sampled)))[0])
    reaches_sampled_cut = np.any([model.links[link].reach for link in model.sampled], axis=0)
    unseen_square = gamma**2 * (estimand.observables.coefficients**2 @ reaches_sampled_cut)
    squared_jump = np.maximum(abs(by_draw).max(axis=1) ** 2, unseen_square)
    unseen_probability = min(UNSEEN_OUTCOMES / draws.total, 1 - 1 / gamma)
    return values, np.maximum(scatter, unseen_probability * squared_jump)


class Contraction:
    """The network of a round's tensors, ready to give environments in all their versions.

    :mod:`.environments` describes the versions.

    Args:
        round_: The round whose shots give the tensors.
        rng: The source of the replicas of the tensors' noise.

    Attributes:
        round: The round whose shots give the tensors.
        tensors: Each fragment's estimated tensor, with axes (string, variant, index of each port).
    """

    def __init__(self, round_: Round, rng: np.random.Generator) -> None:
        self.round = round_
        self.tensors = round_.tensors()
        estimand = round_.estimand

        # Each stack has the axes (string, version, variant, index of each port).
        stacks = [tensor[:, None] for tensor in self.tensors]
        self._num_versions = 1
        if not estimand.model.is_linear:
            largest = max(tensor.size for tensor in self.tensors)
            is_small = len(estimand.observables) <= _FEW_OBSERVABLES and largest <= _SMALL_TENSOR
            num_replicas = _REPLICAS if is_small else _REPLICAS_IF_LARGE
            self._num_versions = 2 + num_replicas
            for fragment, sample in ticking(round_.samples.items()):
                estimated = stacks[fragment]
                shrunk = sample.shrink(self.tensors[fragment], _RULE_OF_THREE)[:, None]
                steps = _REPLICA_STEP * round_.noise_replicas(fragment, num_replicas, rng)
                stacks[fragment] = np.concatenate([estimated, shrunk, estimated + steps], axis=1)

        # Each pass is the leaves of one backward pass through the network.
        if estimand.model.sampled:
            self._draw_weights = round_.draws.counts / round_.draws.total
            self._passes = [
                _as_leaves(round_, [stack[:, version % stack.shape[1]] for stack in stacks])
                for version in range(self._num_versions)
            ]
        else:
            # Where nothing is drawn, the versions take the place of the draws, in one pass.
            self._draw_weights = np.ones(self._num_versions)
            versions = np.arange(self._num_versions)
            fragments = [
                Leaf(stack[:, :, 0], versions if stack.shape[1] > 1 else None) for stack in stacks
            ]
            self._passes = [estimand.model.leaves(fragments, estimand.angles)]

    def environments(self) -> Iterator[dict[int, Environment]]:
        """Yield the environment of each fragment, for one batch of observables at a time.

        An environment leaves out the observables that the fragment's noise cannot move, and a
        fragment that can move none of the batch is left out.
        """
        yield from map(_drop_negligible, self._term_environments())
        yield from map(_drop_negligible, self._sum_environments())

    def _term_environments(self) -> Iterator[dict[int, Environment]]:
        """Yield the environments of the observables that have one term, in batches.

        Each term is a separate class all the way, so none is multiplied by another's zeros.
        """
        model = self.round.estimand.model
        single_terms = self.round.estimand.observables.single_terms
        coefficients = self.round.estimand.observables.coefficients
        if not len(single_terms):
            return
        samples = self.round.samples.values()
        num_cells = max((sample.blocks[0].num_cells for sample in samples), default=1)
        batch_size = min(
            self._batch_size(model.side_by_side(1)),
            _CACHED_WEIGHTS // (num_cells * self._num_versions),
        )
        for batch in ticking(single_terms[span] for span in spans(len(single_terms), batch_size)):
            entries = coefficients.indptr[batch]
            classes = model.leaf_classes(coefficients.indices[entries])
            by_class = coefficients.data[entries, None]
            arrays = self._differentiate(model.side_by_side(len(batch)), classes, by_class)
            yield {
                fragment: TermEnvironment(classes[fragment], batch, array[:, 0])
                for fragment, array in arrays.items()
            }

    def _sum_environments(self) -> Iterator[dict[int, Environment]]:
        """Yield the environments of the observables that have several terms, in batches."""
        model = self.round.estimand.model
        observables = self.round.estimand.observables
        sums = observables.sums
        network = model.network
        classes = None
        # Many short observables are quicker a few at a time, on a network of their terms alone.
        is_narrowed = (
            len(sums) > 4 * _NARROWED_BATCH
            and _NARROWED_BATCH * observables.coefficients.nnz
            <= len(sums) * network.num_classes // 2
        )
        batch_size = _NARROWED_BATCH if is_narrowed else self._batch_size(network)
        for batch in ticking(sums[span] for span in spans(len(sums), batch_size)):
            coefficients = observables.coefficients[batch]
            if is_narrowed:
                terms = np.unique(coefficients.indices)
                network, classes = model.narrowed(terms)
                coefficients = coefficients[:, terms]
            by_class = sum_by(network.term_classes, coefficients.toarray().T, network.num_classes)
            yield {
                fragment: SumEnvironment(
                    classes[fragment] if classes else np.arange(len(array)), batch, array
                )
                for fragment, array in self._differentiate(network, classes, by_class).items()
            }

    def _batch_size(self, network: Network) -> int:
        """Return how many observables fit in memory at once, with all draws and versions."""
        return network.observables_at_once // (len(self._draw_weights) * len(self._passes))

    def _differentiate(
        self, network: Network, classes: Sequence[IntArray] | None, coefficients: FloatArray
    ) -> dict[int, FloatArray]:
        """Return the derivative of some observables by the tensor of each fragment that runs.

        Args:
            network: The model's network, or one of only some terms.
            classes: For each leaf, the classes that the network has, or ``None`` if it has all.
            coefficients: The observables, with axes (class of the network's result, observable).

        Returns:
            Arrays with axes (class, observable, version, variant, all the ports' indices in one).
        """
        mapper = self.round.estimand.mapper
        by_pass = []
        for leaves in self._passes:
            if classes:
                leaves = [
                    Leaf(leaf.data[kept], leaf.of_draw)
                    for leaf, kept in zip(leaves, classes, strict=True)
                ]
            by_pass.append(network.environments(leaves, coefficients, self._draw_weights, mapper))
        derivatives = {}
        for fragment, sample in self.round.samples.items():
            if len(by_pass) > 1:
                array = np.stack([arrays[fragment] for arrays in by_pass], axis=2)
            else:
                array = by_pass[0][fragment]
            num_variants = sample.shots.shape[1]
            array = array.reshape(*array.shape[:2], self._num_versions, num_variants, -1)
            # Turn the environments at the noisy tensors into finite differences.
            array[:, :, 2:] -= array[:, :, :1].copy()
            array[:, :, 2:] /= _REPLICA_STEP
            derivatives[fragment] = array
        return derivatives


def _drop_negligible(environments: Mapping[int, Environment]) -> dict[int, Environment]:
    """Return each fragment's environment for only the observables that its noise can move."""
    norms = {
        fragment: environment.squared_norms().max(axis=1)
        for fragment, environment in environments.items()
    }
    thresholds = _NEGLIGIBLE * np.max(list(norms.values()), axis=0, initial=0)
    kept = {}
    for fragment, environment in environments.items():
        matters = norms[fragment] > thresholds
        if matters.any():
            kept[fragment] = (
                environment if matters.all() else environment.select(np.flatnonzero(matters))
            )
    return kept
