"""What ``correlation`` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.primitives import PubResult

from .formula import Formula
from .parties import Parties


@dataclass(frozen=True, eq=False)
class Correlation:
    """A correlation function. For many times, all up to ``num_cuts`` are arrays in their shape.

    Attributes:
        value: The estimate.
        std: Its standard error, from the shots and from drawing the components of mixtures.
        trotter_bound: A rigorous bound on the bias that the product formula leaves in ``value``.
        steps: The outer steps, which hold the cuts.
        inner_steps: The steps inside the parties, for each outer step.
        inner_order: The order of the formula inside the parties.
        shots: All that were spent on this time.
        num_cuts: The cut gates of the circuit.
        order: The order of the outer formula.
        width: The qubits of the widest fragment that was run.
        parties: As given, or as found.
        precision_reached: False if ``max_shots`` stopped the run for any time.
        bias_bound: On what windows left out, if any were taken.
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


def collect(
    results: Sequence[PubResult],
    chances: Sequence[float],
    formulas: Sequence[Formula],
    bounds: Sequence[float],
    parties: Parties,
    shape: tuple[int, ...],
) -> Correlation:
    """Combine the results, which run by time and then by branch of the initial state."""

    def table(values: Sequence[Any]) -> np.ndarray:
        return np.reshape(values, (len(formulas), len(chances)))

    def shaped(values: Any) -> Any:
        array = np.array(values).reshape(shape)
        array.flags.writeable = False
        return array if shape else array.item()

    metadata = [result.metadata for result in results]
    return Correlation(
        value=shaped(table([result.data.evs for result in results]) @ chances),
        std=shaped(
            np.linalg.norm(table([result.data.stds for result in results]) * chances, axis=1)
        ),
        trotter_bound=shaped(bounds),
        steps=shaped([formula.steps for formula in formulas]),
        inner_steps=shaped([formula.inner_steps for formula in formulas]),
        inner_order=shaped([formula.inner_order for formula in formulas]),
        shots=shaped(table([data["shots"] for data in metadata]).sum(axis=1)),
        num_cuts=shaped(table([data["num_cuts"] for data in metadata]).max(axis=1)),
        order=formulas[0].order,
        width=max(data["width"] for data in metadata),
        parties=parties,
        precision_reached=all(data["precision_reached"] for data in metadata),
        bias_bound=shaped(table([data["bias_bound"] for data in metadata]) @ chances),
    )
