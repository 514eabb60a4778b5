"""The order in which fragments' tensors are contracted, from opt_einsum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .partition.graph import components

_EASY_WIDTH = 8


@dataclass(frozen=True)
class Order:
    """Pairs of tensors to contract. The result of step ``i`` is tensor ``num_fragments + i``.

    Attributes:
        width: The most cuts on any tensor along the way, a bound on the paper's ``cc(g)``.
    """

    steps: tuple[tuple[int, int], ...]
    width: int


def contraction_order(num_fragments: int, edges: Sequence[tuple[int, int]]) -> Order:
    """Order the contraction of fragments that the given contracted cuts join."""
    legs: list[set[int]] = [set() for _ in range(num_fragments)]
    for number, edge in enumerate(edges):
        for fragment in edge:
            legs[fragment] ^= {number}
    networks: dict[int, list[int]] = {}
    for fragment, label in enumerate(components(num_fragments, edges)):
        networks.setdefault(label, []).append(fragment)

    def order(thorough: bool) -> Order:
        open_legs, steps, roots = list(legs), list[tuple[int, int]](), []

        def join(a: int, b: int) -> int:
            steps.append((a, b))
            open_legs.append(open_legs[a] ^ open_legs[b])
            return len(open_legs) - 1

        for network in networks.values():
            tensors = list(network)
            for pair in _path([legs[fragment] for fragment in network], thorough):
                tensors.append(join(tensors.pop(max(pair)), tensors.pop(min(pair))))
            roots += tensors
        # Separate networks are multiplied in a balanced tree, where most terms look alike.
        while len(roots) > 1:
            rest = roots[len(roots) // 2 * 2 :]
            roots = [join(a, b) for a, b in zip(roots[::2], roots[1::2], strict=False)] + rest
        return Order(tuple(steps), max(map(len, open_legs), default=0))

    quick = order(False)
    if quick.width <= max(_EASY_WIDTH, *map(len, legs), 0):
        return quick
    return min(quick, order(True), key=lambda candidate: candidate.width)


def _path(legs: list[set[int]], thorough: bool) -> list[tuple[int, ...]]:
    if len(legs) <= 2:
        return [(0, 1)] * (len(legs) - 1)
    import opt_einsum

    inputs = [frozenset(map(opt_einsum.get_symbol, tensor)) for tensor in legs]
    sizes = dict.fromkeys(frozenset().union(*inputs), 4)
    if not thorough:
        return opt_einsum.paths.greedy(inputs, frozenset(), sizes)
    return opt_einsum.paths.RandomGreedy(max_repeats=16, minimize="size")(
        inputs, frozenset(), sizes
    )
