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
from .unrolling.tabulated import ParameterTable


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit with runs merged, swaps turned into relabellings and final measurements removed.

    A *site* is something that can be read at the end: a wire, or ``num_wires`` plus the number of
    a classical bit. Each measurement writes a new bit, so reusing a clbit does not force two
    measurements into one fragment.

    Attributes:
        ops: The operations, in the order in which they run.
        num_wires: The number of wires, which follow the qubits' states through swaps.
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
        """A digest of the program's content, without the expressions in its slots."""
        return digest(digest_ops(self.ops), self.num_wires, self.outputs, self.measured)

    def on_sites(self, term: Term) -> Term:
        """Translate a term on the circuit's qubits to the program's sites, naming each site once.

        Args:
            term: Pairs of a qubit and its letter. ``~c`` stands for the measured clbit ``c``.
        """
        letters = {
            self.outputs[qubit] if qubit >= 0 else self.measured[~qubit]: letter
            for qubit, letter in term
        }
        return tuple(letters.items())

    def angles(self, table: ParameterTable) -> FloatArray:
        """Evaluate the unbound angles at a table's values, with axes (parameter set, slot)."""
        angles = np.empty((table.num_rows, len(self.expressions)))
        for slot, expression in enumerate(self.expressions):
            parameters = list(expression.parameters)
            parameter_sets = np.array([table.columns[parameter.name] for parameter in parameters]).T
            if expression.is_symbol():
                angles[:, slot] = parameter_sets[:, 0]
            else:
                angles[:, slot] = [
                    _evaluate(expression, dict(zip(parameters, values, strict=True)))
                    for values in parameter_sets.tolist()
                ]
        return angles


def _evaluate(expression: Any, values: dict[Any, float]) -> float:
    """Return the value of a parameter expression, or refuse it if that is not finite and real."""
    try:
        angle = complex(expression.bind_all(values))
    except (ArithmeticError, RuntimeError, ValueError):
        angle = complex(math.nan)
    if not math.isfinite(angle.real) or not abs(angle.imag) < 1e-12:
        binding = ", ".join(f"{parameter} = {value}" for parameter, value in values.items())
        raise InputError(
            f"The angle {expression} is not a finite real number at {binding}. Give other values."
        )
    return angle.real
