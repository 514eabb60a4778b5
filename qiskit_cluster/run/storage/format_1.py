"""Find the jobs of a call that format 1 of a checkpoint holds.

That format does not list a round's jobs. It keys each by its content, so the round is packed here
just as it was then. Nothing in this file may change.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...backends.backend import Device
from ...backends.job_limits import Size
from ...batch import Request
from ...common.arrays import IntArray
from ...common.cache import digest
from ...common.shot_levels import USUAL_LEVELS
from ...compilation.packing import Rows, fill
from ...compilation.templates import Template
from ...plan.fragment import Fragment
from ..call import Call
from .jobs import Purchase

_LEVELS = (2, 16, 128, 1024)
_MOST = np.array([10_000_000.0, 40_000_000.0])
"""Executions and bytes."""
_ROWS_WORTH_A_JOB = 256


def identity_in_local_mode(name: str) -> tuple[object, ...]:
    """Return what told a backend apart when it ran in Runtime's local mode with no options."""
    from qiskit_ibm_runtime.options_models.sampler import SamplerOptions

    options = SamplerOptions()
    return name, options.twirling.model_dump(), options.dynamical_decoupling.model_dump()


def template_key(
    fragment: Fragment, device: Device, number: int, max_qubits: int, layout: list[int] | None
) -> str:
    return f"template/{digest(fragment.key, device.name, number, max_qubits, layout)}"


def earlier_purchases(
    call: Call,
    device: Device,
    number: int,
    requests: Mapping[int, tuple[Request, Template]],
    names: Sequence[str],
) -> Iterator[Purchase]:
    """Every attempt at a job of one round on one device. It draws the call's seeds as they were."""
    rng, rows = np.random.default_rng(call.seed()), Rows.of(requests)
    levels, one_pub_a_job = device.format_1_packing or (device.levels, device.one_pub_a_job)
    counts = _repeats(rows.shots, _LEVELS if levels == USUAL_LEVELS else levels.sizes)
    for content in fill(rows, counts, _size, _MOST, one_pub_a_job, rng):
        parts = [
            part
            for pub in content.pubs
            for part in (pub.template.blueprint.fragment.key, pub.unmeasured, pub.owners)
        ]
        key = digest(call.key, call.seed().spawn_key, device.identity, content.shots, *parts)
        for attempt in itertools.count():
            if call.journal.read(f"job/{key}/{attempt}/begun") is None:
                break
            purchase = Purchase.of(f"job/{key}/{attempt}", number, content, names, device.tariff)
            purchase.tag = f"{key}-{attempt}"
            yield purchase.recall(call.journal)


def _size(template: Template, level: int) -> Size:
    fixed, each = 200 * len(template.circuit.data), 11 * template.circuit.num_parameters
    return Size(np.array([0.0, fixed]), np.array([level, each], dtype=float))


def _repeats(shots: IntArray, levels: Sequence[int]) -> dict[int, IntArray]:
    if levels[0] == 2 and (shots % 2).any():
        levels = [1, *levels[1:]]
    found, left = {}, shots
    for level, lower in zip(levels[:0:-1], levels[-2::-1], strict=True):
        counts = left // level
        if counts.sum() * (level // lower - 1) > _ROWS_WORTH_A_JOB or not (left % level).any():
            found[level], left = counts, left % level
    found[levels[0]] = -(-left // levels[0])
    return {level: counts for level, counts in found.items() if counts.any()}
