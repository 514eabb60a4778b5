"""``Average``: the mean of a user's function of a bit string, and the calls of that function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..common.arrays import BoolArray, FloatArray, distinct_rows
from ..errors import InputError
from ..plan.bit_layout import as_strings


@dataclass(frozen=True)
class Average:
    """The mean of a function of the bit string, as ``ClusterSampler.average`` returns it.

    Attributes:
        value: The estimate of the mean.
        std: The standard error of ``value``.
        metadata: A dict that describes the run. It has ``shots``, ``qpu_seconds`` and ``job_ids``
            for what was spent, and ``width``, ``num_cuts`` and ``num_fragments`` for the plan.
            ``precision_reached`` says whether ``target_precision`` was met. If it was not,
            ``shots_needed`` is about the shots that would meet it, and otherwise that is ``None``.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_cluster import ClusterSampler
        >>> circuit = QuantumCircuit(4)
        >>> _ = circuit.h(0)
        >>> _ = circuit.cx([0, 1, 2], [1, 2, 3])
        >>> sampler = ClusterSampler(max_qubits=2, options={"seed": 1})
        >>> average = sampler.average(circuit, lambda bits: bits == "1111", precision=0.01)
        >>> print(f"{average.value:.1f}")
        0.5
    """

    value: float
    std: float
    metadata: dict[str, Any]


def evaluate_on_strings(f: Callable[[str], float], bits: BoolArray) -> FloatArray:
    """Evaluate a user's function on many strings, calling it once for each distinct one.

    Args:
        f: The function, from a bit string to a number in [-1, 1].
        bits: The strings, with axes (string, bit) and bit 0 first.

    Returns:
        The value for each string.

    Raises:
        InputError: If ``f`` returns anything but a number in [-1, 1].
    """
    first, inverse = distinct_rows(bits)
    values: list[float] = []
    for string in as_strings(bits[first]):
        value: Any = f(string)
        if not isinstance(value, Real | np.bool_) or not abs(float(value)) <= 1 + 1e-12:
            raise InputError(
                f"f({string!r}) is {value!r}, and it must be a number in [-1, 1]. Divide f by its "
                "largest size, and multiply the result by that."
            )
        values.append(float(value))
    return np.array(values)[inverse]
