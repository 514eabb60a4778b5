"""Requests to cut, and how to recognise the instructions that make them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from .gate import GATE
from .joint import CLOSING, MEMBER
from .kind import CutForm, CutKind
from .tied import TIED
from .wire import WIRE

KINDS: list[CutKind] = [WIRE, GATE]
"""The kinds of cut that an instruction can mark."""
FORMS: list[CutForm] = [TIED, MEMBER, CLOSING]
"""The other ways in which the planner may run a gate cut."""

_SUFFIX = "(_[0-9a-f-]+)*"
"""The pattern of what exporters add to a name, to tell definitions that share it apart."""


class Mark(NamedTuple):
    """A request to cut.

    Attributes:
        kind: The kind of cut.
        number: The number that tells a circuit's marks apart. The rotations of one cut gate share
            it.
        by_hand: Whether the mark came with the circuit, rather than from the planner.
        side: For the planner's cut of a wire, which qubit of the next operation is on that wire.
            On a gate, 1 means that the planner cuts it to save routing.
    """

    kind: CutKind
    number: int
    by_hand: bool = True
    side: int = 0


def marked_kind(operation: Any) -> CutKind | None:
    """Return the kind of cut that an instruction marks, or ``None`` if it is not a mark.

    This goes by name and definition, since QPY gives marks back as plain instructions.
    """
    for kind in KINDS:
        if not re.fullmatch(kind.name + _SUFFIX, operation.name) or operation.num_clbits:
            continue
        body = getattr(operation, "definition", None)
        if body is None:
            continue
        width = operation.num_qubits
        has_shape = (width == 1 and not body.data) if kind.splits_wire else width >= 2
        if has_shape:
            return kind
    return None
