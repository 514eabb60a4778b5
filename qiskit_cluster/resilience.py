"""Read Runtime's options for zero-noise extrapolation, as far as they apply to fragments."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .common.arrays import FloatArray
from .errors import InputError

_DEFAULT_FACTORS = (1.0, 3.0)
"""The noise factors for a linear fit. Each further degree adds the next odd number."""
_MAX_FACTOR = 100
"""The largest noise factor. It is far beyond any use, and keeps a typo from building a huge
circuit."""


class Extrapolation(NamedTuple):
    """How to extrapolate to zero noise: by a polynomial through the tensors at some noise factors.

    Attributes:
        factors: The distinct noise factors, in rising order.
        degree: The degree of the polynomial.
    """

    factors: tuple[float, ...]
    degree: int


def read_extrapolation(zne: Mapping[str, Any]) -> Extrapolation:
    """Check the options in the group ``resilience.zne``, and return what they ask for.

    Raises:
        InputError: If the amplifier or the extrapolator is not supported, or the noise factors are
            out of range or too few for the degree.
    """
    amplifier = zne.get("amplifier")
    if amplifier not in (None, "gate_folding"):
        raise InputError(
            f"The option resilience.zne.amplifier must be 'gate_folding', not {amplifier!r}."
        )
    degree = _read_degree(zne.get("extrapolator") or "linear")
    factors = zne.get("noise_factors")
    if factors is None or (isinstance(factors, str) and factors == "auto"):
        return Extrapolation((*_DEFAULT_FACTORS, *range(5, 2 * degree + 2, 2)), degree)
    factor_list: list[Any] = list(factors) if hasattr(factors, "__iter__") else [None]
    if not all(
        isinstance(factor, Real) and 1 <= float(factor) <= _MAX_FACTOR for factor in factor_list
    ):
        raise InputError(
            f"The option resilience.zne.noise_factors must be numbers from 1 to {_MAX_FACTOR}, "
            f"not {factors!r}."
        )
    if len(set(factor_list)) <= degree:
        raise InputError(
            f"A polynomial of degree {degree} needs {degree + 1} different noise factors. Give "
            "more in resilience.zne.noise_factors."
        )
    return Extrapolation(tuple(sorted(set(map(float, factor_list)))), degree)


def _read_degree(extrapolator: Any) -> int:
    """Return the degree of the first extrapolator named that is linear in the data.

    The option is one name or a list of them. Runtime too takes the first that works.
    """
    for name in extrapolator if isinstance(extrapolator, list | tuple) else [extrapolator]:
        match = re.fullmatch("linear|polynomial_degree_([1-7])", str(name))
        if match:
            return int(match[1] or 1)
    raise InputError(
        f"The option resilience.zne.extrapolator is {extrapolator!r}, but a tensor can only be "
        "extrapolated by 'linear' or 'polynomial_degree_k', with k from 1 to 7. Name one of those."
    )


def zero_noise_weights(factors: Sequence[float], degree: int) -> FloatArray:
    """Return the w for which ``sum(w y)`` is the value at 0 of the least-squares polynomial of y.

    The weights add up to 1, and are 3/2 and -1/2 for a line through the factors 1 and 3.

    Args:
        factors: The noise factor at which each y is measured.
        degree: The degree of the polynomial. It is lowered if too few of the factors differ, as
            happens on a fragment with few gates.
    """
    degree = min(degree, len(set(factors)) - 1)
    return np.linalg.pinv(np.vander(factors, degree + 1, increasing=True))[0]
