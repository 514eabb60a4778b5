"""Contract the fragments' tensors for all terms at once, and pass back for their environments.

Every tensor has the axes (class, draw, legs). A *class* is a set of terms that look the same on
the fragments below that tensor, so work is shared until terms differ. The draw axis has length 1
on what no sampled cut touches.

A step is the matrix product ``C = A B^T``. Passing back, ``dA = dC B`` and ``dB = dC^T A``, summed
over the classes of C that share a class of the operand.

cotengra's slicing knows neither classes, whose number changes from step to step, nor a backward
pass. It could only choose the legs, which :func:`_choose_slices` does about as well.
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
"""The entries of the largest tensor, above which the contraction goes slice by slice."""

Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterable[Any]]


@dataclass(frozen=True)
class _Operand:
    """One input of a step: its tensor, its class for each class of the result, its axis order.

    The classes are ``None`` where they are the result's own.
    """

    tensor: int
    classes: IntArray | None
    axes: tuple[int, ...]
    num_free: int

    @cached_property
    def order(self) -> tuple[int, ...]:
        return 0, 1, *(2 + axis for axis in self.axes)

    @cached_property
    def back(self) -> tuple[int, ...]:
        """Undoes the order, on an adjoint."""
        return 0, 1, 2, *(3 + self.axes.index(axis) for axis in range(len(self.axes)))


@dataclass(frozen=True)
class Leaf:
    """A tensor to contract.

    Attributes:
        data: Axes (class, variant, legs).
        of_draw: The variant of each draw, or ``None`` if there is only one.
    """

    data: FloatArray
    of_draw: IntArray | None = None


class Network:
    """A contraction, compiled once for a plan.

    Args:
        legs: The legs of each leaf. Each leg is on two leaves.
        sizes: Of each leg.
        labels: For each leaf, the class of each term.
        steps: Pairs to contract. The result of step ``i`` is tensor ``len(legs) + i``.
        num_varied: The first leaves, whose environments are wanted.
    """

    def __init__(
        self,
        legs: Sequence[Sequence[Hashable]],
        sizes: Mapping[Hashable, int],
        labels: Sequence[IntArray],
        steps: Sequence[tuple[int, int]],
        num_varied: int,
    ) -> None:
        self._leaf_legs, self._num_varied = legs, num_varied
        all_legs, pending = [list(own) for own in legs], dict(enumerate(labels))
        classes = [int(own.max()) + 1 for own in labels]
        self._leaf_classes = classes.copy()
        self._varied = [i < num_varied for i in range(len(legs))]
        self._steps: list[tuple[_Operand, _Operand]] = []
        for pair in steps:
            shared = [leg for leg in all_legs[pair[0]] if leg in all_legs[pair[1]]]
            free = [[leg for leg in all_legs[i] if leg not in shared] for i in pair]
            keys = pending.pop(pair[0]).astype(np.int64) * classes[pair[1]] + pending.pop(pair[1])
            keys, pending[len(all_legs)] = np.unique(keys, return_inverse=True)
            left, right = (
                _Operand(
                    i,
                    None
                    if np.array_equal(own_classes, np.arange(classes[i]))
                    else own_classes.astype(np.min_scalar_type(-classes[i] - 1)),
                    tuple(all_legs[i].index(leg) for leg in own + shared),
                    len(own),
                )
                for i, own_classes, own in zip(
                    pair, np.divmod(keys, classes[pair[1]]), free, strict=True
                )
            )
            self._steps.append((left, right))
            all_legs.append(free[0] + free[1])
            classes.append(len(keys))
            self._varied.append(self._varied[pair[0]] or self._varied[pair[1]])
        (self.term_classes,) = pending.values()
        self.num_classes = classes[-1]
        # An operand is spread over the classes of its step's result.
        for number, pair in enumerate(steps, start=len(legs)):
            for i in pair:
                classes[i] = max(classes[i], classes[number])
        self._sliced, self._total = _choose_slices(all_legs, sizes, classes)

    @property
    def observables_at_once(self) -> int:
        return max(_BUDGET // (2 * self._total), 1)

    def _parts(self, num_draws: int, depth: int) -> list[tuple[dict[Hashable, int], slice]]:
        return [
            (dict(zip(self._sliced, values, strict=True)), draws)
            for values in itertools.product(*map(range, self._sliced.values()))
            for draws in spans(num_draws, _BUDGET // (self._total * depth))
        ]

    def _window(self, leaf: int, fixed: dict[Hashable, int]) -> Any:
        """The index that picks a slice out of a leaf, or out of its adjoint."""
        legs = self._leaf_legs[leaf]
        return ..., *(slice(fixed[x], fixed[x] + 1) if x in fixed else slice(None) for x in legs)

    def _inputs(
        self, leaves: Sequence[Leaf], fixed: dict[Hashable, int], draws: slice
    ) -> list[Any]:
        inputs = []
        for number, leaf in enumerate(leaves):
            # A leaf may hold classes that no term has, such as that of the terms which see a cut.
            data = leaf.data[: self._leaf_classes[number]]
            data = data[self._window(number, fixed)] if fixed else data
            inputs.append(data if leaf.of_draw is None else data[:, leaf.of_draw[draws]])
        return inputs

    def values(
        self, leaves: Sequence[Leaf], num_draws: int = 1, mapper: Mapper = itertools.starmap
    ) -> FloatArray:
        """The value of each class of terms, with axes (class, draw)."""
        parts = self._parts(num_draws, 1)
        mapper = mapper if len(parts) > 1 else itertools.starmap
        tasks = ((self._steps, self._inputs(leaves, *part)) for part in parts)
        values = np.zeros((self.num_classes, num_draws))
        for (_, draws), result in zip(parts, mapper(_contract, tasks), strict=True):
            values[:, draws] += result
        return values

    def environments(
        self,
        leaves: Sequence[Leaf],
        coefficients: FloatArray,
        draw_weights: FloatArray,
        mapper: Mapper = itertools.starmap,
    ) -> list[FloatArray]:
        """The derivatives of some observables by each varied leaf, from one backward pass.

        Args:
            coefficients: Axes (class, observable).

        Returns:
            For each varied leaf, axes (class, observable, variant, legs).
        """
        depth = coefficients.shape[1]
        parts = self._parts(len(draw_weights), depth)
        mapper = mapper if len(parts) > 1 else itertools.starmap
        tasks = (
            (
                self._steps,
                self._varied,
                self._inputs(leaves, fixed, draws),
                coefficients[..., None] * draw_weights[draws],
            )
            for fixed, draws in parts
        )
        varied = leaves[: self._num_varied]
        totals = [np.zeros((len(leaf.data), depth, *leaf.data.shape[1:])) for leaf in varied]
        for (fixed, draws), results in zip(parts, mapper(_differentiate, tasks), strict=True):
            for number, (leaf, result) in enumerate(zip(varied, results, strict=False)):
                if leaf.of_draw is not None and not np.array_equal(
                    leaf.of_draw[draws], np.arange(leaf.data.shape[1])
                ):
                    result = sum_by(
                        leaf.of_draw[draws], np.moveaxis(result, 2, 0), leaf.data.shape[1]
                    )
                    result = np.moveaxis(result, 0, 2)
                totals[number][self._window(number, fixed)] += result
        return totals


def _choose_slices(
    legs: list[list[Hashable]], sizes: Mapping[Hashable, int], classes: list[int]
) -> tuple[dict[Hashable, int], int]:
    """The legs to fix with their sizes, and the entries of all the tensors once they are fixed."""
    sliced: dict[Hashable, int] = {}
    while True:
        kept = [[leg for leg in own if leg not in sliced] for own in legs]
        entries = [
            n * math.prod(sizes[x] for x in own) for n, own in zip(classes, kept, strict=True)
        ]
        votes = Counter(x for own, n in zip(kept, entries, strict=True) if n > _BUDGET for x in own)
        if not votes:
            return sliced, sum(entries)
        ((leg, _),) = votes.most_common(1)
        sliced[leg] = sizes[leg]


def _as_matrices(tensor: FloatArray, operand: _Operand) -> tuple[FloatArray, tuple[int, ...]]:
    """Axes (class of the result, draw, free legs, shared legs), and the free legs' sizes."""
    moved = tensor.transpose(operand.order)
    free = moved.shape[2 : 2 + operand.num_free]
    matrices = moved.reshape(*moved.shape[:2], math.prod(free), -1)
    return matrices if operand.classes is None else matrices[operand.classes], free


def _forward(
    steps: Sequence[tuple[_Operand, _Operand]], tensors: list[Any]
) -> Iterator[tuple[_Operand, _Operand]]:
    """Append each step's result to the tensors, and yield its operands."""
    for operands in steps:
        (left, left_free), (right, right_free) = (
            _as_matrices(tensors[o.tensor], o) for o in operands
        )
        result = left @ right.mT
        tensors.append(result.reshape(*result.shape[:2], *left_free, *right_free))
        yield operands


def _contract(steps: Sequence[tuple[_Operand, _Operand]], tensors: list[Any]) -> FloatArray:
    for left, right in _forward(steps, tensors):
        tensors[left.tensor] = tensors[right.tensor] = None
    return tensors[-1]


def _differentiate(
    steps: Sequence[tuple[_Operand, _Operand]],
    varied: Sequence[bool],
    tensors: list[Any],
    seed: FloatArray,
) -> list[FloatArray]:
    """The adjoint of each varied leaf, from that of the result. Axes (class, observable, draw)."""
    num_leaves = len(tensors)
    done = list(_forward(steps, tensors))
    adjoints = {len(tensors) - 1: seed}
    for number, operands in reversed(list(enumerate(done, start=num_leaves))):
        if (adjoint := adjoints.pop(number, None)) is None:
            continue
        left, right = (_as_matrices(tensors[o.tensor], o)[0][:, None] for o in operands)
        adjoint = adjoint.reshape(*adjoint.shape[:3], left.shape[-2], right.shape[-2])
        for operand, outer, other in zip(
            operands, (adjoint, adjoint.mT), (right, left), strict=True
        ):
            if varied[operand.tensor]:
                shape = tensors[operand.tensor].shape
                inner = outer @ other
                if shape[1] == 1:
                    inner = inner.sum(axis=2, keepdims=True)
                if operand.classes is not None:
                    inner = sum_by(operand.classes, inner, shape[0])
                inner = inner.reshape(*inner.shape[:3], *(shape[2 + axis] for axis in operand.axes))
                adjoints[operand.tensor] = inner.transpose(operand.back)
    return [adjoints[leaf] for leaf in sorted(adjoints)]
