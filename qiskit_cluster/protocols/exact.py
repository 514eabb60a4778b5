"""Exact values: each fragment's tensor from the built-in simulator, then one contraction."""

from __future__ import annotations

import pickle
from collections.abc import Iterator

from scipy import sparse

from ..common.arrays import FloatArray
from ..execution.call import Call
from ..execution.simulator.exact import exact_tensor
from ..plan.plan import Plan
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.network import Leaf
from .apart import in_parts


def exact_values(
    plan: Plan, model: Model, angles: FloatArray, coefficients: sparse.csr_array, call: Call
) -> Iterator[FloatArray]:
    """The value of each observable, for one row of angles after another."""
    by_class = model.by_class(coefficients)
    count = sum(bool(fragment.num_rows) for fragment in plan.fragments)
    call.expect(len(angles) * count)
    if call.executor is None or len(angles) == 1:
        yield from (_values(plan, model, row, by_class, call) for row in angles)
        return
    for rows in call.map(exact_rows, in_parts((plan, model, by_class), angles)):
        call.advance(len(rows) * count)
        yield from rows


def exact_rows(common: bytes, part: bytes) -> list[FloatArray]:
    plan, model, by_class = pickle.loads(common)
    return [_values(plan, model, row, by_class, Call()) for row in pickle.loads(part)]


def _values(
    plan: Plan, model: Model, row: FloatArray, by_class: sparse.csr_array, call: Call
) -> FloatArray:
    tensors = call.map(exact_tensor, [(own, row) for own in plan.fragments if own.num_rows])
    fragments = []
    for tomography in model.tomographies:
        runs = bool(tomography.num_bases)
        fragments.append(Leaf(next(tensors)[:, None] if runs else idle_tensor(tomography)))
        call.advance(runs)
    leaves = model.leaves(fragments, [cut.angle(row) for cut in plan.cuts])
    return by_class @ model.network.values(leaves, mapper=call.map)[:, 0]
