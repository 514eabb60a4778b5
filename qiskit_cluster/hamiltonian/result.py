"""``Correlation``: the result of ``correlation``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from .formula import ProductFormula
from .parties import Parties


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation function at one time or many, as ``correlation`` returns it.

    ``order``, ``width``, ``parties`` and ``precision_reached`` hold for all the times. Each other
    attribute is a number for one time, and a read-only array in the shape of ``time`` for many.

    Attributes:
        value: The estimate of the correlation function.
        std: The standard error of ``value``, from the shots and from drawing the components of
            mixtures.
        trotter_bound: A rigorous bound on the bias that the product formula leaves in ``value``.
        steps: The number of outer steps, which hold the cuts.
        inner_steps: The number of steps inside the parties, for each outer step.
        inner_order: The order of the formula inside the parties.
        shots: The number of shots that were spent on the time.
        num_cuts: The number of cuts in the plan that ran.
        order: The order of the outer formula.
        width: The number of qubits of the widest fragment that was run.
        parties: The qubits of each party, as they were given or found.
        precision_reached: Whether the precision was reached at every time. It is false if a limit
            such as ``max_shots`` stopped the run.
        bias_bound: A bound on the bias from the gates that windows left out, or 0 without windows.
    """

    value: Any
    std: Any
    trotter_bound: Any
    steps: Any
    inner_steps: Any
    inner_order: Any
    shots: Any
    num_cuts: Any
    order: int
    width: int
    parties: Parties
    precision_reached: bool
    bias_bound: Any


def combine_results(
    results: Sequence[PubResult],
    probabilities: Sequence[float],
    formulas: Sequence[ProductFormula],
    trotter_bounds: Sequence[float],
    parties: Parties,
    shape: tuple[int, ...],
) -> Correlation:
    """Combine the estimator's results over the branches of the initial state, for each time.

    Args:
        results: The result of each PUB, ordered by time and then by branch.
        probabilities: The probability of each branch.
        formulas: The formula for each time.
        trotter_bounds: The bound on the formula's bias for each time.
        parties: The qubits of each party.
        shape: The shape in which the user gave the times.
    """

    def table(values: Sequence[Any]) -> np.ndarray:
        """Arrange a value for each PUB with axes (time, branch)."""
        return np.reshape(values, (len(formulas), len(probabilities)))

    def shaped(values: Any) -> Any:
        """Return a value for each time as a read-only array, or as a number for one time."""
        array = np.array(values).reshape(shape)
        array.flags.writeable = False
        return array if shape else array.item()

    metadata = [result.metadata for result in results]
    return Correlation(
        value=shaped(table([result.data.evs for result in results]) @ probabilities),
        std=shaped(
            np.linalg.norm(table([result.data.stds for result in results]) * probabilities, axis=1)
        ),
        trotter_bound=shaped(trotter_bounds),
        steps=shaped([formula.steps for formula in formulas]),
        inner_steps=shaped([formula.inner_steps for formula in formulas]),
        inner_order=shaped([formula.inner_order for formula in formulas]),
        shots=shaped(table([data["shots"] for data in metadata]).sum(axis=1)),
        num_cuts=shaped(table([data["num_cuts"] for data in metadata]).max(axis=1)),
        order=formulas[0].order,
        width=max(data["width"] for data in metadata),
        parties=parties,
        precision_reached=all(data["precision_reached"] for data in metadata),
        bias_bound=shaped(table([data["bias_bound"] for data in metadata]) @ probabilities),
    )
