"""Checks of the numbers that users pass, for the public functions to share."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from . import limits


def is_count(value: Any, least: int = 1) -> bool:
    """Return whether a value is an integer, and not a bool, that is ``least`` or more."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def is_precision(value: Any) -> bool:
    """Return whether a value is 0, or a positive number within ``limits.MAGNITUDE`` either way."""
    return isinstance(value, Real) and (
        value == 0 or 1 / limits.MAGNITUDE <= float(value) <= limits.MAGNITUDE
    )


def check_count(name: str, value: Any) -> int:
    """Return the argument called ``name`` as an ``int``, or refuse it if it is not 1, 2, ..."""
    if not is_count(value):
        raise InputError(f"{name} must be a whole number above 0, not {value!r}.")
    return int(value)


def check_positive(name: str, value: Any) -> None:
    """Refuse the argument called ``name`` unless it is a positive number of a workable size."""
    if not is_precision(value) or value == 0:
        raise InputError(f"{name} must be a number from 1e-30 to 1e30, not {value!r}.")


def check_max_qubits(value: Any) -> int:
    """Return ``max_qubits`` as an ``int``, or refuse it if it is not a positive integer."""
    return check_count("max_qubits, the width of the widest fragment,", value)
