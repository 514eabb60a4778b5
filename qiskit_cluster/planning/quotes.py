"""Quote a plan: predict its shots from its shape and the observables' coefficients alone.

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
"""The shots that every row is quoted in any case: two in each of three rounds."""
_WORST_OVER_USUAL = 6
"""The factor by which G overstates a fragment's usual variance.

On the benchmarks' chains, shots times variance is a twentieth to a quarter of the sum of G.
"""
_LEAST_SHOTS = 2
"""The fewest shots in one round of a row without a sampled port."""
_LEAST_DRAWS = 32
"""The fewest draws in one round of a row with a sampled port."""


def ideal_shots(demand: Demand) -> float:
    """Return the quoted shots of the uncut circuit in one basis, which no plan is far below."""
    squares = row_squares(demand.coefficients)
    return float((squares / demand.precisions**2).max(initial=0)) + SHOTS_PER_ROW


def quoted(plan: Plan, demand: Demand) -> Plan:
    """Return a copy of a plan with its quote for a demand."""
    cut_circuit = plan.cut_circuit
    weights = plan.term_map.measured(scaled_rows(demand.coefficients, 1 / demand.precisions))
    sampled_rows = sum(
        fragment.num_rows for fragment in cut_circuit.fragments if fragment.num_sampled
    )
    shots = 0.0
    signal = 1.0
    if cut_circuit.fragments and weights.nnz:
        shots = max(_contracted_shots(cut_circuit, weights), ideal_shots(demand) * sampled_rows)
        shots *= cut_circuit.sampled_gamma**2
        if demand.idle_loss or demand.gate_error:
            signal = _signal(cut_circuit, abs(weights), demand)
    unsampled_rows = cut_circuit.num_circuits - sampled_rows
    least_shots = max(_LEAST_SHOTS, demand.shots_per_circuit) * unsampled_rows
    least_shots += _LEAST_DRAWS * demand.shots_per_circuit * sampled_rows
    quote = Quote(
        method=plan.method,
        shots=shots + max(SHOTS_PER_ROW * cut_circuit.num_circuits, least_shots),
        num_circuits=cut_circuit.num_circuits,
        num_resets=cut_circuit.num_resets,
        signal=signal,
        bias_bound=plan.bias_bound,
        affordable=least_shots <= demand.max_shots,
    )
    return replace(plan, quote=quote)


def _contracted_shots(cut_circuit: CutCircuit, weights: sparse.csr_array) -> float:
    """Return the shots by the module's formula, without the factor for sampled cuts.

    Args:
        cut_circuit: The fragments and cuts to price.
        weights: The coefficients divided by the precisions, with axes (observable, term).
    """
    labels = np.array(cut_circuit.labels)
    num_fragments, num_terms = labels.shape
    # Whether a term needs a fragment, with axes (fragment, term).
    needed = labels != 0
    for cut in cut_circuit.cuts:
        needed[[fragment for fragment, _ in cut.ends]] |= cut.reach != 0
    fragments, terms = np.nonzero(needed)

    # A source of noise is a fragment with a term. Terms with one string on an uncut fragment, as in
    # equal windows, share their source.
    is_cut = np.array([bool(fragment.ports) for fragment in cut_circuit.fragments])
    strings = np.where(is_cut[fragments], terms, labels[fragments, terms])
    source_keys, sources = np.unique(fragments * (num_terms + 1) + strings, return_inverse=True)
    fragment_of_source = source_keys // (num_terms + 1)
    shares = needed.sum(axis=0)[terms] ** -0.5
    sharing = sparse.csr_array((shares, (terms, sources)), (num_terms, len(source_keys)))
    # Axes (observable, source).
    noise = (weights @ sharing).tocoo()

    # The deviations with axes (observable, fragment), as a list of the entries that are not 0.
    keys = noise.row.astype(np.int64) * num_fragments + fragment_of_source[noise.col]
    entry_keys, entries = np.unique(keys, return_inverse=True)
    observables, fragments = np.divmod(entry_keys, num_fragments)
    factors = _variance_factors(cut_circuit)
    deviations = np.sqrt(np.bincount(entries, noise.data**2) * factors[fragments])

    # Each fragment gets the shots of the observable that wants the most there.
    shots = np.zeros(num_fragments)
    np.maximum.at(shots, fragments, deviations * np.bincount(observables, deviations)[observables])
    return float(shots.sum())


def _variance_factors(cut_circuit: CutCircuit) -> FloatArray:
    """Return ``k[f]`` of the module's formula for each fragment."""
    factors = np.array(cut_circuit.gamma_products(contracted_only=True))
    factors = np.maximum(factors / _WORST_OVER_USUAL, 1)
    for cut in cut_circuit.cuts:
        first_fragment, _ = cut.ends[0]
        factors[first_fragment] *= cut.kind.extra_variance(cut.gamma)
    factors *= [len(fragment.bases) for fragment in cut_circuit.fragments]
    return factors


def _signal(cut_circuit: CutCircuit, magnitudes: sparse.csr_array, demand: Demand) -> float:
    """Return the least, over the observables, of the mean of ``exp(-loss)`` over their terms.

    The loss is what the plan adds to that of the circuit itself: waiting through resets, waiting
    through the measurement of a cut, and the two-qubit gates that a cut adds.

    Args:
        cut_circuit: The fragments and cuts to price.
        magnitudes: The weight of each term in the mean, with axes (observable, term).
        demand: The demand that holds the device's idle loss and gate error.
    """
    fragments = cut_circuit.fragments
    losses = np.zeros(magnitudes.shape[1])
    for fragment, labels in zip(fragments, cut_circuit.labels, strict=True):
        if fragment.reused and demand.idle_loss:
            acting = fragment.strings[:, fragment.num_sampled :] != 0
            losses += demand.idle_loss * (acting @ _resets_waited(fragment))[labels]
    for cut in cut_circuit.separate_cuts:
        if cut.kind.num_added_gates:
            losses += cut.kind.num_added_gates * demand.gate_error * (cut.reach != 0)
        port_kind = cut.kind.ports[0]
        if port_kind.is_diagonal and port_kind.measures.any():
            midway = sum(port not in fragments[number].tails for number, port in cut.ends)
            # A port measures in (gamma - 1) / (2 gamma) of the shots, for half the time of a reuse.
            losses += midway * (cut.gamma - 1) / cut.gamma / 4 * demand.idle_loss * (cut.reach != 0)
    totals = magnitudes.sum(axis=1)
    signals = magnitudes @ np.exp(-losses) / np.maximum(totals, 1e-300)
    return float(signals[totals > 0].min())


def _resets_waited(fragment: Fragment) -> FloatArray:
    """Count for each site the resets of other qubits between its wire's start and its reading."""
    waited = np.zeros(len(fragment.sites))
    num_resets = 0
    resets_at_start: dict[int, int] = {}
    for op in fragment.ops:
        if isinstance(op, Reset):
            num_resets += 1
            resets_at_start[op.wires[0]] = num_resets
        for qubit in op.wires:
            resets_at_start.setdefault(qubit, num_resets)
        if isinstance(op, Read):
            waited[op.site] = num_resets - resets_at_start[op.wires[0]]
    return waited
