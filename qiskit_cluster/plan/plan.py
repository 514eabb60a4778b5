"""A plan: how one problem is run, what that was quoted at, and what it leaves out."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import FloatArray
from .cut_circuit import CutCircuit
from .term_map import TermMap


@dataclass(frozen=True)
class Quote:
    """What a plan would cost, judged from its shape alone.

    Attributes:
        method: How the plan fits the device, in a few words.
        shots: A rough number of shots for one parameter set, which is good for ranking plans.
        num_circuits: The distinct circuits that the plan runs.
        num_resets: The resets in one run of every fragment.
        signal: The share of a value that is left after the idle time that the plan adds.
        bias_bound: The largest bound on the bias of any observable.
        affordable: Whether ``max_shots`` allows the least shots that the plan needs.
    """

    method: str
    shots: float
    num_circuits: int
    num_resets: int
    signal: float
    bias_bound: float
    affordable: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is decided about a problem before a shot is spent.

    Attributes:
        cut_circuit: The fragments and the cuts. Calls on the same circuit share this object.
        quote: What the plan was quoted at, if it was chosen by quote.
        runner_up: The quote of the next best plan, if another was found.
        windows: The wires of each window, before equal windows were merged.
        bias_bound: The largest bound on the bias of any observable.
        term_map: How the user's terms follow from those that the cut circuit measures.
        angles: The angles of the unbound rotations, with axes (parameter set, slot).
    """

    cut_circuit: CutCircuit
    quote: Quote | None = None
    runner_up: Quote | None = None
    windows: tuple[frozenset[int], ...] = ()
    bias_bound: float = 0.0
    term_map: TermMap = field(default_factory=TermMap)
    angles: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def angles_or_ones(self) -> FloatArray:
        """The angles, or for a plan without values one set of ones, to forecast with."""
        if len(self.angles):
            return self.angles
        return np.ones((1, len(self.cut_circuit.program.expressions)))

    @property
    def method(self) -> str:
        """How the plan fits the device, in a few words such as "windows and cuts"."""
        cut_circuit = self.cut_circuit
        is_used = {
            "windows": bool(self.windows),
            "reuse": any(fragment.reused for fragment in cut_circuit.fragments),
            "joint cuts" if cut_circuit.num_joint_cuts else "cuts": bool(cut_circuit.cuts),
        }
        return " and ".join(name for name in is_used if is_used[name]) or "no cuts"
