"""The plan that was chosen, what it was quoted at, and what it leaves out."""

from __future__ import annotations

from dataclasses import dataclass, field

from .cut_circuit import CutCircuit
from .term_map import TermMap


@dataclass(frozen=True)
class Quote:
    """What a plan would cost, from its shape alone.

    Attributes:
        method: How the plan fits the device, in a few words.
        shots: A rough figure for one row of values, good for ranking.
        signal: The share of a value that is left after the idle time of reuse.
        bias_bound: The largest over the observables.
        affordable: Whether ``max_shots`` allows its least shots.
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
    """A plan, and the quote of the next best one if another was found.

    Attributes:
        windows: The wires of each window, before equal ones were merged.
        bias_bound: The largest over the observables.
        term_map: How the user's terms follow from those that the cut circuit measures.
    """

    cut_circuit: CutCircuit
    quote: Quote | None = None
    runner_up: Quote | None = None
    windows: tuple[frozenset[int], ...] = ()
    bias_bound: float = 0.0
    term_map: TermMap = field(default_factory=TermMap)

    @property
    def method(self) -> str:
        """How the plan fits the device."""
        reused = any(fragment.reused for fragment in self.cut_circuit.fragments)
        used = {"windows": self.windows, "reuse": reused, "cuts": self.cut_circuit.cuts}
        if self.cut_circuit.num_joint_cuts:
            used["joint cuts"] = used.pop("cuts")
        return " and ".join(name for name, flag in used.items() if flag) or "no cuts"
