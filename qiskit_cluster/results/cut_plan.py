"""``CutPlan``: what a run would do and cost, before it is paid for."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from ..common.checks import check_positive, is_precision
from ..errors import InputError
from ..plan.plan import Plan
from ..program.terms import Terms
from ..protocols.experiment import compile_model
from ..reconstruction.worst_case import guaranteed_shots, hoeffding_shots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 16


class CutPlan:
    """How a circuit is cut. Made by ``ClusterEstimator.plan``; prints as a short report."""

    def __init__(self, plan: Plan, terms: Terms | None) -> None:
        self._plan = plan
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
            gamma = math.prod(cut.gamma for cut in plan.cuts)
            if gamma > 1e100:
                raise InputError("Theorem 1 would take more than 1e200 shots here. Use theorem=2.")
            return len(plan.fragments) * hoeffding_shots(error / gamma, confidence)
        if any(cut.sampled for cut in plan.cuts):
            raise InputError(
                "Theorem 2 is about contracted cuts, and this plan samples some. Plan with the "
                "option confidence set, or use theorem=1."
            )
        shots = guaranteed_shots(
            compile_model(plan), plan.factors(), error / self._norm, confidence
        )
        return sum(count * plan.fragments[number].num_rows for number, count in shots.items())

    def to_dict(self, precision: float = 0.01) -> dict[str, Any]:
        """The figures of :meth:`report`, ready for JSON."""
        check_positive("precision", precision)
        plan = self._plan
        bound = (
            plan.sampled_gamma * sum(plan.factors(contracted_only=True)) * self._norm / precision
        )
        return {
            "num_qubits": len(plan.program.outputs),
            "width": self.width,
            "num_fragments": self.num_fragments,
            "num_wire_cuts": self.num_wire_cuts,
            "num_gate_cuts": self.num_gate_cuts,
            "num_sampled_cuts": len({cut.origin for cut in plan.cuts if cut.sampled}),
            "num_circuits": sum(fragment.num_rows for fragment in plan.fragments),
            "overhead": self.overhead,
            "log10_product_overhead": 2 * sum(math.log10(cut.gamma) for cut in plan.cuts),
            "K": self.num_wire_cuts + self.num_gate_cuts,
            "d": self.width,
            "contraction_width": plan.order.width,
            "precision": precision,
            "worst_case_shots": math.ceil(min(bound, 1e150) ** 2 * (1 - 1e-12)),
            "fragments": [
                {"width": f.width, "depth": f.depth, "cuts": len(f.ports), "circuits": f.num_rows}
                for f in plan.fragments
            ],
        }

    def report(self, precision: float = 0.01) -> str:
        """The fragments, the cuts and their cost, with a bound on the shots for a precision."""
        data = self.to_dict(precision)
        lines = [
            f"Plan for {_count(data['num_qubits'], 'qubit')}: "
            f"{_count(self.num_fragments, 'fragment')} of at most {_count(self.width, 'qubit')}, "
            f"{_count(self.num_wire_cuts, 'wire cut')}, {_count(self.num_gate_cuts, 'gate cut')}",
            "  fragment  width  two-qubit depth  cuts  circuits",
        ]
        for number, row in enumerate(data["fragments"][:_LISTED]):
            lines.append("  {:8}  {:5}  {:15}  {:4}  {:8,}".format(number, *row.values()))
        if self.num_fragments > _LISTED:
            lines.append(f"  and {self.num_fragments - _LISTED:,} more")
        drawn = f", for each draw of the {data['num_sampled_cuts']} sampled cuts"
        exponent = data["log10_product_overhead"]
        product = _number(10**exponent) if exponent < 300 else f"1e{exponent:.0f}"
        lines += [
            f"Circuits: {data['num_circuits']:,}{drawn * bool(data['num_sampled_cuts'])}",
            f"Overhead: {_number(self.overhead)} for all fragments together (other tools pay the "
            f"product over all cuts, {product}, on each fragment)",
            f"In the paper's terms: K = {data['K']}, d = {data['d']}, contraction width "
            f"{data['contraction_width']}",
            f"Shots for a precision of {precision:g}: at most {_number(data['worst_case_shots'])} "
            "(a worst-case bound; runs usually take far fewer)",
        ]
        return "\n".join(lines)

    def draw(self) -> Figure:
        """Draw the circuit coloured by fragment, and the cluster graph. Needs matplotlib."""
        from ..visualization import draw_plan

        return draw_plan(self._plan)

    def __repr__(self) -> str:
        return self.report()


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _number(value: float) -> str:
    return (
        f"{value:,.0f}"
        if 100 <= value < 1e7
        else f"{value:.3g}".replace("e+0", "e").replace("+", "")
    )
