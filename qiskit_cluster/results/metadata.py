"""What a result says of its run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.primitives import DataBin, PubResult

from ..plan.cut_circuit import CutCircuit
from ..run.call import Call
from ..run.estimation import Estimation
from ..run.rehearsal import Cost
from ..run.route import Charge
from ..run.strings import Noise
from ..shots.experiment import Usage
from ..shots.rounds import Limit


def call_metadata(call: Call) -> dict[str, Any]:
    return {"version": 2} | ({"dry_run": True} if call.dry_run else {})


def run_metadata(plan: CutCircuit, usages: Sequence[Usage]) -> dict[str, Any]:
    """Of tasks that ran in step on one plan."""
    charges = [share for usage in usages for share in usage.charges]
    return {
        "qpu_seconds": sum(own.seconds * share for own, share in charges) if charges else None,
        "qpu_seconds_estimated": any(own.is_estimate for own, _ in charges) if charges else None,
        "resource_units": _resource_units(charges),
        "shots": sum(usage.shots for usage in usages),
        "rounds": max((usage.rounds for usage in usages), default=0),
        "job_ids": list({job_id: None for usage in usages for job_id in usage.job_ids}),
        "width": max((own.width for own in plan.fragments if own.num_rows), default=0),
        "num_cuts": plan.num_wire_cuts + plan.num_gate_cuts,
        "num_fragments": len(plan.fragments),
    }


def _resource_units(charges: Sequence[tuple[Charge, float]]) -> float | None:
    """Return the sum over some shares of jobs, or ``None`` unless the service gave every figure."""
    known = [c.resource_units * share for c, share in charges if c.resource_units is not None]
    return sum(known) if known and len(known) == len(charges) else None


def pub_result(estimation: Estimation) -> PubResult:
    evs, stds, metadata = estimation.finish()
    metadata |= run_metadata(estimation.query.plan, [own.usage for own in estimation.estimates])
    return PubResult(DataBin(evs=evs, stds=stds, shape=evs.shape), metadata)


def report_whole_run(
    metadata: Sequence[dict[str, Any]], costs: Sequence[Cost], max_total_shots: int | None
) -> None:
    """Replace the cost of a dry run's one small round by an estimate for the whole run.

    The PUBs share their jobs, and each bears the fixed price by its shots. Resource units are taken
    to stand to seconds as they did in the dry run.

    Args:
        metadata: Of each PUB, changed in place.
        costs: What each PUB would cost on its own.
        max_total_shots: The cap on the call, if it has one.
    """
    total = sum(cost.shots for cost in costs)
    if max_total_shots is not None and total > max_total_shots:
        costs = [cost.capped(cost.shots * max_total_shots // total) for cost in costs]
        total = sum(cost.shots for cost in costs)
    job_seconds = max((cost.job_seconds for cost in costs), default=0.0)
    for entries, cost in zip(metadata, costs, strict=True):
        dry_seconds, dry_units = entries["qpu_seconds"], entries["resource_units"]
        seconds = (
            cost.seconds and cost.seconds + job_seconds * cost.shots / total - cost.job_seconds
        )
        has_rate = seconds is not None and dry_seconds and dry_units is not None
        entries.update(
            expected_shots=cost.shots,
            qpu_seconds=seconds,
            qpu_seconds_estimated=True,
            resource_units=seconds * dry_units / dry_seconds if has_rate else None,
        )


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


def noisy_distribution(relative_error: float, shots_needed: int) -> str:
    """The warning for a distribution whose probabilities do not stand out from their noise."""
    return (
        "The probabilities of whole strings are mostly noise: the standard error of a typical one "
        f"is {relative_error:.2g} times its size. It takes about "
        f"shots={rounded_up(shots_needed):,} to resolve them. A marginal of a few bits needs "
        "fewer; marginal_stds() gives its errors."
    )


def noisy_strings(number: int, noise: Noise, max_shots: int) -> str:
    """The warning for a PUB whose strings were drawn from too noisy a distribution."""
    needed = rounded_up(noise.device_shots)
    cap = f" and set the option max_shots={needed:,}" if needed > max_shots else ""
    return (
        f"The strings of PUB {number} are largely noise: about {noise.share:.0%} of them are "
        f"misplaced, since they were drawn from estimates that are often negative. It takes about "
        f"{needed:,} device shots a row to mend that. Ask for shots={rounded_up(noise.shots):,}"
        f"{cap}, or raise max_qubits for fewer cuts."
    )


def rounded_up(shots: int) -> int:
    """To two digits."""
    unit = 10 ** max(len(str(shots)) - 2, 0)
    return -(-shots // unit) * unit
