"""Cut gates that would need routing, where the device's errors say that this pays for the shots.

Plans are compared by their mean squared error at equal shots: those that the plan with the cuts
takes for the precision e, or ``max_shots`` if that is less. A plan quoted at q shots then has the
variance ``e^2 q / shots``. Its bias is the signal that it loses, on terms taken to be 1.

Under extrapolation with the weights w at the factors f, a signal s becomes ``sum(w s^f)``, and the
shots grow by ``sum(|w|)^2``.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cache

import numpy as np
from qiskit.transpiler import Target

from ..compilation.layouts import coupling_graph, perfect_layout
from ..compilation.signal import Sent
from ..errors import PlanError
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..reconstruction.extrapolation import zero_noise_weights
from ..resilience import Extrapolation
from .constraints import Demand
from .partition.long_range import MARK, Edge, long_range_gates
from .search import Search

Send = Callable[[CutCircuit], Sequence[Sent | None]]
"""Transpiles a plan's fragments."""

_TRIED = 4
"""Numbers of pairs to cut, each half the one before. Each takes a plan and its transpiling."""


def with_long_range_cuts(
    best: tuple[Plan, Search],
    plan: Callable[[Search], tuple[Plan, Search]],
    demand: Demand,
    target: Target,
    send: Send,
    layout: Sequence[int],
    zne: Extrapolation | None = None,
) -> tuple[Plan, Search]:
    """The best of a plan and those with more cuts, each with its search."""
    routed, search = best
    if not target.build_coupling_map() or not routed.cut_circuit.fragments:
        return best

    @cache
    def has_layout(edges: frozenset[Edge]) -> bool:
        number = {wire: n for n, wire in enumerate(sorted({w for edge in edges for w in edge}))}
        own = [(number[a], number[b]) for a, b in edges]
        return not own or perfect_layout(own, len(number), target, None) is not None

    def fits(edges: Collection[Edge]) -> bool:
        return has_layout(frozenset(edges))

    coupling = coupling_graph(target)
    pairs = search.remembered(
        ("long range", routed.cut_circuit, frozenset(coupling.edge_list()), tuple(layout)),
        lambda: long_range_gates(routed.cut_circuit, coupling, fits, layout),
    )
    count, tried = len(pairs), 0
    while count and tried < _TRIED:
        runs = [gate.steps for gates in pairs[:count] for gate in gates]
        count, tried = count // 2, tried + 1
        try:
            other = plan(search.marking(runs, MARK))
        except PlanError:
            continue
        if _pays(other[0], best[0], demand, send, zne or Extrapolation((1.0,), 0)):
            best = other
    return best


def _pays(new: Plan, old: Plan, demand: Demand, send: Send, zne: Extrapolation) -> bool:
    assert new.quote is not None and old.quote is not None
    if not new.quote.affordable:
        return False
    growth = abs(zero_noise_weights(*zne)).sum() ** 2
    shots = min(growth * max(new.quote.shots, old.quote.shots), demand.max_shots)
    before, after = (
        growth * quote.shots / shots + _relative_bias(choice, demand, send, zne) ** 2
        for choice, quote in ((old, old.quote), (new, new.quote))
    )
    return bool(after < before)


def _relative_bias(choice: Plan, demand: Demand, send: Send, zne: Extrapolation) -> float:
    """The largest over the observables, in units of each one's precision."""
    sizes, plan = abs(demand.coefficients), choice.cut_circuit
    kept = np.ones(sizes.shape[1])
    for labels, sent in zip(plan.labels, send(plan), strict=True):
        if sent:
            signals = np.power.outer(sent.signals, zne.factors) @ zero_noise_weights(*zne)
            kept *= signals[labels[: len(kept)]]
    return float(((sizes @ abs(1 - kept) + choice.bias_bound) / demand.precisions).max(initial=0))
