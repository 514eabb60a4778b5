"""The options of the primitives."""

from __future__ import annotations

import copy
import dataclasses
import difflib
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .common.checks import is_count, is_precision
from .errors import InputError
from .resilience import Extrapolation, extrapolation

_RUNTIME_GROUPS = {
    "twirling": (
        "enable_gates",
        "enable_measure",
        "group",
        "num_randomizations",
        "shots_per_randomization",
        "strategy",
    ),
    "dynamical_decoupling": (
        "enable",
        "sequence_type",
        "extra_slack_distribution",
        "scheduling_method",
        "skip_reset_qubits",
    ),
    "environment": ("job_tags", "log_level", "private"),
}
_GROUPS = _RUNTIME_GROUPS | {
    "resilience": ("measure_mitigation", "zne_mitigation", "zne"),
    "resilience.zne": ("noise_factors", "extrapolator", "amplifier"),
}
_NO_PEC = "Probabilistic error cancellation is not offered; set resilience_level=2 for ZNE."
_REFUSED = {
    "resilience.pec_mitigation": _NO_PEC,
    "resilience.pec": _NO_PEC,
    "resilience.layer_noise_model": _NO_PEC,
    "resilience.layer_noise_learning": _NO_PEC,
    "resilience.measure_noise_learning": "Readout is calibrated in each round, as far as needed.",
    "resilience.zne.extrapolated_noise_factors": "Only the value at zero noise is estimated.",
    "seed_estimator": "Set seed instead.",
    "simulator": "Set seed instead, or pass it on as sampler={'simulator': ...}.",
    "execution": "Pass it on to Runtime's Sampler as sampler={'execution': ...}.",
    "experimental": "Pass it on to Runtime's Sampler as sampler={'experimental': ...}.",
}


class _UnknownOption(InputError, AttributeError):
    """Also an ``AttributeError``, as ``hasattr`` and ``copy`` expect."""


def _unknown(name: str, known: Collection[str], prefix: str = "") -> InputError:
    if (whole := f"{prefix}{name}") in _REFUSED:
        return _UnknownOption(f"The option {whole!r} is not supported. {_REFUSED[whole]}")
    nearest = difflib.get_close_matches(str(name), known, 1, 0.5)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The options are {', '.join(known)}."
    return _UnknownOption(f"There is no option '{prefix}{name}'. {hint}")


def _as_dict(value: Any, name: str) -> dict[str, Any]:
    """The options that were set, from a mapping or from one of Runtime's options objects."""
    if isinstance(value, OptionGroup):
        return dict(value.given)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(exclude_defaults=True)
    if isinstance(value, ClusterOptions):
        return dict(vars(value))
    if dataclasses.is_dataclass(value):
        items = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        items = {k: _as_dict(v, k) if dataclasses.is_dataclass(v) else v for k, v in items.items()}
        return {k: v for k, v in items.items() if k[0] != "_" and repr(v) not in ("Unset", "{}")}
    raise InputError(f"{name} must be a dict or an options object, not {value!r}.")


class OptionGroup:
    """A group of Runtime's options, such as ``twirling``. Those that are not set read ``None``."""

    name: str
    given: dict[str, Any]

    def __init__(self, name: str, values: Any) -> None:
        vars(self).update(name=name, given={})
        self.update(**_as_dict(values, name))

    def __getattr__(self, key: str) -> Any:
        name = vars(self).get("name", "")
        if key not in _GROUPS.get(name, ()):
            raise _unknown(key, _GROUPS.get(name, ()), f"{name}.")
        if (inner := f"{name}.{key}") in _GROUPS:
            return self.given.setdefault(key, OptionGroup(inner, {}))
        return self.given.get(key)

    def __setattr__(self, key: str, value: Any) -> None:
        if (self.name, key, value is False) == ("resilience", "pec_mitigation", True):
            return
        if isinstance(held := self.__getattr__(key), OptionGroup):
            value = OptionGroup(held.name, value or {})
        elif self.name == "resilience" and not isinstance(value, bool | None):
            raise InputError(f"The option resilience.{key} must be True or False, not {value!r}.")
        self.given[key] = copy.copy(value)

    def __eq__(self, other: object) -> bool:
        return self.given == (other.given if isinstance(other, OptionGroup) else other)

    def __repr__(self) -> str:
        return repr(self.given)

    def update(self, **values: Any) -> None:
        for key, value in values.items():
            if f"{self.name}.{key}" in _GROUPS:
                getattr(self, key).update(**_as_dict(value or {}, key))
            else:
                setattr(self, key, value)


_Check = tuple[Callable[[Any], bool], str]
_FLAG: _Check = (lambda x: isinstance(x, bool), "True or False")
_COUNT: _Check = (is_count, "a whole number above 0")
_SHOTS: _Check = (lambda x: is_count(x) and x <= 10**15, "a whole number from 1 to 10**15")
_CHECKS: dict[str, _Check] = {
    "seed": (lambda x: is_count(x, 0), "a whole number, 0 or more"),
    "default_precision": (is_precision, "0, or a number from 1e-30 to 1e30"),
    "default_shots": _COUNT,
    "max_shots": _SHOTS,
    "max_total_shots": _SHOTS,
    "max_bias": (
        lambda x: not isinstance(x, bool) and (is_precision(x) or x == math.inf),
        "0, a number from 1e-30 to 1e30, or math.inf",
    ),
    "light_cone": _FLAG,
    "reuse_qubits": (lambda x: isinstance(x, bool) or x == "auto", "True, False or 'auto'"),
    "mid_circuit_measurement": _FLAG,
    "adaptive": _FLAG,
    "confidence": (lambda x: is_precision(x) and 0 < x < 1, "a number between 0 and 1"),
    "resilience_level": (lambda x: x in (0, 1, 2), "0, 1 for readout mitigation, or 2 for ZNE too"),
    "cut_long_range": _FLAG,
    "initial_layout": (
        lambda x: isinstance(x, Sequence | np.ndarray) and all(is_count(one, 0) for one in x),
        "a list with the device's qubit for each of the circuit's",
    ),
    "shots_per_circuit": (
        lambda x: (
            isinstance(x, list | tuple) and len(x) == 2 and all(map(is_count, x)) and x[0] <= x[1]
        ),
        "a pair of whole numbers (least, most), with 1 <= least <= most",
    ),
    "progress": _FLAG,
    "checkpoint": (lambda x: isinstance(x, str | os.PathLike) and x != "", "the path of a file"),
    "lost_jobs": (
        lambda x: isinstance(x, list | tuple) and all(isinstance(one, str) for one in x),
        "a list of job ids",
    ),
    "executor": (lambda x: isinstance(x, Executor), "an Executor, such as client.get_executor()"),
    "max_execution_time": _COUNT,
}


@dataclass(kw_only=True, init=False)
class ClusterOptions:
    """Options of ``ClusterEstimator`` and ``ClusterSampler``; docs/interface.md describes each.

    Every assignment is checked, and an unknown name is an error that suggests the nearest one.
    """

    seed: int | None = None
    default_precision: float | None = None
    default_shots: int | None = None
    max_shots: int = 2_000_000
    max_total_shots: int | None = None
    max_bias: float | None = None
    light_cone: bool = True
    reuse_qubits: bool | Literal["auto"] = "auto"
    mid_circuit_measurement: bool = True
    adaptive: bool = True
    confidence: float | None = None
    resilience_level: int | None = None
    resilience: Any = field(default_factory=dict)
    cut_long_range: bool = False
    initial_layout: Sequence[int] | None = None
    shots_per_circuit: tuple[int, int] | None = None
    progress: bool | None = None
    checkpoint: str | os.PathLike[str] | None = None
    lost_jobs: Sequence[str] = ()
    executor: Executor | None = None
    max_execution_time: int | None = None
    twirling: Any = field(default_factory=dict)
    dynamical_decoupling: Any = field(default_factory=dict)
    environment: Any = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)

    def __init__(self, **values: Any) -> None:
        for name in (*_RUNTIME_GROUPS, "resilience", "sampler"):
            setattr(self, name, {})
        self.update(**values)

    def __getattr__(self, name: str) -> Any:
        raise _unknown(name, self.__dataclass_fields__)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            raise _unknown(name, self.__dataclass_fields__)
        if name in _GROUPS:
            value = OptionGroup(name, value or {})
        elif name == "sampler":
            value = copy.deepcopy(_as_dict(value or {}, name))
        elif value is not None or getattr(ClusterOptions, name) is not None:
            if _CHECKS[name] is _SHOTS and isinstance(value, float) and value.is_integer():
                value = int(value)
            if not _CHECKS[name][0](value):
                raise InputError(f"The option {name} must be {_CHECKS[name][1]}, not {value!r}.")
            if name == "initial_layout":
                value = [int(qubit) for qubit in value]
            elif name == "shots_per_circuit":
                value = (int(value[0]), int(value[1]))
        super().__setattr__(name, value)

    def update(self, **values: Any) -> None:
        """Set several options. A group such as ``twirling`` keeps what is not mentioned."""
        for name, value in values.items():
            if name in _GROUPS:
                getattr(self, name).update(**_as_dict(value or {}, name))
            else:
                setattr(self, name, value)


def as_options(value: Any) -> ClusterOptions:
    """A new options object with the given content."""
    given = {} if value is None else _as_dict(value, "options")
    return ClusterOptions(**{str(name): item for name, item in given.items()})


def is_set(options: ClusterOptions, name: str) -> bool:
    """Whether the user gave an option, even if as its default."""
    return name in vars(options)


def mitigation(options: ClusterOptions, by_default: bool) -> tuple[bool, Extrapolation | None]:
    """Whether readout errors are undone, and how noise is extrapolated if it is."""
    level, group = options.resilience_level, options.resilience
    level = int(by_default) if level is None else level
    readout = level > 0 if group.measure_mitigation is None else group.measure_mitigation
    zne = level > 1 if group.zne_mitigation is None else group.zne_mitigation
    checked = extrapolation(group.zne.given)
    return readout, checked if zne else None


def runtime_options(options: ClusterOptions) -> dict[str, Any]:
    """All that is meant for Runtime's Sampler."""
    passed = copy.deepcopy(options.sampler)
    for name in _RUNTIME_GROUPS:
        if given := {k: v for k, v in getattr(options, name).given.items() if v is not None}:
            passed[name] = _as_dict(passed.get(name, {}), f"sampler.{name}") | given
    if options.max_execution_time is not None:
        passed["max_execution_time"] = options.max_execution_time
    return passed
