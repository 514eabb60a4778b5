"""Format results for people and as JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def as_json(result: Mapping[str, Any]) -> str:
    """Format a result as strict JSON, which has null in place of NaN and infinity."""
    return json.dumps(_builtin(result), allow_nan=False)


def as_text(rows: Iterable[tuple[str, str]], metadata: Mapping[str, Any]) -> str:
    """Format a result's rows and, below them, the metadata that has a value."""
    details = [
        (key, _word(value))
        for key, value in _builtin(metadata).items()
        if value not in (None, [], {})
    ]
    return f"{_table(list(rows))}\n\n{_table(details)}"


def _table(rows: list[tuple[str, str]]) -> str:
    width = max((len(label) for label, _ in rows), default=0)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def _word(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_word, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _builtin(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_builtin(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
