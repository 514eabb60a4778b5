"""What a result says of its run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..plan.plan import Plan
from ..protocols.experiment import Usage


def run_metadata(plan: Plan, usages: Sequence[Usage]) -> dict[str, Any]:
    """Of tasks that ran in step on one plan."""
    return {
        "shots": sum(usage.shots for usage in usages),
        "rounds": max((usage.rounds for usage in usages), default=0),
        "job_ids": list({job_id: None for usage in usages for job_id in usage.job_ids}),
        "width": max((own.width for own in plan.fragments if own.num_rows), default=0),
        "num_cuts": plan.num_wire_cuts + plan.num_gate_cuts,
        "num_fragments": len(plan.fragments),
    }


def shortfall(what: str, precision: float, std: float, max_shots: int | None) -> str:
    """The warning for a run that met ``max_shots``, or with ``None`` had only one round."""
    limit, remedy = "in the one round that adaptive=False allows", "Remove that option"
    if max_shots is not None:
        limit, remedy = f"within max_shots={max_shots:,}", "Raise the option max_shots"
    return (
        f"{what} did not reach the precision {precision:.3g} {limit}: the standard error is "
        f"{std:.3g}. {remedy}, or ask for less."
    )
