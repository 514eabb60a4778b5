"""Work out what the options and the backends of a call demand of its plans."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..backends.noise import error_rates, idle_loss
from ..common import limits
from ..common.arrays import FloatArray
from ..errors import InputError
from ..problem.problem import Snapshot
from ..settings import Settings
from .constraints import Constraints, Demand

_SIMULATED_WIDTH = 12
"""Up to this width, a wider fragment costs a simulator less than a second fragment does."""
_MIDDLE_WIDTH = 18
"""The width that a simulator tries between that one and its widest."""


def widths_to_try(settings: Settings, num_qubits: int) -> list[int]:
    """Return the limits on a fragment's width for a circuit, in the order in which to try them."""
    widest, max_qubits = limits.SIMULATOR_QUBITS, settings.max_qubits
    if max_qubits is not None and (settings.backends or max_qubits <= widest):
        return [max_qubits]
    return [widest] if num_qubits <= widest else [_SIMULATED_WIDTH, _MIDDLE_WIDTH, widest]


def working_widths(settings: Settings, num_qubits: int) -> list[int]:
    """Return :func:`widths_to_try`, lowered to what fits on qubits that are in order."""
    working = max((backend.width for backend in settings.backends), default=np.inf)
    return [int(min(width, working)) for width in widths_to_try(settings, num_qubits)]


def constraints_at(width: int, widest: int, settings: Settings) -> Constraints:
    """Return what a plan may do with fragments of some width, the widest tried being ``widest``."""
    options, backends = settings.options, settings.backends
    # Fragments of full width can only go to the widest backends, so those decide.
    able = [backend for backend in backends if backend.num_qubits >= widest]
    can_measure = any(backend.measures_mid_circuit for backend in able or backends)
    is_remote = any(backend.is_remote for backend in able)
    return Constraints(
        max_qubits=width,
        pack_width=width if is_remote else min(width, _SIMULATED_WIDTH),
        light_cone=options.light_cone,
        reuse=options.reuse_qubits,
        has_reset=not backends or any(backend.has_reset for backend in able),
        mid_circuit=not backends or (options.mid_circuit_measurement and can_measure),
        spare_qubits=settings.spare_qubits,
        clifford=any(backend.is_clifford for backend in backends),
    )


def demand_for(
    coefficients: sparse.csr_array, precisions: FloatArray, settings: Settings
) -> Demand:
    """Return what plans are quoted by, for some observables and the precision of each."""
    options, devices = settings.options, [backend.device for backend in settings.backends]
    # A guarantee leaves no gates out unless the user allows it.
    max_bias = options.max_bias if options.confidence is None else options.max_bias or 0
    return Demand(
        coefficients,
        np.where(precisions > 0, precisions, 1),
        options.max_shots,
        max_bias,
        min(map(idle_loss, devices), default=0),
        min((error_rates(device)[1] for device in devices), default=0),
        settings.levels.unit,
    )


def demand_for_any_term(precision: float, settings: Settings) -> Demand:
    """Return the demand of one term that acts on every qubit, with no gates left out."""
    demand = demand_for(sparse.csr_array(np.ones((1, 1))), np.array([precision]), settings)
    return replace(demand, max_bias=0)


def layout_of(circuit: Snapshot, settings: Settings) -> tuple[int, ...]:
    """Return the device's qubit for each of a circuit's, or nothing if they are ours to choose."""
    layout, num_qubits = settings.options.initial_layout, circuit.dag.num_qubits()
    if layout is None:
        return tuple(range(num_qubits)) if _is_transpiled(circuit, settings) else ()
    backend = settings.only_backend("initial_layout")
    if len(layout) != num_qubits:
        raise InputError(
            f"The initial_layout has {len(layout)} qubits and the circuit has {num_qubits}. Give "
            "the device's qubit for each; those of different fragments may be the same."
        )
    for qubit in layout:
        if qubit >= backend.num_qubits or (qubit,) in backend.faults:
            raise InputError(
                f"The initial_layout has the qubit {qubit}, which {backend.name} lacks or has "
                "marked as out of order. Choose another."
            )
    return tuple(layout)


def _is_transpiled(circuit: Snapshot, settings: Settings) -> bool:
    """Return whether a circuit was laid out for the one device in use, as far as its gates show."""
    if not circuit.is_laid_out or len(settings.backends) != 1:
        return False
    dag, target = circuit.dag, settings.backends[0].target
    if target is None or target.num_qubits != dag.num_qubits():
        return False
    coupling = target.build_coupling_map()
    edges = {frozenset(edge) for edge in coupling.get_edges()} if coupling else set()
    pairs = (node.qargs for node in dag.two_qubit_ops() if node.is_standard_gate())
    return bool(edges) and all(
        frozenset(dag.find_bit(qubit).index for qubit in pair) in edges for pair in pairs
    )
