"""Runtime's ``resilience`` options, as far as they apply to fragments."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from .errors import InputError

_DEFAULT_FACTORS = (1.0, 3.0)
_MOST_FACTOR = 100
"""Far beyond any use. It keeps a slip of the finger from building a huge circuit."""


class Extrapolation(NamedTuple):
    """A polynomial of some degree through the tensors at some noise factors."""

    factors: tuple[float, ...]
    degree: int


def extrapolation(zne: Mapping[str, Any]) -> Extrapolation:
    """Read the group ``resilience.zne``."""
    if (amplifier := zne.get("amplifier")) not in (None, "gate_folding"):
        raise InputError(
            f"The option resilience.zne.amplifier must be 'gate_folding', not {amplifier!r}."
        )
    degree, factors = _degree(zne.get("extrapolator") or "linear"), zne.get("noise_factors")
    if factors is None or (isinstance(factors, str) and factors == "auto"):
        return Extrapolation((*_DEFAULT_FACTORS, *range(5, 2 * degree + 2, 2)), degree)
    given: list[Any] = list(factors) if hasattr(factors, "__iter__") else [None]
    if not all(isinstance(own, Real) and 1 <= float(own) <= _MOST_FACTOR for own in given):
        raise InputError(
            f"The option resilience.zne.noise_factors must be numbers from 1 to {_MOST_FACTOR}, "
            f"not {factors!r}."
        )
    if len(set(given)) <= degree:
        raise InputError(
            f"A polynomial of degree {degree} needs {degree + 1} different noise factors. Give "
            "more in resilience.zne.noise_factors."
        )
    return Extrapolation(tuple(sorted(set(map(float, given)))), degree)


def _degree(extrapolator: Any) -> int:
    """Of the first that is linear in the data. Runtime too takes the first that works."""
    for name in extrapolator if isinstance(extrapolator, list | tuple) else [extrapolator]:
        if found := re.fullmatch("linear|polynomial_degree_([1-7])", str(name)):
            return int(found[1] or 1)
    raise InputError(
        f"The option resilience.zne.extrapolator is {extrapolator!r}, but a tensor can only be "
        "extrapolated by 'linear' or 'polynomial_degree_k', with k from 1 to 7. Name one of those."
    )
