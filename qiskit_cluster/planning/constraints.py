"""The limits that a plan must fit, and the demand that it must serve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from scipy import sparse

from ..common import limits
from ..common.arrays import FloatArray

Reuse = bool | Literal["auto"]
"""Whether qubits may be reused. With ``"auto"``, plans are sought both with and without reuse."""

_QUICK_TO_SIMULATE = 14
"""The width at which a simulated shot with resets takes some milliseconds."""


class Joining(NamedTuple):
    """The rule for which gates between two fragments are cut jointly.

    Attributes:
        max_gamma: The largest gamma of a gate that is joined.
        min_gates: The fewest such gates that make a joint cut.
    """

    max_gamma: float
    min_gates: int


@dataclass(frozen=True)
class Constraints:
    """The device's limits and the user's choices.

    Attributes:
        max_qubits: The width of the widest fragment.
        pack_width: The width up to which pieces are put side by side in one fragment. It is below
            ``max_qubits`` on simulators, where width costs exponential time.
        light_cone: Whether the gates outside the terms' light cones may be left out.
        reuse: Whether a wire that has ended may free its qubit for another.
        has_reset: Whether fragments may contain ``reset``.
        mid_circuit: Whether fragments may measure a qubit and go on using it. If not, such a port
            copies its qubit to a spare one, which is measured at the end.
        exact: Whether the tensors are computed, not sampled. That allows more ports, and no
            sampled cuts.
        sample_cuts: Whether every cut is sampled or none is. With ``None`` the planner chooses.
        sines: The largest ``|sin|`` that each slot's angle will have, where known.
        around_marks: Whether a wire cut before a marked gate goes on the qubit that needs it, or
            always on the gate's first. It is a last resort, so that no stored run loses its plan.
        cut_controlled: Whether a multi-controlled gate may be cut as a whole.
        tie_ends: Whether a gate cut with both ends in one fragment runs only the products of
            settings that it needs, rather than all pairs.
        joining: The rule for which gates are cut jointly, or ``None`` for no joint cuts.
        spare_qubits: The qubits that a fragment may have beyond ``max_qubits``, for joint cuts
            alone.
        layout: The device's qubit for each qubit of the circuit, or empty to leave that open.
        clifford: Whether cutting a Clifford gate must leave Clifford gates on both sides.
    """

    max_qubits: int
    pack_width: int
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

    def with_layout(self, layout: tuple[int, ...]) -> Constraints:
        """Return these constraints with a layout, which leaves no qubit to reuse.

        A layout that repeats qubits limits the width to the number of distinct ones.
        """
        width = self.max_qubits if len(set(layout)) == len(layout) else len(set(layout))
        width = min(width, self.max_qubits)
        pack_width = min(width, self.pack_width)
        return replace(self, layout=layout, reuse=False, max_qubits=width, pack_width=pack_width)

    @property
    def quick_width(self) -> int:
        """Return the width up to which a fragment with resets runs quickly."""
        if self.max_qubits > limits.SIMULATOR_QUBITS:
            # Whatever runs fragments that wide holds no state vector.
            return self.max_qubits
        return min(max(self.pack_width, _QUICK_TO_SIMULATE), self.max_qubits)

    @property
    def reuse_choices(self) -> list[bool]:
        """Return whether to reuse qubits, for each search that is to be made in turn."""
        if not (self.reuse and self.has_reset and self.mid_circuit):
            return [False]
        return [False, True] if self.reuse == "auto" else [True]


@dataclass(frozen=True, eq=False)
class Demand:
    """What a run with shots is asked for, by which plans are quoted.

    Attributes:
        coefficients: The observables, with axes (observable, term).
        precisions: The standard error wanted for each observable, above 0.
        max_shots: The most shots that the run may spend on one parameter set.
        max_bias: The largest bound on the bias that windows may have, or ``None`` for a quarter of
            each precision.
        idle_loss: The part of its coherence that a qubit loses while another is read and reset.
        gate_error: The error rate of a typical two-qubit gate.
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
    """What a plan must stay below to beat one in hand. The search gives up on those above.

    Attributes:
        rows: The number of rows of all the fragments together.
        sampled_gamma: The product of gamma over the sampled cuts.
    """

    rows: float = math.inf
    sampled_gamma: float = math.inf
