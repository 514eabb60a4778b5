"""How much of a signal a transpiled fragment should keep, by the device's calibration.

A gate with the error p on k qubits depolarises them with the chance ``p 2^k / (2^k - 1)``. A qubit
that waits for a time t, while another is measured or reset, dephases with the chance ``t / T2``. A
string keeps ``exp(-sum of those chances)`` over its causal past. That is a low estimate, since the
string need not act on every qubit there. Readout errors are left out, as they can be undone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.transpiler import Target

from ..common.arrays import FloatArray
from ..plan.fragment import Fragment
from .templates import Template

_MOST_LOSS = 0.999
"""Of one gate. A device gives the error 1 to a gate that it has not calibrated."""
_MEASURING = 1 / 3
"""The most of a cut's weight that is on settings in which one of its ports measures."""


class Sent(NamedTuple):
    """A fragment as a device gets it, before any folding.

    Attributes:
        qubits: The device's.
        depth: In two-qubit gates.
        signals: Of each of the fragment's strings.
    """

    qubits: list[int]
    two_qubit_gates: int
    depth: int
    signals: FloatArray


def as_sent(fragment: Fragment, template: Template, target: Target) -> Sent:
    """Describe a fragment on its template, which may have been made for other strings."""
    circuit = template.form(())
    qubits = sorted(place[0] for place in template.places if len(place) == 1)
    count = sum(len(step.qubits) == 2 for step in circuit.data)
    depth = circuit.depth(lambda step: len(step.qubits) == 2)
    return Sent(qubits, count, depth, np.exp(-_losses(fragment, template, target)))


def _losses(fragment: Fragment, template: Template, target: Target) -> FloatArray:
    circuit, blueprint = template.form(()), template.blueprint
    sites = blueprint.clbits[len(fragment.ports) :].tolist()
    acting = fragment.strings[:, fragment.num_sampled :].T != 0
    read = {clbit: own for clbit, own in zip(sites, acting, strict=True)}
    for port, tail in fragment.tails.items():
        if tail.site is not None:
            read[int(blueprint.clbits[port])] = acting[tail.site]
    inside = np.zeros((circuit.num_qubits, len(fragment.strings)), dtype=bool)
    losses, waits = np.zeros(len(fragment.strings)), _waits(template, target)
    for step, wait in zip(reversed(circuit.data), reversed(waits), strict=True):
        on = [circuit.find_bit(qubit).index for qubit in step.qubits]
        for clbit in step.clbits:
            inside[on] |= read.get(circuit.find_bit(clbit).index, False)
        inside[on] = felt = inside[on].any(axis=0)
        losses += felt * wait
        if step.name == "reset":
            inside[on] = False
        elif not step.clbits:
            error = getattr(target.get(step.name, {}).get(tuple(on)), "error", None) or 0
            losses -= felt * np.log1p(-min(error / (1 - 0.5 ** len(on)), _MOST_LOSS))
    return losses


def _waits(template: Template, target: Target) -> list[float]:
    """For each instruction, the time over T2 that its qubits have idled since their last one.

    A qubit is started as late as it can be, and does not mind waiting after a reset.
    """
    circuit, ends, waits = template.form(()), dict[int, float](), []
    t2 = [own and own.t2 for own in target.qubit_properties or [None] * circuit.num_qubits]
    optional = {circuit.clbits[clbit] for clbit in template.blueprint.optional.values()}
    fresh = set(range(circuit.num_qubits))
    for step in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        start = max(ends.get(qubit, 0.0) for qubit in on)
        waits.append(sum((start - ends[q]) / t2[q] for q in on if t2[q] and q not in fresh))
        duration = getattr(target.get(step.name, {}).get(on), "duration", None) or 0.0
        if step.clbits and step.clbits[0] in optional:
            duration *= _MEASURING
        ends |= dict.fromkeys(on, start + duration)
        if step.name == "reset":
            fresh.update(on)
        elif len(on) == 2:
            fresh.difference_update(on)
    return waits
