"""Runtime's limits on one job, and how much of each a circuit takes once Runtime has dressed it.

The sizes are generous fits to what the client sends; ``test_limits.py`` checks them against it.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from ..common.arrays import FloatArray
from .tariff import MAX_EXECUTIONS, SECONDS_PER_JOB

MAX_PAYLOAD = 40_000_000
"""Bytes. The lowest limit that IBM has published is 50 MB."""
MAX_INSTRUCTIONS = 26_800_000
"""Of the control system, on one qubit, over all rows."""
MAX_SECONDS = 3 * 3600
MAX_BROADCASTS = 2400
"""The one-bit results that a job may pass to ``if_test``. IBM does not say whether each row of
values counts anew. Here it does, since a job that fails on this limit is billed."""
_BITS_PER_BROADCAST = (300 * 60 - MAX_BROADCASTS) / (MAX_BROADCASTS - 300)
"""What a broadcast takes beside its bits, if 300 of 60 bits fill a job too, as IBM says they do."""
_SAFE_SHARE = 0.8
"""Of a limit on time, since the formula is rough and a job that is stopped is billed."""

_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "id": 2, "barrier": 0, "reset": 17}
_PER_GATE, _PER_MEASUREMENT, _PER_ROW = 5, 10, 50
"""IBM's counts for any other gate, for a measurement, and for initialising a qubit."""
_PER_TWIRL, _PER_DECOUPLING = 7, 17
"""On a qubit in each layer: rz sx rz sx rz; and XY4 with its delays."""
_BYTES_PER_GATE, _BYTES_PER_VALUE, _BYTES_PER_IDLE_QUBIT = 200, 11, 100
_TWIRLED_BYTES_PER_LAYER, _TWIRLED_BYTES_PER_QUBIT, _TWIRLED_BYTES_PER_PARAMETER = 5000, 500, 800
"""The second is for each qubit that is twirled, in each layer."""


class Size(NamedTuple):
    """What a PUB takes of each limit on a job, as ``fixed + rows * each``.

    The entries are executions, bytes, instructions, broadcasts, seconds and circuits.
    """

    fixed: FloatArray
    each: FloatArray


class Dressed(NamedTuple):
    """One circuit as it is sent: its bytes, its busiest qubit's instructions, its broadcasts."""

    num_bytes: int
    instructions: int
    broadcasts: float


@dataclass(frozen=True)
class JobLimits:
    """What one job may hold.

    Attributes:
        options: Those of Runtime's Sampler, if the jobs go to one.
        is_remote: Whether the jobs go to IBM's service.
        most_circuits: The most rows, where each becomes a circuit and the backend limits those.
    """

    options: Any = None
    is_remote: bool = False
    most_circuits: float = MAX_EXECUTIONS

    def with_most_circuits(self, count: float) -> JobLimits:
        return replace(self, most_circuits=min(self.most_circuits, count))

    @property
    def most(self) -> FloatArray:
        options, seconds = self.options, MAX_SECONDS
        if self.is_remote and options:
            given = options.max_execution_time or options.environment.max_execution_time
            seconds = min(given or seconds, seconds)
        seconds_left = _SAFE_SHARE * (seconds - SECONDS_PER_JOB)
        fixed_limits = MAX_EXECUTIONS, MAX_PAYLOAD, MAX_INSTRUCTIONS, MAX_BROADCASTS
        return np.array([*fixed_limits, seconds_left, self.most_circuits])

    @cached_property
    def dressing(self) -> str:
        """All that :meth:`dressed` depends on, beside the circuit."""
        return repr(self.options and (self.options.twirling, self.options.dynamical_decoupling))

    def randomizations(self, shots: int) -> int:
        """The circuits that Runtime makes of one row."""
        twirling = self.options.twirling if self.options else None
        if not twirling or not (twirling.enable_gates or twirling.enable_measure):
            return 1
        count, each = twirling.num_randomizations, twirling.shots_per_randomization
        return math.ceil(shots / (64 if each == "auto" else each)) if count == "auto" else count

    def dressed(self, circuit: QuantumCircuit) -> Dressed:
        """Measure a circuit as it is sent, with any twirling and decoupling."""
        counts = _instructions(circuit)
        size, busiest = _BYTES_PER_GATE * len(circuit.data), max(counts.values(), default=0)
        if self.options is None:
            return Dressed(size, busiest + _PER_ROW, 0.0)
        twirling, decouples = self.options.twirling, self.options.dynamical_decoupling.enable
        layers = 2
        if twirling.enable_gates:
            layers += circuit.depth(lambda step: len(step.qubits) > 1 or bool(step.clbits))
        if twirling.enable_gates or twirling.enable_measure:
            twirled = circuit.num_qubits if twirling.strategy == "all" else len(counts)
            size += layers * (_TWIRLED_BYTES_PER_LAYER + _TWIRLED_BYTES_PER_QUBIT * twirled)
            size += _TWIRLED_BYTES_PER_PARAMETER * circuit.num_parameters
            busiest += _PER_TWIRL * layers
        if decouples:
            size += _BYTES_PER_IDLE_QUBIT * circuit.num_qubits
            # A qubit can idle before each of its gates that takes time.
            busiest += _PER_DECOUPLING * (layers + busiest // _PER_GATE)
        return Dressed(size, busiest + _PER_ROW, _broadcasts(circuit))

    def size(self, dressed: Dressed, values: int, seconds: float, shots: int) -> Size:
        """Of a PUB, given the parameter values in a row and the seconds of a shot."""
        instructions = dressed.instructions * self.randomizations(shots)
        broadcasts = dressed.broadcasts if self.is_remote else 0
        each = [shots, _BYTES_PER_VALUE * values, instructions, broadcasts, seconds * shots, 1]
        return Size(np.array([0.0, dressed.num_bytes, 0, 0, 0, 0]), np.array(each, dtype=float))

    def objection(self, size: Size) -> str:
        """Why not even one row of a PUB fits a job, or nothing."""
        total, most = size.fixed + size.each, self.most
        if not self.is_remote or (total <= most).all():
            return ""
        if total[4] > most[4]:
            return (
                f"A job takes {SECONDS_PER_JOB:g} s before its first shot, so it would be stopped "
                "at max_execution_time and billed. Raise it, and cap the cost with max_total_shots."
            )
        which = int(np.argmax(total / most))
        what = ("executions", "bytes", "instructions on one qubit", "broadcasts to if_test")[which]
        remedy = "Lower max_qubits, set reuse_qubits=False, or twirl less"
        if what.startswith("broadcasts"):
            remedy = "Test fewer measured bits, or use controlled gates"
        return (
            f"One circuit of a fragment takes about {total[which]:,.0f} {what}, and a job may have "
            f"{most[which]:,.0f}. {remedy}."
        )


def _broadcasts(circuit: QuantumCircuit) -> float:
    """Count the transfers of measured bits to ``if_test``, in units of a transfer of one bit.

    A test needs none if the same bits were transferred since any of them was last measured.
    """
    total, transferred = 0.0, set[frozenset[Any]]()
    for step in circuit.data:
        bits = frozenset(step.clbits)
        if not step.is_control_flow():
            transferred = {sent for sent in transferred if sent.isdisjoint(bits)}
        elif bits not in transferred:
            transferred.add(bits)
            total += (_BITS_PER_BROADCAST + len(bits)) / (_BITS_PER_BROADCAST + 1)
    return total


def _instructions(circuit: QuantumCircuit) -> Counter[Any]:
    """On each qubit that is used."""
    counts: Counter[Any] = Counter()
    for step in circuit.data:
        count = _INSTRUCTIONS.get(step.name, _PER_MEASUREMENT if step.clbits else _PER_GATE)
        if step.is_control_flow():
            inner = (_instructions(block).values() for block in step.operation.blocks)
            count += sum(max(own, default=0) for own in inner)
        for qubit in step.qubits:
            counts[qubit] += count
    return counts
