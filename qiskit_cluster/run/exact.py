"""Compute exact values: each fragment's tensor from the simulator, and then one contraction."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial

from scipy import sparse

from ..backends.simulator.exact import exact_tensor
from ..common.arrays import FloatArray
from ..common.parallel import map_in_chunks, map_tasks
from ..common.progress import count_ahead, count_done
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.network import Leaf
from ..shots.experiment import model_of

_Shared = tuple[CutCircuit, Model, sparse.csr_array]
"""What all parameter sets share. The matrix has the axes (observable, class of terms)."""


def exact_values(
    plan: Plan, coefficients: sparse.csr_array, executor: Executor | None
) -> Iterator[FloatArray]:
    """Yield the value of each observable, for one parameter set after another."""
    model = model_of(plan.cut_circuit)
    shared = plan.cut_circuit, model, model.by_class(coefficients)
    num_running = sum(bool(fragment.num_rows) for fragment in plan.cut_circuit.fragments)
    count_ahead(len(plan.angles) * num_running)
    if executor is None or len(plan.angles) == 1:
        yield from (_values(shared, angles, executor) for angles in plan.angles)
        return
    for chunk in map_in_chunks(executor, exact_rows, shared, plan.angles):
        count_done(len(chunk) * num_running)
        yield from chunk


def exact_rows(shared: _Shared, angle_sets: FloatArray) -> list[FloatArray]:
    """Return the values at some parameter sets, on a worker."""
    return [_values(shared, angles, None) for angles in angle_sets]


def _values(shared: _Shared, angles: FloatArray, executor: Executor | None) -> FloatArray:
    cut_circuit, model, by_class = shared
    mapper = partial(map_tasks, executor)
    running = [(fragment, angles) for fragment in cut_circuit.fragments if fragment.num_rows]
    tensors = mapper(exact_tensor, running)
    fragments = []
    for tomography in model.tomographies:
        runs = bool(tomography.num_bases)
        fragments.append(Leaf(next(tensors)[:, None] if runs else idle_tensor(tomography)))
        count_done(runs)
    leaves = model.leaves(fragments, [cut.angle(angles) for cut in cut_circuit.cuts])
    return by_class @ model.network.values(leaves, 1, mapper)[:, 0]
