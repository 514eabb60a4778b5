"""Exact values: each fragment's tensor from the built-in simulator, then one contraction."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import sparse

from ..backends.simulator.exact import exact_tensor
from ..common.arrays import FloatArray
from ..plan.cut_circuit import CutCircuit
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.network import Leaf
from .call import Call
from .workers import map_rows


def exact_values(
    plan: CutCircuit, model: Model, angles: FloatArray, coefficients: sparse.csr_array, call: Call
) -> Iterator[FloatArray]:
    """The value of each observable, for one row of angles after another."""
    by_class = model.by_class(coefficients)
    count = sum(bool(fragment.num_rows) for fragment in plan.fragments)
    call.expect(len(angles) * count)
    if call.executor is None or len(angles) == 1:
        yield from (_values(plan, model, row, by_class, call) for row in angles)
        return
    for rows in map_rows(call, exact_rows, (plan, model, by_class), angles):
        call.advance(len(rows) * count)
        yield from rows


def exact_rows(
    common: tuple[CutCircuit, Model, sparse.csr_array], rows: FloatArray
) -> list[FloatArray]:
    plan, model, by_class = common
    return [_values(plan, model, row, by_class, Call()) for row in rows]


def _values(
    plan: CutCircuit, model: Model, row: FloatArray, by_class: sparse.csr_array, call: Call
) -> FloatArray:
    tensors = call.map(exact_tensor, [(own, row) for own in plan.fragments if own.num_rows])
    fragments = []
    for tomography in model.tomographies:
        runs = bool(tomography.num_bases)
        fragments.append(Leaf(next(tensors)[:, None] if runs else idle_tensor(tomography)))
        call.advance(runs)
    leaves = model.leaves(fragments, [cut.angle(row) for cut in plan.cuts])
    return by_class @ model.network.values(leaves, mapper=call.map)[:, 0]
