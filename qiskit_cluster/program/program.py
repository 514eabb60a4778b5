"""A circuit in the form that the planner works on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import FloatArray
from ..common.cache import digest
from ..errors import InputError
from .ops import Op, digest_ops
from .terms import Term
from .unrolling.tabulated import Table


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit with runs merged, swaps turned into relabellings and final measurements removed.

    A *site* is something that can be read at the end: a wire, or ``num_wires`` plus the number of
    a classical bit. Each measurement writes a bit of its own, so reusing a clbit ties nothing.

    Attributes:
        outputs: The wire on which each qubit ends.
        measured: The site that each written clbit ends up holding.
        expressions: The unbound angle in each slot.
    """

    ops: list[Op]
    num_wires: int
    outputs: tuple[int, ...]
    measured: dict[int, int]
    expressions: tuple[Any, ...]

    @cached_property
    def key(self) -> str:
        return digest(digest_ops(self.ops), self.num_wires, self.outputs, self.measured)

    def on_sites(self, term: Term) -> Term:
        """A term on qubits, with a measured clbit ``c`` as ``~c``, on sites that are named once."""
        sites = {self.outputs[q] if q >= 0 else self.measured[~q]: letter for q, letter in term}
        return tuple(sites.items())

    def angles(self, table: Table) -> FloatArray:
        """Evaluate the slots, with axes (row, slot)."""
        angles = np.empty((table.num_rows, len(self.expressions)))
        for slot, expression in enumerate(self.expressions):
            parameters = list(expression.parameters)
            given = np.array([table.columns[parameter.name] for parameter in parameters]).T
            if expression.is_symbol():
                angles[:, slot] = given[:, 0]
            else:
                rows = (dict(zip(parameters, row, strict=True)) for row in given.tolist())
                angles[:, slot] = [_evaluate(expression, row) for row in rows]
        return angles


def _evaluate(expression: Any, values: dict[Any, float]) -> float:
    try:
        angle = complex(expression.bind_all(values))
    except (ArithmeticError, RuntimeError, ValueError):
        angle = complex(math.nan)
    if not math.isfinite(angle.real) or not abs(angle.imag) < 1e-12:
        given = ", ".join(f"{parameter} = {value}" for parameter, value in values.items())
        raise InputError(
            f"The angle {expression} is not a finite real number at {given}. Give other values."
        )
    return angle.real
