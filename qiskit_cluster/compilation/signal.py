"""Predict how much of a signal a transpiled fragment keeps, from the device's calibration.

A gate with the error p on k qubits depolarises them with the probability ``p 2^k / (2^k - 1)``. A
qubit that waits for a time t, while another is measured or reset, dephases with the probability
``t / T2``. A string keeps ``exp(-sum of those probabilities)`` over its causal past. That is a low
estimate, since the string need not act on every qubit there. Readout errors are left out, as they
can be undone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

from ..common.arrays import FloatArray
from ..plan.fragment import Fragment
from .templates import Template

_MOST_DEPOLARISING = 0.999
"""One gate depolarises with at most this probability, which keeps its logarithm finite. A device
gives the error 1 to a gate that it has not calibrated."""
_MEASURING_SHARE = 1 / 3
"""At most this share of a cut's weight is on settings in which one of its ports measures."""


class TranspiledFragment(NamedTuple):
    """A summary of a fragment's circuit as a device gets it, before any folding.

    Attributes:
        qubits: The device's qubits that the circuit uses.
        two_qubit_gates: The number of its two-qubit gates.
        depth: Its depth, counted in two-qubit gates.
        signals: The predicted share of the signal that each of the fragment's strings keeps.
    """

    qubits: list[int]
    two_qubit_gates: int
    depth: int
    signals: FloatArray


def describe_transpiled(
    fragment: Fragment, template: Template, target: Target
) -> TranspiledFragment:
    """Describe a fragment on its template, which may have been made for other strings."""
    circuit = template.runnable_circuit()
    qubits = sorted(qargs[0] for qargs in template.places if len(qargs) == 1)
    two_qubit_gates = sum(len(step.qubits) == 2 for step in circuit.data)
    depth = circuit.depth(lambda step: len(step.qubits) == 2)
    return TranspiledFragment(
        qubits, two_qubit_gates, depth, np.exp(-_losses(fragment, template, target))
    )


def _losses(fragment: Fragment, template: Template, target: Target) -> FloatArray:
    """Return ``-log(signal)`` for each string, by following its causal past from the end."""
    circuit, blueprint = template.runnable_circuit(), template.blueprint
    site_clbits = blueprint.clbits[len(fragment.ports) :].tolist()
    # Whether each string acts on each site, with axes (site, string).
    acts_on_site = fragment.strings[:, fragment.num_sampled :].T != 0
    reads_clbit = dict(zip(site_clbits, acts_on_site, strict=True))
    for port, tail in fragment.tails.items():
        if tail.site is not None:
            reads_clbit[int(blueprint.clbits[port])] = acts_on_site[tail.site]
    in_past = np.zeros((circuit.num_qubits, len(fragment.strings)), dtype=bool)
    losses = np.zeros(len(fragment.strings))
    idle_losses = _idle_losses(template, target)
    for step, idle_loss in zip(reversed(circuit.data), reversed(idle_losses), strict=True):
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        for clbit in step.clbits:
            in_past[qubits] |= reads_clbit.get(circuit.find_bit(clbit).index, False)
        is_affected = in_past[qubits].any(axis=0)
        in_past[qubits] = is_affected
        losses += is_affected * idle_loss
        if step.name == "reset":
            in_past[qubits] = False
        elif not step.clbits:
            error = getattr(target.get(step.name, {}).get(tuple(qubits)), "error", None) or 0
            depolarising = min(error / (1 - 0.5 ** len(qubits)), _MOST_DEPOLARISING)
            losses -= is_affected * np.log1p(-depolarising)
    return losses


def _idle_losses(template: Template, target: Target) -> list[float]:
    """Return, for each instruction, the time over T2 that its qubits have idled since their last.

    A qubit is started as late as it can be, and does not mind waiting after a reset. So it counts
    as fresh, and loses nothing, until its next two-qubit gate.
    """
    circuit = template.runnable_circuit()
    qubit_properties = target.qubit_properties or [None] * circuit.num_qubits
    t2 = [properties and properties.t2 for properties in qubit_properties]
    optional = {circuit.clbits[clbit] for clbit in template.blueprint.optional_clbits.values()}
    fresh = set(range(circuit.num_qubits))
    end_times: dict[int, float] = {}
    losses = []
    for step in circuit.data:
        qargs = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        start = max(end_times.get(qubit, 0.0) for qubit in qargs)
        dephasing = [qubit for qubit in qargs if t2[qubit] and qubit not in fresh]
        losses.append(sum((start - end_times[qubit]) / t2[qubit] for qubit in dephasing))
        duration = getattr(target.get(step.name, {}).get(qargs), "duration", None) or 0.0
        if step.clbits and step.clbits[0] in optional:
            duration *= _MEASURING_SHARE
        end_times |= dict.fromkeys(qargs, start + duration)
        if step.name == "reset":
            fresh.update(qargs)
        elif len(qargs) == 2:
            fresh.difference_update(qargs)
    return losses
