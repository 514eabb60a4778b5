"""Format results for people and as JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def as_json(result: Mapping[str, Any]) -> str:
    """Format a result as strict JSON, which has null in place of NaN and infinity."""
    return json.dumps(_to_builtin(result), allow_nan=False)


def as_text(entries: Iterable[tuple[str, str]], metadata: Mapping[str, Any]) -> str:
    """Format a result as two tables: its entries, and below them its metadata.

    Args:
        entries: A label and a formatted value for each line, such as a bit string and its count.
        metadata: The result's metadata. Items that are empty, None or not finite are left out.
    """
    details = [
        (key, _format_value(value))
        for key, value in _to_builtin(metadata).items()
        if value not in (None, [], {})
    ]
    return f"{_table(list(entries))}\n\n{_table(details)}"


def _table(entries: list[tuple[str, str]]) -> str:
    """Align labels and their values in two columns."""
    width = max((len(label) for label, _ in entries), default=0)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in entries)


def _format_value(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_format_value, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _to_builtin(value: Any) -> Any:
    """Convert a nested value to the types of JSON, with None in place of NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _to_builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_builtin(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
