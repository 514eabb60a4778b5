"""Find the order in which the fragments' tensors are contracted, with opt_einsum."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...common.graphs import components
from ...plan.cut_circuit import ContractionOrder


class _TooMuchWork(Exception):
    """Ends opt_einsum's search, which is slowest where its tensors are far too large."""


def contraction_order(
    num_fragments: int, edges: Sequence[tuple[int, int]], sizes: Sequence[int], max_work: float
) -> ContractionOrder | None:
    """Order the contraction of a network of fragments.

    Args:
        num_fragments: The number of tensors in the network.
        edges: The two fragments that each bond joins. They may be the same.
        sizes: The dimension of each bond.
        max_work: The most multiplications allowed.

    Returns:
        The order, or ``None`` if the one found takes more than ``max_work``.
    """
    legs: list[set[int]] = [set() for _ in range(num_fragments)]
    for bond, edge in enumerate(edges):
        for fragment in edge:
            legs[fragment] ^= {bond}
    networks: dict[int, list[int]] = {}
    for fragment, label in enumerate(components(num_fragments, edges)):
        networks.setdefault(label, []).append(fragment)
    steps: list[tuple[int, int]] = []

    def join(a: int, b: int) -> int:
        """Record the contraction of two tensors, and return the number of the result."""
        steps.append((a, b))
        legs.append(legs[a] ^ legs[b])
        return len(legs) - 1

    roots = []
    for tensors in networks.values():
        try:
            path = _greedy_path([legs[fragment] for fragment in tensors], sizes, max_work)
        except _TooMuchWork:
            return None
        for pair in path:
            tensors.append(join(tensors.pop(max(pair)), tensors.pop(min(pair))))
        roots += tensors
    # Separate networks are multiplied in a balanced tree, where most terms look alike.
    while len(roots) > 1:
        unpaired = roots[len(roots) // 2 * 2 :]
        roots = [join(a, b) for a, b in zip(roots[::2], roots[1::2], strict=False)] + unpaired
    work = sum(math.prod([sizes[leg] for leg in legs[a] | legs[b]]) for a, b in steps)
    width = max(map(len, legs), default=0)
    return ContractionOrder(tuple(steps), width, work) if work <= max_work else None


def _greedy_path(
    legs: list[set[int]], sizes: Sequence[int], max_work: float
) -> list[tuple[int, ...]]:
    """Return opt_einsum's greedy path for connected tensors, given the bonds of each.

    A step names two positions in the list of tensors. They are removed, and the result is appended.

    Raises:
        _TooMuchWork: If the search meets a tensor with more than ``max_work`` entries.
    """
    if len(legs) <= 2:
        return [(0, 1)] * (len(legs) - 1)
    import opt_einsum

    def memory_added(joined_size: int, first_size: int, second_size: int, *_: object) -> int:
        if max(first_size, second_size) > max_work:
            raise _TooMuchWork
        return joined_size - first_size - second_size

    inputs = [frozenset(map(opt_einsum.get_symbol, tensor)) for tensor in legs]
    symbol_sizes = {opt_einsum.get_symbol(leg): sizes[leg] for tensor in legs for leg in tensor}
    return opt_einsum.paths.greedy(inputs, frozenset(), symbol_sizes, cost_fn=memory_added)
