"""Branch and bound, which settles small graphs."""

from __future__ import annotations

from .graph import Graph, price


def search(
    graph: Graph, order: list[int], max_qubits: int, bound: float, budget: int
) -> list[int] | None:
    """The cheapest partition below ``bound`` that ``budget`` steps find, if any.

    Atoms are placed in order. A part's cost and width so far count only the links to placed atoms,
    so both can only grow. If the budget is not used up, no partition is cheaper than the result.
    """
    position = {atom: i for i, atom in enumerate(order)}
    earlier = [
        [(other, *link) for other, link in graph.links[atom].items() if position[other] < i]
        for i, atom in enumerate(order)
    ]
    own_width = [graph.widths[a] - sum(link[2] for link in graph.links[a].values()) for a in order]
    own_weight = [
        graph.weights[a] - sum(link[0] for link in graph.links[a].values()) for a in order
    ]
    labels = [0] * len(graph)
    best: list[int] | None = None

    def place(i: int, widths: list[int], weights: list[float]) -> None:
        nonlocal best, bound, budget
        if i == len(order):
            best, bound = list(labels), sum(map(price, weights))
            return
        options = []
        for part in range(len(widths) + 1):
            budget -= 1
            fresh = part == len(widths)
            new_widths, new_weights = widths + [0] * fresh, weights + [0.0] * fresh
            new_widths[part] += own_width[i]
            new_weights[part] += own_weight[i]
            for other, weight, qubits, own_qubits in earlier[i]:
                if (side := labels[other]) != part:
                    new_weights[part] += weight
                    new_weights[side] += weight
                    new_widths[part] += own_qubits
                    new_widths[side] += qubits - own_qubits
            if max(new_widths) <= max_qubits:
                options.append((sum(map(price, new_weights)), part, new_widths, new_weights))
        for cost, part, new_widths, new_weights in sorted(options):
            if cost < bound * (1 - 1e-9) and budget > 0:
                labels[order[i]] = part
                place(i + 1, new_widths, new_weights)

    place(0, [], [])
    return best
