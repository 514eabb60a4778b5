"""Which kind of cut an instruction asks for."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from .gate import GATE
from .joint import CLOSING, MEMBER
from .kind import CutKind, Form
from .tied import TIED
from .wire import WIRE

KINDS: list[CutKind] = [WIRE, GATE]
FORMS: list[Form] = [TIED, MEMBER, CLOSING]
"""The other ways in which the planner may run a gate cut."""

_SUFFIX = "(_[0-9a-f-]+)*"
"""Exporters add one, to tell definitions that share a name apart."""


class Mark(NamedTuple):
    """A request to cut.

    Attributes:
        number: Tells the marks of a circuit apart. The rotations of one cut gate share it.
        by_hand: Whether it came with the circuit, or else from the planner.
        side: For the planner's cut of a wire, which qubit of the next operation that is.
    """

    kind: CutKind
    number: int
    by_hand: bool = True
    side: int = 0


def marked_kind(operation: Any) -> CutKind | None:
    """Go by name and definition, since QPY gives marks back as plain instructions."""
    for kind in KINDS:
        if re.fullmatch(kind.name + _SUFFIX, operation.name) and not operation.num_clbits:
            body, width = getattr(operation, "definition", None), operation.num_qubits
            if body is not None and (
                width == 1 and not body.data if kind.splits_wire else width >= 2
            ):
                return kind
    return None
