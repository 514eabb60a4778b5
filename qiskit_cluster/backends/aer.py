"""Order and configure jobs so that Aer returns right counts, and returns them quickly."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qiskit.circuit import ParameterExpression, QuantumCircuit, Qubit
from qiskit.primitives import BackendSamplerV2

from .internals import aer_simulator, is_aer_sampler
from .makers import is_aer_simulator

_OPTION = "runtime_parameter_bind_enable"
_WIDEST = 10
"""Aer cannot fuse gates that are not yet bound. On wider circuits that costs more than it saves."""
_PLAIN = {"device": "CPU", "noise_model": None, "shot_branching_enable": False}
_METHODS = ("automatic", "statevector")


def job_order(circuit: QuantumCircuit) -> tuple[bool, int]:
    """Return a key that sorts first those circuits which Aer would run as density matrices.

    Under noise such as thermal relaxation, Aer 0.18 returns wrong counts for such a circuit if one
    that it runs as a state vector comes earlier in the same job. Any maker's fake backend may have
    Aer inside, so every job is sorted. Aer takes a density matrix if the circuit is narrow enough
    and measures only at the end, once it has dropped what no measurement depends on.

    Returns:
        Whether the circuit measures in mid-circuit, and how many qubits its measurements depend on.
    """
    is_dynamic = False
    needed: set[Qubit] = set()
    gated_later: set[Qubit] = set()
    for step in reversed(circuit.data):
        if step.clbits:
            is_dynamic |= step.is_control_flow() or not gated_later.isdisjoint(step.qubits)
            needed.update(step.qubits)
        elif not needed.isdisjoint(step.qubits):
            needed.update(step.qubits)
            gated_later.update(step.qubits)
    return is_dynamic, len(needed)


def simulation_method(sampler: Any) -> str | None:
    """Return the method by which Aer runs a sampler's jobs, or ``None`` if Aer does not."""
    if is_aer_sampler(sampler):
        simulator = aer_simulator(sampler)
    elif isinstance(sampler, BackendSamplerV2) and is_aer_simulator(sampler.backend):
        simulator = sampler.backend
    else:
        return None
    return (sampler.options.run_options or {}).get("method", simulator.options.method)


def late_binding(sampler: Any, circuits: Iterable[QuantumCircuit]) -> dict[str, Any]:
    """Return the settings that make Aer bind a PUB's rows as it runs them, where that is safe.

    On small circuits with few shots, a copy of the circuit for each row takes longer than the
    simulation. The shots are the same either way, bit for bit, in the cases that this allows. In
    others Aer's option is not to be trusted: it fails on a parameter in the global phase, can abort
    the process on control flow, and changes the shots under noise and with shot branching. Aer's
    tracker reports wrong results on GPUs.
    """
    options = sampler.options
    settings = {**aer_simulator(sampler).options, **options.run_options}
    if (
        _OPTION in (*options.run_options, *options.backend_options)
        or settings["method"] not in _METHODS
        or any(settings[name] != plain for name, plain in _PLAIN.items())
        or not all(map(_suits, circuits))
    ):
        return {}
    return {"options": replace(options, run_options=options.run_options | {_OPTION: True})}


def _suits(circuit: QuantumCircuit) -> bool:
    return not (
        circuit.num_qubits > _WIDEST
        or circuit.has_control_flow_op()
        or isinstance(circuit.global_phase, ParameterExpression)
    )
