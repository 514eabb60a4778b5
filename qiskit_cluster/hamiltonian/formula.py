"""The nested product formula, and its step counts.

With ``H = A + B`` for the terms inside and between parties, the outer formula alternates ``A``
with the layers of ``B``, and an inner formula in each party stands in for ``exp(-i A s)``. Only the
outer steps have cuts, and their number follows the commutators of ``B``, which are small.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from .parties import Parties, party_numbers
from .paulis import CommutingTerms, PauliTerm, commuting_layers
from .suzuki import error_constant, exponentials

MAX_ROTATIONS = 500_000
_STAGES_OF_ORDER_4 = 5


@dataclass(frozen=True)
class Split:
    """A Hamiltonian sorted by party.

    Attributes:
        inside: The commuting layers of each party, on the party's own numbering of its qubits.
        outer: All of ``A``, and then the commuting layers of ``B``.
    """

    parties: Parties
    inside: list[tuple[CommutingTerms, ...]]
    outer: tuple[CommutingTerms, ...]

    @classmethod
    def of(cls, terms: Sequence[PauliTerm], parties: Parties) -> Split:
        party_of = party_numbers(parties)
        position = {qubit: index for party in parties for index, qubit in enumerate(party)}
        local: list[list[PauliTerm]] = [[] for _ in parties]
        within, between = [], []
        for term in terms:
            touched = {party_of[qubit] for qubit in term.qubits}
            if len(touched) > 2:
                raise InputError(
                    f"The term {term.letters} on the qubits {list(term.qubits)} spans "
                    f"{len(touched)} parties, and a cut joins two. Choose parties that split it "
                    "at most in two."
                )
            if len(touched) == 2:
                between.append(term)
            else:
                within.append(term)
                renumbered = tuple(position[qubit] for qubit in term.qubits)
                local[touched.pop()].append(term._replace(qubits=renumbered))
        inside = [tuple(commuting_layers(t, len(p))) for t, p in zip(local, parties, strict=True)]
        return cls(parties, inside, (tuple(within), *commuting_layers(between, len(party_of))))

    @property
    def coupling(self) -> float:
        """The paper's h."""
        return sum(abs(term.weight) for layer in self.outer[1:] for term in layer)

    def outer_constant(self, order: int) -> float:
        return error_constant(self.outer, sum(map(len, self.parties)), order)

    def inner_constant(self, order: int) -> float:
        pairs = Counter(zip(self.inside, map(len, self.parties), strict=True))
        return sum(count * error_constant(*pair, order) for pair, count in pairs.items())


@dataclass(frozen=True)
class Formula:
    """A nested product formula for one time.

    Attributes:
        inner_steps: For each outer step. A part of a step gets its share, rounded up.
        error: A bound on the distance from ``exp(-i H t)``, in the spectral norm.
    """

    time: float
    order: int
    steps: int
    inner_order: int
    inner_steps: int
    error: float


def share(inner_steps: int, duration: float) -> int:
    """The inner steps for a duration that is given in outer steps."""
    return max(math.ceil(inner_steps * abs(duration) - 1e-9), 1)


def choose_formula(
    split: Split,
    time: float,
    budget: float,
    order: int | None,
    steps: int | None,
    inner_steps: int | None,
) -> Formula:
    """The formula with the fewest steps whose error is within a budget.

    Half of the budget goes to the outer formula, and all that it leaves to the inner one. With
    ``steps`` given, the inner formula may always err as much as the outer one.
    """
    outer = order or 2
    if not time or not any(split.outer):
        return Formula(time, outer, 0, outer, 0, 0.0)
    size = sum(map(len, split.outer))
    whole = _step_error(split.outer_constant(outer), time, outer)
    steps = _checked(steps or _needed(whole, budget / 2, outer), size, time)
    error = whole / steps**outer
    allowed = max(budget - error, error)
    durations = [abs(a) for layer, a in exponentials(len(split.outer), outer, steps) if not layer]

    def inner_errors(inner: int) -> list[float]:
        constant = split.inner_constant(inner)
        return [_step_error(constant, a * time / steps, inner) for a in durations]

    def needed(inner: int) -> float:
        errors = zip(inner_errors(inner), durations, strict=True)
        return _needed(sum(e / a**inner for e, a in errors), allowed, inner)

    inner, count = outer, inner_steps or needed(outer)
    may_gain = not order and not inner_steps and count > _STAGES_OF_ORDER_4
    if may_gain and _STAGES_OF_ORDER_4 * math.ceil(min(fewer := needed(4), MAX_ROTATIONS)) < count:
        inner, count = 4, fewer
    stages = _STAGES_OF_ORDER_4 if inner == 4 else 1
    inner_steps = _checked(count, size * stages * sum(durations), time)
    errors = zip(inner_errors(inner), durations, strict=True)
    error += sum(e / share(inner_steps, a) ** inner for e, a in errors)
    return Formula(time, outer, steps, inner, inner_steps, error)


def _step_error(constant: float, length: float, order: int) -> float:
    # Unlike a power, a product of floats overflows to infinity without raising.
    return math.prod([constant, *[abs(length)] * (order + 1)])


def _needed(error: float, allowed: float, order: int) -> float:
    """The steps that bring the error of a single step down to what is allowed."""
    if error <= allowed:
        return 1
    if not allowed:
        raise InputError(
            "With precision=0 and no error from the outer steps, nothing says how many steps to "
            "take inside the parties. Set inner_steps, or ask for a precision above 0."
        )
    return (error / allowed) ** (1 / order)


def _checked(steps: float, rotations_per_step: float, time: float) -> int:
    if not steps * rotations_per_step <= MAX_ROTATIONS:
        raise InputError(
            f"The product formula for the time {time:g} takes more than {MAX_ROTATIONS:,} "
            "rotations. Shorten the time, ask for less precision, use a higher order, or set "
            "steps and inner_steps yourself. Nothing was submitted."
        )
    return math.ceil(steps)
