"""Cut gates that would need routing, where the device's errors say that this pays for the shots.

Plans are compared by their mean squared error at equal shots: those that the plan with the cuts
takes for the precision e, or ``max_shots`` if that is less. A plan quoted at q shots then has the
variance ``e^2 q / shots``. Its bias is the signal that it loses, on terms taken to be 1.

Under extrapolation with the weights w at the factors f, a signal s becomes ``sum(w s^f)``, and the
shots grow by ``sum(|w|)^2``.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np
from qiskit.transpiler import Target

from ..compilation.layouts import coupling_graph, perfect_layout
from ..compilation.signal import TranspiledFragment
from ..plan.plan import Plan
from ..resilience import Extrapolation, zero_noise_weights
from .constraints import Demand
from .partition.long_range import MARK, Edge, long_range_gates
from .search import Search

Transpiled = tuple[Plan, Sequence[TranspiledFragment | None]]
"""A quoted plan, and each of its fragments as it would be sent."""

_TRIED = 4
"""How many numbers of pairs are tried, each half the one before. Each takes a plan of its own."""
_NO_EXTRAPOLATION = Extrapolation((1.0,), 0)


def with_long_range_marks(
    plan: Plan, search: Search, target: Target, layout: Sequence[int]
) -> Iterator[Search]:
    """Yield searches in which ever fewer of the gates that a plan would route are marked for cuts.

    Args:
        plan: The best plan without such cuts.
        search: The search that found it.
        target: The device's target.
        layout: The device's qubit for each of the circuit's, or nothing if they are free.
    """
    cut_circuit = plan.cut_circuit
    if not target.build_coupling_map() or not cut_circuit.fragments:
        return

    @cache
    def has_layout(edges: frozenset[Edge]) -> bool:
        wires = sorted({wire for edge in edges for wire in edge})
        number = {wire: position for position, wire in enumerate(wires)}
        renumbered = [(number[a], number[b]) for a, b in edges]
        return not edges or perfect_layout(renumbered, len(wires), target, None) is not None

    def fits(edges: Collection[Edge]) -> bool:
        return has_layout(frozenset(edges))

    coupling = coupling_graph(target)
    pairs = search.cached(
        ("long range", cut_circuit, frozenset(coupling.edge_list()), tuple(layout)),
        lambda: long_range_gates(cut_circuit, coupling, fits, layout),
    )
    for halvings in range(min(_TRIED, len(pairs).bit_length())):
        chosen = pairs[: len(pairs) >> halvings]
        yield search.with_marks([gate.steps for gates in chosen for gate in gates], MARK)


def is_more_accurate(
    new: Transpiled, old: Transpiled, demand: Demand, zne: Extrapolation | None = None
) -> bool:
    """Return whether a plan with more cuts has a lower mean squared error at equal shots."""
    zne = zne or _NO_EXTRAPOLATION
    old_quote, new_quote = old[0].quote, new[0].quote
    assert old_quote is not None and new_quote is not None
    growth = abs(zero_noise_weights(*zne)).sum() ** 2
    shots = min(growth * max(new_quote.shots, old_quote.shots), demand.max_shots)
    before = growth * old_quote.shots / shots + _relative_bias(old, demand, zne) ** 2
    after = growth * new_quote.shots / shots + _relative_bias(new, demand, zne) ** 2
    return bool(after < before)


def _relative_bias(transpiled: Transpiled, demand: Demand, zne: Extrapolation) -> float:
    """Return the largest bias of any observable, in units of its precision."""
    plan, sent_fragments = transpiled
    sizes = abs(demand.coefficients)
    kept = np.ones(sizes.shape[1])
    for sent in sent_fragments:
        if sent and sent.signals is not None:
            signals = np.power.outer(sent.signals, zne.factors) @ zero_noise_weights(*zne)
            kept *= signals[sent.classes[: len(kept)]]
    return float(((sizes @ abs(1 - kept) + plan.bias_bound) / demand.precisions).max(initial=0))
