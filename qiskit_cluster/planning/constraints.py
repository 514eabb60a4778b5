"""What a plan must fit, and what it is for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from scipy import sparse

from ..common import limits
from ..common.arrays import FloatArray

Reuse = bool | Literal["auto"]

_QUICK_TO_SIMULATE = 14
"""Qubits at which a shot with resets takes some milliseconds."""


class Joining(NamedTuple):
    """Cut jointly the gates up to some gamma between two fragments, if there are enough."""

    most_gamma: float
    least_count: int


@dataclass(frozen=True)
class Constraints:
    """The device's limits and the user's choices.

    Attributes:
        max_qubits: The width of the widest fragment.
        pack_qubits: The width up to which pieces are put side by side in one fragment. It is below
            ``max_qubits`` on simulators, where width costs exponential time.
        has_reset: Whether fragments may contain ``reset``.
        mid_circuit: Whether fragments may measure a qubit and go on using it. If not, such a port
            copies its qubit to a spare one, which is measured at the end.
        exact: Whether the tensors are computed, not sampled. That allows more ports, and no
            sampled cuts.
        sample_cuts: ``True`` to sample every cut, ``False`` for none, ``None`` to choose.
        sines: The largest ``|sin|`` that each slot's angle will have, where known.
        around_marks: Whether a wire cut before a marked gate goes on the qubit that needs it, or
            always on the gate's first. It is a last resort, so that no stored run loses its plan.
        cut_controlled: Whether a multi-controlled gate may be cut as a whole.
        tie_ends: Whether a gate cut with both ends in one fragment runs only its own products.
        joining: Which gates are cut jointly, if any.
        spare_qubits: How many a fragment may have beyond ``max_qubits``, for joint cuts alone.
        layout: The device's qubit for each of the circuit's, if they are given.
        clifford: Whether cutting a Clifford gate must leave Clifford gates on both sides.
    """

    max_qubits: int
    pack_qubits: int
    light_cone: bool = True
    reuse: Reuse = "auto"
    has_reset: bool = True
    mid_circuit: bool = True
    exact: bool = False
    sample_cuts: bool | None = None
    sines: tuple[float, ...] | None = None
    around_marks: bool = False
    cut_controlled: bool = True
    tie_ends: bool = False
    joining: Joining | None = None
    spare_qubits: int = 0
    layout: tuple[int, ...] = ()
    clifford: bool = False

    def under(self, layout: tuple[int, ...]) -> Constraints:
        """With a layout, which leaves no qubit to reuse. One that repeats limits the width."""
        width = self.max_qubits if len(set(layout)) == len(layout) else len(set(layout))
        width = min(width, self.max_qubits)
        packed = min(width, self.pack_qubits)
        return replace(self, layout=layout, reuse=False, max_qubits=width, pack_qubits=packed)

    @property
    def quick_qubits(self) -> int:
        """The width up to which a fragment with resets runs quickly."""
        if self.max_qubits > limits.SIMULATOR_QUBITS:
            # Whatever runs fragments that wide holds no state vector.
            return self.max_qubits
        return min(max(self.pack_qubits, _QUICK_TO_SIMULATE), self.max_qubits)

    @property
    def reuse_choices(self) -> list[bool]:
        if not (self.reuse and self.has_reset and self.mid_circuit):
            return [False]
        return [False, True] if self.reuse == "auto" else [True]


@dataclass(frozen=True, eq=False)
class Demand:
    """What a run with shots is asked for, by which plans are quoted.

    Attributes:
        coefficients: Axes (observable, term).
        precisions: Of each observable, above 0.
        max_bias: ``None`` for a quarter of each precision.
        idle_loss: The part of its coherence that a qubit loses while another is read and reset.
        gate_error: Of a typical two-qubit gate.
        shots_per_circuit: The fewest shots that the device gives any circuit.
    """

    coefficients: sparse.csr_array
    precisions: FloatArray
    max_shots: int
    max_bias: float | None = 0.0
    idle_loss: float = 0.0
    gate_error: float = 0.0
    shots_per_circuit: int = 1


class Ceiling(NamedTuple):
    """What a plan must stay below to beat one in hand. The search gives up on those above."""

    rows: float = math.inf
    sampled_gamma: float = math.inf
