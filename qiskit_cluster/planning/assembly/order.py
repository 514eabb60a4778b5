"""The order in which fragments' tensors are contracted, from opt_einsum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..partition.graph import components


@dataclass(frozen=True)
class Order:
    """Pairs of tensors to contract. The result of step ``i`` is tensor ``num_fragments + i``.

    Attributes:
        width: The most cuts on any tensor along the way, a bound on the paper's ``cc(g)``.
        work: The multiplications for one term.
    """

    steps: tuple[tuple[int, int], ...]
    width: int
    work: int


class _TooMuchWork(Exception):
    """Ends opt_einsum's search, which is slowest where its tensors are far too large."""


def contraction_order(
    num_fragments: int, edges: Sequence[tuple[int, int]], max_work: float
) -> Order | None:
    """Order the contraction of fragments that the given contracted cuts join, within a limit."""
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
            path = _path([legs[fragment] for fragment in tensors], max_work)
        except _TooMuchWork:
            return None
        for pair in path:
            tensors.append(join(tensors.pop(max(pair)), tensors.pop(min(pair))))
        roots += tensors
    # Separate networks are multiplied in a balanced tree, where most terms look alike.
    while len(roots) > 1:
        rest = roots[len(roots) // 2 * 2 :]
        roots = [join(a, b) for a, b in zip(roots[::2], roots[1::2], strict=False)] + rest
    work = sum(4 ** len(legs[a] | legs[b]) for a, b in steps)
    return Order(tuple(steps), max(map(len, legs), default=0), work) if work <= max_work else None


def _path(legs: list[set[int]], max_work: float) -> list[tuple[int, ...]]:
    if len(legs) <= 2:
        return [(0, 1)] * (len(legs) - 1)
    import opt_einsum

    def memory_added(joined: int, first: int, second: int, *_: object) -> int:
        if max(first, second) > max_work:
            raise _TooMuchWork
        return joined - first - second

    inputs = [frozenset(map(opt_einsum.get_symbol, tensor)) for tensor in legs]
    sizes = dict.fromkeys(frozenset().union(*inputs), 4)
    return opt_einsum.paths.greedy(inputs, frozenset(), sizes, cost_fn=memory_added)
