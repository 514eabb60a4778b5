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
    """``least_bias`` is the best bound of windows that fit, if they were tried."""
    num_qubits = len(goals[0].program.outputs)
    limit, uncut_width = constraints.max_qubits, min(goal.uncut_width for goal in goals)
    if any(rejection.has_clash for rejection in rejections):
        return PlanError(
            "The initial_layout puts two qubits that the best cuts leave in one fragment on the "
            "same qubit of the device. Give them different ones, or mark cuts between them. "
            "Nothing was submitted."
        )
    fitting = [rejection for rejection in rejections if rejection.width <= limit]
    if fitting or any(rejection.overhead > 1e6 for rejection in rejections):
        best = min(fitting or rejections, key=lambda rejection: rejection.overhead)
        size = f"{best.overhead:.0e}".replace("+", "") if best.overhead < 1e300 else "above 1e300"
        cause = f"at a workable cost: the best one found has {best.num_cuts:,} cuts and "
        cause += f"overhead {size}"
        cause += ", counting the cuts marked by hand" if goals[-1].has_marks else ""
    else:
        cause = f"since a fragment needs {min(r.width for r in rejections)}: "
        cause += (
            "a measurement and the gates that depend on its classical bit cannot be separated"
            if constraints.mid_circuit
            else "without mid-circuit measurement a cut gate takes a spare qubit, and a "
            "classical bit cannot pass between fragments"
        )
    if uncut_width > limit:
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
    return PlanError(
        f"No plan for this {num_qubits}-qubit circuit fits {limit} qubit{'s' * (limit > 1)} "
        f"{cause}. {remedy}. Nothing was submitted."
    )
