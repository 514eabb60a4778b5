"""Quote a plan: its shots, from its shape and the observables' coefficients alone.

Term t adds ``c[t]^2 k[f] / F[t]`` to the variance of one shot on fragment f, where the term needs
``F[t]`` fragments, and ``k[f]`` is the fragment's bases times ``max(G / 6, 1)``. Shared out at
their best, the shots for a precision e are ``(sum over f of that deviation / e)^2``. Sampled cuts
multiply them by gamma squared, and every circuit adds a few.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..common.arrays import FloatArray, row_squares, scaled_rows
from ..plan.cut_circuit import CutCircuit
from ..plan.fragment import Fragment
from ..plan.plan import Plan, Quote
from ..program.ops import Read, Reset
from .constraints import Demand

SHOTS_PER_ROW = 6
"""Two in each of three rounds."""
_WORST_OVER_USUAL = 6
"""On the benchmarks' chains, shots times variance is a twentieth to a quarter of the sum of G."""
_LEAST_SHOTS, _LEAST_DRAWS = 2, 32
"""Of a row in one round, without and with a sampled port."""
_JOINT_GATES = 4
"""Two-qubit gates for each gate of a joint cut."""


def ideal_shots(demand: Demand) -> float:
    """The quote of the uncut circuit in one basis, which no plan is far below."""
    squares = row_squares(demand.coefficients)
    return float((squares / demand.precisions**2).max(initial=0)) + SHOTS_PER_ROW


def quoted(choice: Plan, demand: Demand) -> Plan:
    plan = choice.cut_circuit
    weights = choice.term_map.measured(scaled_rows(demand.coefficients, 1 / demand.precisions))
    shots, signal, drawn = 0.0, 1.0, sum(f.num_rows for f in plan.fragments if f.num_sampled)
    if plan.fragments and weights.nnz:
        shots = plan.sampled_gamma**2 * max(_shots(plan, weights), ideal_shots(demand) * drawn)
        if demand.idle_loss or demand.gate_error:
            signal = _signal(plan, abs(weights), demand)
    each = demand.shots_per_circuit
    least = max(_LEAST_SHOTS, each) * (plan.num_circuits - drawn) + _LEAST_DRAWS * each * drawn
    shots += max(SHOTS_PER_ROW * plan.num_circuits, least)
    sizes = plan.num_circuits, plan.num_resets
    quote = Quote(
        choice.method, shots, *sizes, signal, choice.bias_bound, least <= demand.max_shots
    )
    return replace(choice, quote=quote)


def _shots(plan: CutCircuit, weights: sparse.csr_array) -> float:
    labels = np.array(plan.labels)
    needed = labels != 0
    for cut in plan.cuts:
        needed[[fragment for fragment, _ in cut.ends]] |= cut.reach != 0
    owners, terms = np.nonzero(needed)
    # Terms with one string on an uncut fragment, as in equal windows, share their noise.
    is_cut = np.array([bool(fragment.ports) for fragment in plan.fragments])
    strings = np.where(is_cut[owners], terms, labels[owners, terms])
    sources, source = np.unique(owners * (needed.shape[1] + 1) + strings, return_inverse=True)
    shares = needed.sum(axis=0)[terms] ** -0.5
    sharing = sparse.csr_array((shares, (terms, source)), (needed.shape[1], len(sources)))
    each = (weights @ sharing).tocoo()
    factors = np.maximum(np.array(plan.factors(contracted_only=True)) / _WORST_OVER_USUAL, 1)
    for cut in plan.cuts:
        if cut.ports[1].kind.follows:
            # Nothing averages over this cut's settings, as another fragment's tensor would.
            factors[cut.ends[0][0]] *= cut.gamma
    factors *= [len(fragment.bases) for fragment in plan.fragments]
    # The variances with axes (observable, fragment), as a list of those that are not 0.
    places = each.row.astype(np.int64) * len(needed) + sources[each.col] // (needed.shape[1] + 1)
    places, place = np.unique(places, return_inverse=True)
    observables, owner = np.divmod(places, len(needed))
    deviations = np.sqrt(np.bincount(place, each.data**2) * factors[owner])
    # Each fragment gets the shots of the observable that wants the most there.
    most = np.zeros(len(needed))
    np.maximum.at(most, owner, deviations * np.bincount(observables, deviations)[observables])
    return float(most.sum())


def _signal(plan: CutCircuit, sizes: sparse.csr_array, demand: Demand) -> float:
    """The least, over the observables, of the mean of ``exp(-loss)`` over their terms.

    The loss is what the plan adds to the circuit's own: waiting through resets, waiting through the
    measurement of a cut, and the gates to a joint cut's spare qubits.
    """
    losses = np.zeros(sizes.shape[1])
    for fragment, labels in zip(plan.fragments, plan.labels, strict=True):
        if fragment.reused and demand.idle_loss:
            acting = fragment.strings[:, fragment.num_sampled :] != 0
            losses += demand.idle_loss * (acting @ _resets_waited(fragment))[labels]
    for cut in plan.separate_cuts:
        if cut.joint is not None:
            losses += _JOINT_GATES * demand.gate_error * (cut.reach != 0)
        elif cut.kind.ports[0].is_diagonal:
            midway = sum(port not in plan.fragments[n].tails for n, port in cut.ends)
            # A port measures in (gamma - 1) / (2 gamma) of the shots, for half the time of a reuse.
            losses += midway * (cut.gamma - 1) / cut.gamma / 4 * demand.idle_loss * (cut.reach != 0)
    totals = sizes.sum(axis=1)
    return float((sizes @ np.exp(-losses) / np.maximum(totals, 1e-300))[totals > 0].min())


def _resets_waited(fragment: Fragment) -> FloatArray:
    """For each site, the resets of other qubits between its wire's start and its measurement."""
    waited, count = np.zeros(len(fragment.sites)), 0
    started: dict[int, int] = {}
    for op in fragment.ops:
        if isinstance(op, Reset):
            started[op.wires[0]] = (count := count + 1)
        for qubit in op.wires:
            started.setdefault(qubit, count)
        if isinstance(op, Read):
            waited[op.site] = count - started[op.wires[0]]
    return waited
