"""Give each job its own random stream on the samplers that would repeat theirs.

A seeded simulator starts every job from the same seed, and some start every PUB or row from it.
Fragments that share random numbers give wrong products and wrong error bars.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler

from . import makers
from .internals import attributes_for, is_aer_sampler, is_runtime_sampler

_SWAPPING = threading.RLock()
"""This lock is held while a sampler holds copies in place of the samplers that it wraps."""


def layers(sampler: BaseSamplerV2) -> Iterator[Any]:
    """Yield a sampler, and then the samplers that it holds as attributes."""
    yield sampler
    yield from _wrapped(sampler).values()


def _wrapped(sampler: BaseSamplerV2) -> dict[str, BaseSamplerV2]:
    """Return the samplers that a sampler holds as attributes, by the attributes' names."""
    attributes = getattr(sampler, "__dict__", {})
    return {name: value for name, value in attributes.items() if isinstance(value, BaseSamplerV2)}


def user_seed(sampler: Any) -> int | None:
    """Return the integer seed that the user gave a sampler of a known kind, if any."""
    seed = None
    if isinstance(sampler, StatevectorSampler) or is_aer_sampler(sampler):
        seed = sampler.seed
    elif isinstance(sampler, BackendSamplerV2):
        seed = sampler.options.seed_simulator
        seed = makers.user_seed(sampler.backend) if seed is None else seed
    elif is_runtime_sampler(sampler):
        seed = sampler.options.simulator.seed_simulator
    return int(seed) if isinstance(seed, int | np.integer) else None


def _seed_settings(sampler: Any, seed: int) -> dict[str, Any]:
    """Return the settings that make a copy of a sampler use a seed."""
    if isinstance(sampler, StatevectorSampler):
        return {"seed": np.random.default_rng(seed)}
    return {"seed": seed} if is_aer_sampler(sampler) else {}


def run_reseeded(
    sampler: Any,
    run: Callable[[Any], Any],
    seed: int,
    extra_settings: Callable[[Any], dict[str, Any]],
) -> Any:
    """Submit a job with a seed of its own, and leave the sampler's seed as it was.

    Samplers read their seeds in a thread, after ``run`` returns, so the job goes through a copy.
    Whatever else ``run`` changes on the copy, as in a subclass that counts, is carried back.

    Args:
        sampler: The user's sampler.
        run: A function that submits the job through the sampler that it is given.
        seed: The seed of this job.
        extra_settings: A function that returns any further settings to change for this job. It is
            called with each of the sampler's :func:`layers`.

    Returns:
        The job that ``run`` returns.
    """
    with _SWAPPING:
        wrapped = _wrapped(sampler)
        copies = {}
        for original in layers(sampler):
            settings = _seed_settings(original, seed) | extra_settings(original)
            changes = attributes_for(original, settings)
            if changes:
                clone = copy.copy(original)
                vars(clone).update(changes)
                copies[id(original)] = (original, clone, changes)
        runner = copies[id(sampler)][1] if id(sampler) in copies else sampler
        swapped = {name: inner for name, inner in wrapped.items() if id(inner) in copies}
        for name, inner in swapped.items():
            vars(runner)[name] = copies[id(inner)][1]
        try:
            return run(runner)
        finally:
            for name, inner in swapped.items():
                vars(runner)[name] = inner
            for original, clone, changes in copies.values():
                vars(original).update(
                    {name: value for name, value in vars(clone).items() if name not in changes}
                )
