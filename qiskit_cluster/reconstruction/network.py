"""Contract the fragments' tensors for all terms at once, and pass back for their environments.

Every tensor has the axes (class, draw, legs). A *class* is a set of terms that look the same on
the fragments below that tensor, so work is shared until terms differ. The draw axis has length 1
on what no sampled cut touches.

A step is the matrix product ``C = A B^T``. Passing back, ``dA = dC B`` and ``dB = dC^T A``, summed
over the classes of C that share a class of the operand. ``dA`` is called the *adjoint* of A, and
has the axes (class, observable, draw, legs).

cotengra's slicing knows neither classes, whose number changes from step to step, nor a backward
pass. It could only choose the legs, which :func:`_choose_sliced_legs` does about as well.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import FloatArray, IntArray, spans, sum_by

_BUDGET = 2**23
"""If a tensor would have more entries than this, the contraction goes slice by slice."""

Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]
"""A mapper works like :func:`itertools.starmap`, and may run the calls in parallel."""


@dataclass(frozen=True)
class _Operand:
    """One of the two inputs of a step.

    Attributes:
        tensor: The number of the tensor.
        classes: The tensor's class for each class of the result, or ``None`` if they are the same.
        leg_order: The order of the tensor's legs that puts the free ones before the shared ones.
        num_free: The number of legs that the result keeps.
    """

    tensor: int
    classes: IntArray | None
    leg_order: tuple[int, ...]
    num_free: int

    @cached_property
    def forward_axes(self) -> tuple[int, ...]:
        """Return the transposition that puts the tensor's legs in ``leg_order``."""
        return 0, 1, *(2 + leg for leg in self.leg_order)

    @cached_property
    def backward_axes(self) -> tuple[int, ...]:
        """Return the transposition that puts an adjoint's legs back in the tensor's order."""
        return 0, 1, 2, *(3 + self.leg_order.index(leg) for leg in range(len(self.leg_order)))


@dataclass(frozen=True)
class Leaf:
    """A tensor to contract.

    Attributes:
        data: The entries, with axes (class, variant, legs).
        of_draw: The variant of each draw, or ``None`` if there is only one variant.
    """

    data: FloatArray
    of_draw: IntArray | None = None


class Network:
    """A contraction, compiled once for any entries of its leaves.

    Args:
        legs: The legs of each leaf. Each leg is on two leaves.
        sizes: The size of each leg.
        labels: For each leaf, the class of each term.
        steps: The pairs of tensors to contract. Step ``i`` gives tensor ``len(legs) + i``.
        num_varied: How many leaves, counted from the first, need their environments.

    Attributes:
        term_classes: The class of each term in the result.
        num_classes: The number of classes in the result.
    """

    def __init__(
        self,
        legs: Sequence[Sequence[Hashable]],
        sizes: Mapping[Hashable, int],
        labels: Sequence[IntArray],
        steps: Sequence[tuple[int, int]],
        num_varied: int,
    ) -> None:
        self._leaf_legs = legs
        self._num_varied = num_varied
        self._num_leaf_classes = [int(leaf_labels.max()) + 1 for leaf_labels in labels]
        self._steps: list[tuple[_Operand, _Operand]] = []
        # These three lists have an entry for each tensor, and grow by one with each step.
        self._is_varied = [leaf < num_varied for leaf in range(len(legs))]
        tensor_legs = [list(leaf_legs) for leaf_legs in legs]
        num_classes = self._num_leaf_classes.copy()
        # Only the tensors that are not yet contracted keep the class of each term.
        open_labels = dict(enumerate(labels))

        def operand(tensor: int, classes: IntArray, free: list[Any], shared: list[Any]) -> _Operand:
            leg_order = tuple(tensor_legs[tensor].index(leg) for leg in free + shared)
            if np.array_equal(classes, np.arange(num_classes[tensor])):
                return _Operand(tensor, None, leg_order, len(free))
            smallest_dtype = np.min_scalar_type(-num_classes[tensor] - 1)
            return _Operand(tensor, classes.astype(smallest_dtype), leg_order, len(free))

        for left, right in steps:
            shared = [leg for leg in tensor_legs[left] if leg in tensor_legs[right]]
            left_free = [leg for leg in tensor_legs[left] if leg not in shared]
            right_free = [leg for leg in tensor_legs[right] if leg not in shared]
            # The result has a class for each pair of the operands' classes that some term has.
            pairs = open_labels.pop(left).astype(np.int64) * num_classes[right]
            pairs = pairs + open_labels.pop(right)
            pairs, open_labels[len(tensor_legs)] = np.unique(pairs, return_inverse=True)
            left_classes, right_classes = np.divmod(pairs, num_classes[right])
            left_operand = operand(left, left_classes, left_free, shared)
            right_operand = operand(right, right_classes, right_free, shared)
            self._steps.append((left_operand, right_operand))
            tensor_legs.append(left_free + right_free)
            num_classes.append(len(pairs))
            self._is_varied.append(self._is_varied[left] or self._is_varied[right])
        (self.term_classes,) = open_labels.values()
        self.num_classes = num_classes[-1]

        # An operand is spread over the classes of its step's result.
        for result, operands in enumerate(steps, start=len(legs)):
            for tensor in operands:
                num_classes[tensor] = max(num_classes[tensor], num_classes[result])
        self._sliced_legs, self._total_entries = _choose_sliced_legs(
            tensor_legs, sizes, num_classes
        )

    @property
    def observables_at_once(self) -> int:
        """Return how many observables one backward pass can take within the memory budget."""
        return max(_BUDGET // (2 * self._total_entries), 1)

    def _slices(
        self, num_draws: int, num_observables: int
    ) -> list[tuple[dict[Hashable, int], slice]]:
        """Split the work into slices, each a value for every sliced leg and a span of the draws."""
        return [
            (dict(zip(self._sliced_legs, values, strict=True)), draws)
            for values in itertools.product(*map(range, self._sliced_legs.values()))
            for draws in spans(num_draws, _BUDGET // (self._total_entries * num_observables))
        ]

    def _slice_index(self, leaf: int, fixed_legs: dict[Hashable, int]) -> Any:
        """Return the index that picks a slice out of a leaf, or out of its adjoint."""
        leg_slices = (
            slice(fixed_legs[leg], fixed_legs[leg] + 1) if leg in fixed_legs else slice(None)
            for leg in self._leaf_legs[leaf]
        )
        return ..., *leg_slices

    def _inputs(
        self, leaves: Sequence[Leaf], fixed_legs: dict[Hashable, int], draws: slice
    ) -> list[Any]:
        """Return each leaf's entries in one slice, with axes (class, draw, legs)."""
        inputs = []
        for number, leaf in enumerate(leaves):
            # A leaf may hold classes that no term has, such as that of the terms which see a cut.
            data = leaf.data[: self._num_leaf_classes[number]]
            data = data[self._slice_index(number, fixed_legs)] if fixed_legs else data
            inputs.append(data if leaf.of_draw is None else data[:, leaf.of_draw[draws]])
        return inputs

    def values(
        self, leaves: Sequence[Leaf], num_draws: int = 1, mapper: Mapper = itertools.starmap
    ) -> FloatArray:
        """Return the value of each class of terms, with axes (class, draw).

        Args:
            leaves: The tensors to contract.
            num_draws: The number of distinct draws.
            mapper: The function that runs the slices, if there are several.
        """
        slices = self._slices(num_draws, 1)
        mapper = mapper if len(slices) > 1 else itertools.starmap
        tasks = (
            (self._steps, self._inputs(leaves, fixed_legs, draws)) for fixed_legs, draws in slices
        )
        values = np.zeros((self.num_classes, num_draws))
        for (_, draws), result in zip(slices, mapper(_contract, tasks), strict=True):
            values[:, draws] += result
        return values

    def environments(
        self,
        leaves: Sequence[Leaf],
        coefficients: FloatArray,
        draw_weights: FloatArray,
        mapper: Mapper = itertools.starmap,
    ) -> list[FloatArray]:
        """Return the derivatives of some observables by each varied leaf, from one backward pass.

        Args:
            leaves: The tensors to contract.
            coefficients: The observables, with axes (class of the result, observable).
            draw_weights: The weight of each distinct draw in the observables' values.
            mapper: The function that runs the slices, if there are several.

        Returns:
            For each varied leaf, an array with axes (class, observable, variant, legs).
        """
        num_observables = coefficients.shape[1]
        slices = self._slices(len(draw_weights), num_observables)
        mapper = mapper if len(slices) > 1 else itertools.starmap
        tasks = (
            (
                self._steps,
                self._is_varied,
                self._inputs(leaves, fixed_legs, draws),
                coefficients[..., None] * draw_weights[draws],
            )
            for fixed_legs, draws in slices
        )
        varied = leaves[: self._num_varied]
        totals = [
            np.zeros((len(leaf.data), num_observables, *leaf.data.shape[1:])) for leaf in varied
        ]
        results = mapper(_differentiate, tasks)
        for (fixed_legs, draws), adjoints in zip(slices, results, strict=True):
            for number, (leaf, adjoint) in enumerate(zip(varied, adjoints, strict=False)):
                if leaf.of_draw is not None:
                    adjoint = _sum_by_variant(adjoint, leaf.of_draw[draws], leaf.data.shape[1])
                totals[number][self._slice_index(number, fixed_legs)] += adjoint
        return totals


def _sum_by_variant(adjoint: FloatArray, of_draw: IntArray, num_variants: int) -> FloatArray:
    """Add up an adjoint's axis of draws into one of variants."""
    if np.array_equal(of_draw, np.arange(num_variants)):
        return adjoint
    return np.moveaxis(sum_by(of_draw, np.moveaxis(adjoint, 2, 0), num_variants), 0, 2)


def _choose_sliced_legs(
    tensor_legs: list[list[Hashable]], sizes: Mapping[Hashable, int], num_classes: list[int]
) -> tuple[dict[Hashable, int], int]:
    """Choose legs to slice, always the one that is on the most tensors above the budget.

    Returns:
        The size of each sliced leg, and the entries of all the tensors together in one slice.
    """
    sliced: dict[Hashable, int] = {}
    while True:
        total_entries = 0
        votes: Counter[Hashable] = Counter()
        for legs, count in zip(tensor_legs, num_classes, strict=True):
            unsliced = [leg for leg in legs if leg not in sliced]
            entries = count * math.prod(sizes[leg] for leg in unsliced)
            total_entries += entries
            if entries > _BUDGET:
                votes.update(unsliced)
        if not votes:
            return sliced, total_entries
        ((leg, _),) = votes.most_common(1)
        sliced[leg] = sizes[leg]


def _as_matrices(tensor: FloatArray, operand: _Operand) -> tuple[FloatArray, tuple[int, ...]]:
    """Arrange a tensor for its step's matrix product.

    Returns:
        An array with axes (class of the result, draw, free legs in one, shared legs in one), and
        the sizes of the free legs.
    """
    moved = tensor.transpose(operand.forward_axes)
    free_shape = moved.shape[2 : 2 + operand.num_free]
    matrices = moved.reshape(*moved.shape[:2], math.prod(free_shape), -1)
    if operand.classes is not None:
        matrices = matrices[operand.classes]
    return matrices, free_shape


def _forward(
    steps: Sequence[tuple[_Operand, _Operand]], tensors: list[Any]
) -> Iterator[tuple[_Operand, _Operand]]:
    """Append each step's result to the tensors, and then yield its operands."""
    for left, right in steps:
        left_matrices, left_shape = _as_matrices(tensors[left.tensor], left)
        right_matrices, right_shape = _as_matrices(tensors[right.tensor], right)
        result = left_matrices @ right_matrices.mT
        tensors.append(result.reshape(*result.shape[:2], *left_shape, *right_shape))
        yield left, right


def _contract(steps: Sequence[tuple[_Operand, _Operand]], tensors: list[Any]) -> FloatArray:
    """Return the result of the last step, and free each tensor as soon as it is used."""
    for left, right in _forward(steps, tensors):
        tensors[left.tensor] = tensors[right.tensor] = None
    return tensors[-1]


def _differentiate(
    steps: Sequence[tuple[_Operand, _Operand]],
    is_varied: Sequence[bool],
    tensors: list[Any],
    result_adjoint: FloatArray,
) -> list[FloatArray]:
    """Return the adjoint of each varied leaf, by a forward and a backward pass.

    Args:
        steps: The operands of each step.
        is_varied: For each tensor, whether it depends on a varied leaf.
        tensors: The leaves. The result of each step is appended.
        result_adjoint: The derivative by the last result, with axes (class, observable, draw).
    """
    num_leaves = len(tensors)
    numbered_steps = list(enumerate(_forward(steps, tensors), start=num_leaves))
    adjoints = {len(tensors) - 1: result_adjoint}
    for result, (left, right) in reversed(numbered_steps):
        adjoint = adjoints.pop(result, None)
        if adjoint is None:
            continue
        left_matrices = _as_matrices(tensors[left.tensor], left)[0][:, None]
        right_matrices = _as_matrices(tensors[right.tensor], right)[0][:, None]
        adjoint = adjoint.reshape(
            *adjoint.shape[:3], left_matrices.shape[-2], right_matrices.shape[-2]
        )
        if is_varied[left.tensor]:
            shape = tensors[left.tensor].shape
            adjoints[left.tensor] = _as_adjoint(adjoint @ right_matrices, left, shape)
        if is_varied[right.tensor]:
            shape = tensors[right.tensor].shape
            adjoints[right.tensor] = _as_adjoint(adjoint.mT @ left_matrices, right, shape)
    return [adjoints[leaf] for leaf in sorted(adjoints)]


def _as_adjoint(matrices: FloatArray, operand: _Operand, shape: tuple[int, ...]) -> FloatArray:
    """Turn the derivative by an operand's matrices into the adjoint of its tensor.

    Args:
        matrices: The derivative by the result of :func:`_as_matrices`, with an axis of observables
            after that of classes.
        operand: The operand.
        shape: The shape of the operand's tensor.
    """
    if shape[1] == 1:
        matrices = matrices.sum(axis=2, keepdims=True)
    if operand.classes is not None:
        matrices = sum_by(operand.classes, matrices, shape[0])
    leg_sizes = (shape[2 + leg] for leg in operand.leg_order)
    return matrices.reshape(*matrices.shape[:3], *leg_sizes).transpose(operand.backward_axes)
