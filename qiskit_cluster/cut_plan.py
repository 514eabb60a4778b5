"""``CutPlan``: what a run would do and cost, before it is paid for."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .common.checks import check_positive, is_precision
from .compilation.signal import Sent
from .errors import InputError
from .plan.plan import Plan, Quote
from .program.terms import Terms
from .run.rehearsal import Cost, Rehearsal
from .shots.experiment import model_of
from .shots.worst_case import guaranteed_shots, hoeffding_shots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 16
_UNKNOWN = "not known yet; that takes observables, parameter values and fragments quick to simulate"
_PRECISION = 0.01
"""For the figures of a plan that was made for none."""


@dataclass(frozen=True)
class Fixed:
    """Shots that do not depend on a precision. ``None`` is not known."""

    least: int
    cost: Cost | None

    def least_shots(self) -> int:
        return self.least

    def expected(self, precision: float) -> Cost | None:
        return self.cost


class CutPlan:
    """How a circuit is run, and what that costs. Made by ``plan``; prints as a short report."""

    def __init__(
        self,
        choice: Plan,
        terms: Terms | None,
        precision: float | None,
        shots: Rehearsal | Fixed | None = None,
        sent: Sequence[Sent | None] = (),
    ) -> None:
        """Made by a primitive.

        Args:
            precision: What the plan was chosen for, if one was named.
        """
        self._sent = sent or [None] * len(choice.cut_circuit.fragments)
        self._choice, self._plan, self._precision = (
            choice,
            choice.cut_circuit,
            precision or _PRECISION,
        )
        self._shots = shots or Fixed(2 * choice.cut_circuit.num_circuits, None)
        self._forecasts: dict[float, Cost | None] = {}
        self._norm = (
            1.0 if terms is None else float(abs(terms.coefficients).sum(axis=1).max(initial=0))
        )

    @property
    def width(self) -> int:
        """The qubits of the widest fragment, the paper's d."""
        return self._plan.width

    @property
    def num_fragments(self) -> int:
        return len(self._plan.fragments)

    @property
    def num_wire_cuts(self) -> int:
        return self._plan.num_wire_cuts

    @property
    def num_gate_cuts(self) -> int:
        """The gates that are cut. A merged run of gates on one pair counts once."""
        return self._plan.num_gate_cuts

    @property
    def overhead(self) -> float:
        """The squared sum over fragments of G, the product of gamma over a fragment's cuts."""
        return max(sum(self._plan.factors()), 1.0) ** 2

    def guaranteed_shots(self, error: float, confidence: float, *, theorem: int = 2) -> int:
        """The shots that provably keep a value within ``error``, with probability ``confidence``.

        Args:
            theorem: 2 for the plan's observables (or one Pauli term), as ``ClusterEstimator`` runs
                them with the option ``confidence``. 1 for any function of the bit string, with
                every cut sampled, as in ``ClusterSampler.average``.
        """
        check_positive("error", error)
        if not (is_precision(confidence) and 0 < confidence < 1) or theorem not in (1, 2):
            raise InputError("confidence must be between 0 and 1, and theorem must be 1 or 2.")
        plan = self._plan
        if not plan.fragments or not self._norm:
            return 0
        if theorem == 1:
            gamma = math.prod(plan.separate_gammas)
            if gamma > 1e100:
                raise InputError("Theorem 1 would take more than 1e200 shots here. Use theorem=2.")
            return len(plan.fragments) * hoeffding_shots(error / gamma, confidence)
        if any(cut.sampled for cut in plan.cuts):
            raise InputError(
                "Theorem 2 is about contracted cuts, and this plan samples some. Plan with the "
                "option confidence set, or use theorem=1."
            )
        shots = guaranteed_shots(model_of(plan), plan.factors(), error / self._norm, confidence)
        return sum(count * plan.fragments[number].num_rows for number, count in shots.items())

    def to_dict(self, precision: float | None = None) -> dict[str, Any]:
        """The figures of :meth:`report`, ready for JSON."""
        plan, other = self._plan, self._choice.runner_up
        precision = self._precision if precision is None else precision
        check_positive("precision", precision)
        if precision not in self._forecasts:
            self._forecasts[precision] = self._shots.expected(precision)
        cost = self._forecasts[precision]
        ends = Counter(end[0] for cut in plan.separate_cuts for end in cut.ends)
        bound = (
            plan.sampled_gamma * sum(plan.factors(contracted_only=True)) * self._norm / precision
        )
        return {
            "expected_shots": cost and cost.shots,
            "qpu_seconds": cost and cost.seconds,
            "least_shots": self._shots.least_shots(),
            "bias_bound": self._choice.bias_bound,
            "num_resets": plan.num_resets,
            "next_best": other and _described(other, self._choice.quote or other),
            "num_qubits": len(plan.program.outputs),
            "width": self.width,
            "num_fragments": self.num_fragments,
            "num_wire_cuts": self.num_wire_cuts,
            "num_gate_cuts": self.num_gate_cuts,
            "num_sampled_cuts": len({cut.origin for cut in plan.cuts if cut.sampled}),
            "num_joint_cuts": plan.num_joint_cuts,
            "num_circuits": plan.num_circuits,
            "overhead": self.overhead,
            "log10_product_overhead": 2 * sum(map(math.log10, plan.separate_gammas)),
            "K": self.num_wire_cuts + self.num_gate_cuts,
            "d": self.width,
            "contraction_width": plan.order.width,
            "precision": precision,
            "worst_case_shots": math.ceil(min(bound, 1e150) ** 2 * (1 - 1e-12)),
            "fragments": [
                {"width": f.width, "depth": f.depth, "cuts": ends[n], "circuits": f.num_rows}
                | ({"sent": _as_sent(sent)} if sent else {})
                for n, (f, sent) in enumerate(zip(plan.fragments, self._sent, strict=True))
            ],
        }

    def report(self, precision: float | None = None) -> str:
        """The cost of a precision, by default the plan's own, and the fragments and the cuts."""
        data = self.to_dict(precision)
        expected, seconds = data["expected_shots"], data["qpu_seconds"]
        lines = [
            f"Expected shots for a precision of {data['precision']:g}: "
            + (_UNKNOWN if expected is None else f"about {_number(expected)}")
            + ("" if seconds is None else f", or {_number(seconds)} s of the device's time"),
            f"  at least {data['least_shots']:,}; a worst-case bound for one round of one row is "
            f"{_number(data['worst_case_shots'])}",
            f"Plan for {_count(data['num_qubits'], 'qubit')}: "
            f"{_count(self.num_fragments, 'fragment')} of at most {_count(self.width, 'qubit')}, "
            f"{_count(self.num_wire_cuts, 'wire cut')}, {_count(self.num_gate_cuts, 'gate cut')}, "
            f"{_count(data['num_resets'], 'reset')}",
            "  fragment  width  two-qubit depth  cuts  circuits",
        ]
        for number, row in enumerate(data["fragments"][:_LISTED]):
            lines.append("  {:8}  {:5}  {:15}  {:4}  {:8,}".format(number, *row.values()))
        if self.num_fragments > _LISTED:
            lines.append(f"  and {self.num_fragments - _LISTED:,} more")
        listed = [
            (n, row["sent"]) for n, row in enumerate(data["fragments"][:_LISTED]) if "sent" in row
        ]
        if listed:
            lines += ["As sent:", "  fragment  two-qubit gates  depth  signal  qubits"]
        for number, own in listed:
            figures = own["two_qubit_gates"], own["depth"], own["signal"], _ranges(own["qubits"])
            lines.append("  {:8}  {:15,}  {:5}  {:6.0%}  {}".format(number, *figures))
        drawn = f", for each draw of the {data['num_sampled_cuts']} sampled cuts"
        if joint := data["num_joint_cuts"]:
            drawn += f", in {_count(joint, 'joint cut')} with a spare qubit on each side"
        exponent = data["log10_product_overhead"]
        product = _number(10**exponent) if exponent < 300 else f"1e{exponent:.0f}"
        lines += [
            f"Circuits: {data['num_circuits']:,}{drawn * bool(data['num_sampled_cuts'])}",
            f"Overhead: {_number(self.overhead)} for all fragments together (the product over all "
            f"cuts, which qiskit-addon-cutting pays on each, is {product})",
            f"In the paper's terms: K = {data['K']}, d = {data['d']}, contraction width "
            f"{data['contraction_width']}",
            f"Bias bound: {data['bias_bound']:.2g}"
            + (", from gates left out at the edges of windows" if data["bias_bound"] else ""),
        ]
        if other := data["next_best"]:
            lines.append(
                f"Next best: {other['method']}, with {_count(other['num_circuits'], 'circuit')}, "
                f"{_count(other['num_resets'], 'reset')}, a bias bound of "
                f"{other['bias_bound']:.2g} and roughly {_number(other['relative_shots'])} times "
                "the shots"
            )
        return "\n".join(lines)

    def draw(self) -> Figure:
        """Draw the circuit by fragment, with its cuts, windows and reuse. Needs matplotlib."""
        from .visualization import draw_plan

        return draw_plan(self._choice)

    def __repr__(self) -> str:
        return self.report()


def _described(quote: Quote, chosen: Quote) -> dict[str, Any]:
    names = ("method", "num_circuits", "num_resets", "bias_bound")
    ratio = float(f"{quote.shots / max(chosen.shots, 1):.2g}")
    return {name: getattr(quote, name) for name in names} | {"relative_shots": ratio}


def _as_sent(sent: Sent) -> dict[str, Any]:
    """The signal is that of the term which keeps least."""
    figures = {name: getattr(sent, name) for name in ("qubits", "two_qubit_gates", "depth")}
    return figures | {"signal": float(sent.signals.min())}


def _ranges(qubits: list[int]) -> str:
    runs = itertools.groupby(enumerate(qubits), key=lambda pair: pair[1] - pair[0])
    ends = ([qubit for _, qubit in run] for _, run in runs)
    return ", ".join(f"{own[0]}-{own[-1]}" if own[1:] else str(own[0]) for own in ends)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _number(value: float) -> str:
    return (
        f"{value:,.0f}"
        if 100 <= value < 1e7
        else f"{value:.3g}".replace("e+0", "e").replace("+", "")
    )
