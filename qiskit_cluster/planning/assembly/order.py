"""The order in which fragments' tensors are contracted, from opt_einsum."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...common.graphs import components
from ...plan.cut_circuit import Order


class _TooMuchWork(Exception):
    """Ends opt_einsum's search, which is slowest where its tensors are far too large."""


def contraction_order(
    num_fragments: int, edges: Sequence[tuple[int, int]], sizes: Sequence[int], max_work: float
) -> Order | None:
    """Order the contraction of fragments that bonds of the given sizes join, within a limit."""
    legs: list[set[int]] = [set() for _ in range(num_fragments)]
    for number, edge in enumerate(edges):
        for fragment in edge:
            legs[fragment] ^= {number}
    networks: dict[int, list[int]] = {}
    for fragment, label in enumerate(components(num_fragments, edges)):
        networks.setdefault(label, []).append(fragment)
    steps: list[tuple[int, int]] = []

    def join(a: int, b: int) -> int:
        steps.append((a, b))
        legs.append(legs[a] ^ legs[b])
        return len(legs) - 1

    roots = []
    for tensors in networks.values():
        try:
            path = _path([legs[fragment] for fragment in tensors], sizes, max_work)
        except _TooMuchWork:
            return None
        for pair in path:
            tensors.append(join(tensors.pop(max(pair)), tensors.pop(min(pair))))
        roots += tensors
    # Separate networks are multiplied in a balanced tree, where most terms look alike.
    while len(roots) > 1:
        rest = roots[len(roots) // 2 * 2 :]
        roots = [join(a, b) for a, b in zip(roots[::2], roots[1::2], strict=False)] + rest
    work = sum(math.prod([sizes[leg] for leg in legs[a] | legs[b]]) for a, b in steps)
    return Order(tuple(steps), max(map(len, legs), default=0), work) if work <= max_work else None


def _path(legs: list[set[int]], sizes: Sequence[int], max_work: float) -> list[tuple[int, ...]]:
    if len(legs) <= 2:
        return [(0, 1)] * (len(legs) - 1)
    import opt_einsum

    def memory_added(joined: int, first: int, second: int, *_: object) -> int:
        if max(first, second) > max_work:
            raise _TooMuchWork
        return joined - first - second

    inputs = [frozenset(map(opt_einsum.get_symbol, tensor)) for tensor in legs]
    named = {opt_einsum.get_symbol(leg): sizes[leg] for tensor in legs for leg in tensor}
    return opt_einsum.paths.greedy(inputs, frozenset(), named, cost_fn=memory_added)
