"""What a result says of its run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.primitives import DataBin, PubResult

from ..execution.call import Call
from ..plan.plan import Plan
from ..protocols.adaptive import Limit
from ..protocols.estimation import Estimation
from ..protocols.experiment import Usage


def call_metadata(call: Call) -> dict[str, Any]:
    return {"version": 2} | ({"dry_run": True} if call.dry_run else {})


def run_metadata(plan: Plan, usages: Sequence[Usage]) -> dict[str, Any]:
    """Of tasks that ran in step on one plan."""
    charges = [share for usage in usages for share in usage.charges]
    return {
        "qpu_seconds": sum(own.seconds * share for own, share in charges) if charges else None,
        "qpu_seconds_estimated": any(own.is_estimate for own, _ in charges) if charges else None,
        "shots": sum(usage.shots for usage in usages),
        "rounds": max((usage.rounds for usage in usages), default=0),
        "job_ids": list({job_id: None for usage in usages for job_id in usage.job_ids}),
        "width": max((own.width for own in plan.fragments if own.num_rows), default=0),
        "num_cuts": plan.num_wire_cuts + plan.num_gate_cuts,
        "num_fragments": len(plan.fragments),
    }


def pub_result(estimation: Estimation) -> PubResult:
    evs, stds, metadata = estimation.finish()
    metadata |= run_metadata(estimation.query.plan, [own.usage for own in estimation.estimates])
    return PubResult(DataBin(evs=evs, stds=stds, shape=evs.shape), metadata)


def shortfall(
    what: str, metadata: Mapping[str, Any], std: float, max_shots: int, limit: Limit
) -> str:
    """The warning for a run that missed its precision. ``max_shots`` is the value of the limit."""
    needed = metadata["shots_needed"]
    cause = f"within max_shots={max_shots:,}"
    remedy = f"Raise the option max_shots to about {rounded_up(needed):,}, or ask for less"
    if limit == "max_total_shots":
        cause = f"within its share of max_total_shots={max_shots:,}"
        remedy = f"Raise that option to allow about {rounded_up(needed):,} a row, or ask for less"
    elif limit == "one round":
        cause = "in the one round that adaptive=False allows"
        remedy = "Remove that option, or ask for less"
    elif limit == "caution":
        cause = (
            f"and stopped early, since the default max_shots={max_shots:,} would not come near it"
        )
        remedy += f"; a max_shots that you set, even to {max_shots:,}, is spent in any case"
    return (
        f"{what} did not reach the precision {metadata['target_precision']:.3g} {cause}: the "
        f"standard error is {std:.3g}. {remedy}."
    )


def rounded_up(shots: int) -> int:
    """To two digits."""
    unit = 10 ** max(len(str(shots)) - 2, 0)
    return -(-shots // unit) * unit
