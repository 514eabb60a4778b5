"""Estimate a circuit's unrolled size without unrolling it, which could take exponential time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from ...common import limits
from ...common.progress import tick
from ...errors import InputError
from .definitions import check_depth, operation_of, plain_definition


def check_size(gates: int) -> None:
    """Refuse a circuit that unrolls to more gates than the limit."""
    if gates > limits.GATES:
        raise InputError(
            f"The circuit unrolls to more than {limits.GATES:,} gates, which is the limit. Use "
            "fewer repetitions or a shallower synthesis."
        )


def estimate_size(sources: Iterable[Any]) -> int:
    """Count some instructions or DAG nodes, together with all that is nested in them."""
    # The operation is kept too, so that the ids in its key are not given to other objects.
    sizes: dict[Hashable, tuple[int, Any]] = {}

    def count(sources: Iterable[Any], depth: int) -> int:
        """Count the instructions at one depth of nesting and below it."""
        check_depth(depth)
        total = 0
        for source in sources:
            if source.is_standard_gate():
                total += 1
            elif source.is_control_flow():
                operation = operation_of(source)
                repeats = len(operation.params[0]) if source.name == "for_loop" else 1
                block_sizes = (count(block.data, depth + 1) + 1 for block in operation.blocks)
                total += repeats * sum(block_sizes)
            else:
                operation = operation_of(source)
                key = _definition_key(operation)
                if key not in sizes:
                    tick()
                    body = plain_definition(operation)
                    body_size = 0 if body is None else count(body.data, depth + 1)
                    sizes[key] = 1 + body_size, operation
                total += sizes[key][0]
        return total

    return count(sources, 0)


def _definition_key(operation: Any) -> Hashable:
    """Return a key shared by operations that are defined from the same objects, at any angles."""
    attributes = getattr(operation, "__dict__", {})
    contents = [value for name, value in attributes.items() if name != "_params"]
    contents += [
        value for value in getattr(operation, "params", ()) if not isinstance(value, float)
    ]
    return type(operation), *map(_identity, contents)


def _identity(value: Any) -> Hashable:
    """Return a key that identifies an object without looking through its contents."""
    if isinstance(value, tuple) and value:
        # Each use of an OpenQASM gate has its own tuple of the same statements.
        return len(value), id(value[0]), id(value[-1])
    return (value,) if isinstance(value, str | int) else id(value)
