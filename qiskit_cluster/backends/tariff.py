"""What a job costs, by IBM's published formula.

seconds = 2 + sum over executions of (rep_delay + the length of the circuit)
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from ..plan.fragment import Fragment

SECONDS_PER_JOB = 2.0
MAX_EXECUTIONS = 10_000_000
"""Rows times shots in one job."""
_REP_DELAY = 250e-6
"""IBM's default, for a backend that names none."""
_USUAL_LENGTH = 6e-6
"""Of a shallow circuit with its readout."""


@dataclass(frozen=True)
class Tariff:
    target: Target
    rep_delay: float

    @classmethod
    def of(cls, backend: Any, options: Any) -> Tariff | None:
        """``None`` for what is no device: a backend that does not say how long it takes to read."""
        target = backend.target if backend else {}
        if not any(own and own.duration for own in target.get("measure", {}).values()):
            return None
        chosen = options.execution.rep_delay if options else None
        default = getattr(backend, "default_rep_delay", _REP_DELAY)
        return cls(target, default if chosen is None else chosen)

    @property
    def job_in_shots(self) -> float:
        """The shots that cost as much as one more job."""
        return SECONDS_PER_JOB / (self.rep_delay + _USUAL_LENGTH)

    def length(self, circuit: QuantumCircuit, qubits: Sequence[int] = ()) -> float:
        """The seconds of the longest path, on which every conditional block is taken."""
        place = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
        ends: dict[Any, float] = {}
        for step in circuit.data:
            on, used = tuple([place[qubit] for qubit in step.qubits]), step.qubits + step.clbits
            if step.is_control_flow():
                length = max(self.length(block, on) for block in step.operation.blocks)
            else:
                length = getattr(self.target.get(step.name, {}).get(on), "duration", None) or 0.0
            ends |= dict.fromkeys(used, length + max(ends.get(bit, 0.0) for bit in used))
        return max(ends.values(), default=0.0)


@dataclass(frozen=True)
class Prices:
    """What a plan's shots cost where its fragments are placed.

    Attributes:
        per_shot: Seconds, for each fragment that runs.
        jobs_a_round: One for each device in use.
        round_cost: Those jobs, in shots.
    """

    per_shot: Mapping[Fragment, float]
    jobs_a_round: int
    round_cost: float

    def seconds(self, shots: int, rounds: int, shares: Mapping[Fragment, float]) -> float:
        """Of shots that fragments share in some proportion. Others, which calibrate, are short."""
        if not shots:
            return 0.0
        short = SECONDS_PER_JOB * self.jobs_a_round / self.round_cost
        mean = sum(self.per_shot.get(own, short) * share for own, share in shares.items())
        return self.job_seconds(shots, rounds) + shots * mean / sum(shares.values())

    def job_seconds(self, shots: int, rounds: int) -> float:
        """The fixed price of the jobs that some shots take."""
        jobs = max(rounds * self.jobs_a_round, math.ceil(shots / MAX_EXECUTIONS))
        return SECONDS_PER_JOB * jobs * bool(shots)
