"""Have Aer bind a PUB's rows as it runs them, and not copy the circuit for each.

On small circuits with few shots the copies take longer than the simulation. The shots are the same
either way, bit for bit, in the cases that this allows. In others Aer's option is not to be trusted:
it fails on a parameter in the global phase, can abort the process on control flow, and changes the
shots under noise and with shot branching. Aer's tracker reports wrong results on GPUs.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from qiskit.circuit import ParameterExpression, QuantumCircuit

_OPTION = "runtime_parameter_bind_enable"
_WIDEST = 10
"""Aer cannot fuse gates that are not yet bound. On wider circuits that costs more than it saves."""
_PLAIN = {"device": "CPU", "noise_model": None, "shot_branching_enable": False}
_METHODS = ("automatic", "statevector")


def late_binding(sampler: Any, circuits: Iterable[QuantumCircuit]) -> dict[str, Any]:
    """The attributes that make a copy of Aer's sampler do so, or none if it had better not."""
    own = sampler.options
    settings = {**sampler._backend.options, **own.run_options}
    if (
        _OPTION in (*own.run_options, *own.backend_options)
        or settings["method"] not in _METHODS
        or any(settings[name] != plain for name, plain in _PLAIN.items())
        or not all(map(_suits, circuits))
    ):
        return {}
    return {"_options": replace(own, run_options=own.run_options | {_OPTION: True})}


def _suits(circuit: QuantumCircuit) -> bool:
    return not (
        circuit.num_qubits > _WIDEST
        or circuit.has_control_flow_op()
        or isinstance(circuit.global_phase, ParameterExpression)
    )
