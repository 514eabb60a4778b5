"""The mean of a user's function of a bit string."""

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
    """The result of ``ClusterSampler.average``."""

    value: float
    std: float
    metadata: dict[str, Any]


def apply_function(f: Callable[[str], float], bits: BoolArray) -> FloatArray:
    """The function on each row of bits, called once for each distinct string."""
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
