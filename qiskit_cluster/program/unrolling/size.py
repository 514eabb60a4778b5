"""Estimate a circuit's unrolled size without unrolling it, which could take exponential time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from ...common import limits
from ...common.progress import tick
from ...errors import InputError
from .definitions import check_depth, operation_of, plain_definition


def check_size(gates: int) -> None:
    if gates > limits.GATES:
        raise InputError(
            f"The circuit unrolls to more than {limits.GATES:,} gates, which is the limit. Use "
            "fewer repetitions or a shallower synthesis."
        )


def estimate_size(sources: Iterable[Any]) -> int:
    """The number of instructions at all levels of some instructions or DAG nodes."""
    # The operation is kept too, so that the ids in its key are not given to other objects.
    known: dict[Hashable, tuple[int, Any]] = {}

    def count(sources: Iterable[Any], depth: int) -> int:
        check_depth(depth)
        total = 0
        for source in sources:
            if source.is_standard_gate():
                total += 1
            elif source.is_control_flow():
                operation = operation_of(source)
                repeats = len(operation.params[0]) if source.name == "for_loop" else 1
                total += repeats * sum(count(b.data, depth + 1) + 1 for b in operation.blocks)
            else:
                key = _recipe(operation := operation_of(source))
                if key not in known:
                    tick()
                    body = plain_definition(operation)
                    known[key] = 1 + (0 if body is None else count(body.data, depth + 1)), operation
                total += known[key][0]
        return total

    return count(sources, 0)


def _recipe(operation: Any) -> Hashable:
    """Equal for operations whose definitions come from the same objects, whatever the angles."""
    held = [v for name, v in getattr(operation, "__dict__", {}).items() if name != "_params"]
    held += [v for v in getattr(operation, "params", ()) if not isinstance(v, float)]
    return type(operation), *map(_identity, held)


def _identity(value: Any) -> Hashable:
    if isinstance(value, tuple) and value:
        # Each use of an OpenQASM gate has its own tuple of the same statements.
        return len(value), id(value[0]), id(value[-1])
    return (value,) if isinstance(value, str | int) else id(value)
