"""Exact values: each fragment's tensor from the built-in simulator, then one contraction."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import sparse

from ..common.arrays import FloatArray
from ..execution.call import Call
from ..execution.simulator.exact import exact_tensor
from ..plan.plan import Plan
from ..reconstruction.model import Model, idle_tensor
from ..reconstruction.network import Leaf

_ROWS_AT_ONCE = 64


def exact_values(
    plan: Plan, model: Model, angles: FloatArray, coefficients: sparse.csr_array, call: Call
) -> Iterator[FloatArray]:
    """The value of each observable, for one row of angles after another."""
    by_class = model.by_class(coefficients)
    running = [fragment for fragment in plan.fragments if fragment.num_rows]
    call.expect(len(angles) * len(running))
    for start in range(0, len(angles), _ROWS_AT_ONCE):
        rows = angles[start : start + _ROWS_AT_ONCE]
        tensors = call.map(exact_tensor, [(fragment, row) for row in rows for fragment in running])
        for row in rows:
            fragments = []
            for tomography in model.tomographies:
                runs = bool(tomography.num_bases)
                fragments.append(Leaf(next(tensors)[:, None] if runs else idle_tensor(tomography)))
                call.advance(runs)
            leaves = model.leaves(fragments, [cut.angle(row) for cut in plan.cuts])
            yield by_class @ model.network.values(leaves, mapper=call.map)[:, 0]
