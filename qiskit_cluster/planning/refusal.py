"""Say why no plan was found, and what would help."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import PlanError
from .assembly.assemble import Rejection
from .candidates import Goal
from .constraints import Constraints


def refusal(
    goals: Sequence[Goal],
    constraints: Constraints,
    rejections: Sequence[Rejection],
    least_bias: float | None,
) -> PlanError:
    """Return the error to raise for a circuit that has no plan.

    Args:
        goals: The goals that were planned for.
        constraints: The last constraints that were tried.
        rejections: The reasons why the cuts found under those constraints made no plan.
        least_bias: The best bound on the bias of windows that fit, if it was too high.
    """
    if any(rejection.has_clash for rejection in rejections):
        return PlanError(
            "The initial_layout puts two qubits that the best cuts leave in one fragment on the "
            "same qubit of the device. Give them different ones, or mark cuts between them. "
            "Nothing was submitted."
        )
    num_qubits = len(goals[0].program.outputs)
    limit = constraints.max_qubits
    cause = _cause(rejections, constraints, has_marks=goals[-1].has_marks)
    remedy = _remedy(min(goal.uncut_width for goal in goals), limit, least_bias)
    return PlanError(
        f"No plan for this {num_qubits}-qubit circuit fits {limit} qubit{'s' * (limit > 1)} "
        f"{cause}. {remedy}. Nothing was submitted."
    )


def _cause(rejections: Sequence[Rejection], constraints: Constraints, *, has_marks: bool) -> str:
    """Return the clause that blames either the cost of the cuts or the width of a fragment."""
    fitting = [rejection for rejection in rejections if rejection.width <= constraints.max_qubits]
    if fitting or any(rejection.overhead > 1e6 for rejection in rejections):
        best = min(fitting or rejections, key=lambda rejection: rejection.overhead)
        size = f"{best.overhead:.0e}".replace("+", "") if best.overhead < 1e300 else "above 1e300"
        cause = f"at a workable cost: the best one found has {best.num_cuts:,} cuts and "
        cause += f"overhead {size}"
        return cause + (", counting the cuts marked by hand" if has_marks else "")
    least_width = min(rejection.width for rejection in rejections)
    reason = (
        "a measurement and the gates that depend on its classical bit cannot be separated"
        if constraints.mid_circuit
        else "without mid-circuit measurement a cut gate takes a spare qubit, and a "
        "classical bit cannot pass between fragments"
    )
    return f"since a fragment needs {least_width}: {reason}"


def _remedy(uncut_width: int, max_qubits: int, least_bias: float | None) -> str:
    """Return the sentences that say what the user could change, without the last full stop."""
    if uncut_width > max_qubits:
        remedy = f"With max_qubits={uncut_width} it needs no cuts; fewer or weaker gates "
        remedy += "between groups of qubits, or more local observables, also help"
    else:
        remedy = "Mark fewer cuts, or use observables with fewer terms"
    if least_bias is not None:
        remedy += (
            f". Windows that fit have a bias of at most {least_bias:.2g} by the best bound found, "
            "though the true one is often far less: to run them, raise the option max_bias above "
            "that or to math.inf"
        )
    return remedy
