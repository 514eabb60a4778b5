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
"""The size of a formula above which it is refused, before its circuit is built."""
_STAGES_OF_ORDER_4 = 5
"""The number of steps of order 2 that make up one of order 4."""


@dataclass(frozen=True)
class SplitHamiltonian:
    """A Hamiltonian split into ``A``, the terms inside parties, and ``B``, those between them.

    Attributes:
        parties: The qubits of each party.
        inner_layers: For each party, its terms in commuting layers, on the party's own numbering of
            its qubits.
        outer_layers: The layers of the outer formula. Layer 0 is all of ``A``, whose terms need not
            commute, and the others are the commuting layers of ``B``.
    """

    parties: Parties
    inner_layers: list[tuple[CommutingTerms, ...]]
    outer_layers: tuple[CommutingTerms, ...]

    @classmethod
    def from_terms(cls, terms: Sequence[PauliTerm], parties: Parties) -> SplitHamiltonian:
        """Sort the terms of a Hamiltonian by the parties that they touch.

        Raises:
            InputError: If a term touches more than two parties.
        """
        party_of = party_numbers(parties)
        position = {qubit: index for party in parties for index, qubit in enumerate(party)}
        terms_by_party: list[list[PauliTerm]] = [[] for _ in parties]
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
                terms_by_party[touched.pop()].append(term._replace(qubits=renumbered))
        inner_layers = [
            tuple(commuting_layers(party_terms, len(party)))
            for party_terms, party in zip(terms_by_party, parties, strict=True)
        ]
        outer_layers = (tuple(within), *commuting_layers(between, len(party_of)))
        return cls(parties, inner_layers, outer_layers)

    @property
    def coupling(self) -> float:
        """The summed strength of the terms between parties, which is the paper's h."""
        return sum(abs(term.weight) for layer in self.outer_layers[1:] for term in layer)

    def outer_constant(self, order: int) -> float:
        """Return the error constant of the outer formula, as :func:`.error_constant` defines it."""
        return error_constant(self.outer_layers, sum(map(len, self.parties)), order)

    def inner_constant(self, order: int) -> float:
        """Return the sum of the parties' error constants. Equal parties are worked out once."""
        counts = Counter(zip(self.inner_layers, map(len, self.parties), strict=True))
        return sum(
            count * error_constant(layers, width, order)
            for (layers, width), count in counts.items()
        )


@dataclass(frozen=True)
class ProductFormula:
    """A nested product formula for one time.

    Attributes:
        time: The time to evolve for.
        order: The order of the outer formula.
        steps: The number of outer steps.
        inner_order: The order of the formula inside the parties.
        inner_steps: The number of inner steps for each outer step. A part of an outer step gets its
            share of them, rounded up.
        error: A bound on the distance from ``exp(-i H t)``, in the spectral norm.
    """

    time: float
    order: int
    steps: int
    inner_order: int
    inner_steps: int
    error: float


def inner_steps_for(inner_steps: int, duration: float) -> int:
    """Return the number of inner steps, at least 1, for a duration that is given in outer steps."""
    return max(math.ceil(inner_steps * abs(duration) - 1e-9), 1)


def choose_formula(
    split: SplitHamiltonian,
    time: float,
    budget: float,
    order: int | None,
    steps: int | None,
    inner_steps: int | None,
) -> ProductFormula:
    """Choose the formula with the fewest steps whose error is within a budget.

    Half of the budget goes to the outer formula, and all that it leaves to the inner one. With
    ``steps`` given, the inner formula may always err as much as the outer one.

    Args:
        split: The Hamiltonian.
        time: The time to evolve for.
        budget: The error allowed in the evolution, in the spectral norm.
        order: The order of both formulas. ``None`` gives the outer one order 2, and the inner one
            order 4 if that is shorter than order 2.
        steps: The number of outer steps, or ``None`` to choose it.
        inner_steps: The number of inner steps for each outer step, or ``None`` to choose it.

    Raises:
        InputError: If the formula would take more than ``MAX_ROTATIONS`` rotations, or if no error
            at all is allowed to an inner formula whose steps are to be chosen.
    """
    outer_order = order or 2
    if not time or not any(split.outer_layers):
        return ProductFormula(time, outer_order, 0, outer_order, 0, 0.0)
    num_terms = sum(map(len, split.outer_layers))
    single_step_error = _step_error(split.outer_constant(outer_order), time, outer_order)
    wanted_steps = steps or _steps_needed(single_step_error, budget / 2, outer_order)
    steps = _checked_steps(wanted_steps, num_terms, time)
    outer_error = single_step_error / steps**outer_order
    inner_budget = max(budget - outer_error, outer_error)
    # How long each exponential of A lasts, in outer steps.
    durations = [
        abs(duration)
        for layer, duration in exponentials(len(split.outer_layers), outer_order, steps)
        if layer == 0
    ]

    def inner_errors(inner_order: int) -> list[tuple[float, float]]:
        """Return each exponential of A as its error in a single inner step, and its duration."""
        constant = split.inner_constant(inner_order)
        return [
            (_step_error(constant, duration * time / steps, inner_order), duration)
            for duration in durations
        ]

    def inner_steps_needed(inner_order: int) -> float:
        """Return the inner steps for each outer step that meet the budget, not yet rounded."""
        total = sum(error / duration**inner_order for error, duration in inner_errors(inner_order))
        return _steps_needed(total, inner_budget, inner_order)

    inner_order = outer_order
    wanted_inner_steps = inner_steps or inner_steps_needed(inner_order)
    if not order and not inner_steps and wanted_inner_steps > _STAGES_OF_ORDER_4:
        steps_at_order_4 = inner_steps_needed(4)
        stages_at_order_4 = _STAGES_OF_ORDER_4 * math.ceil(min(steps_at_order_4, MAX_ROTATIONS))
        if stages_at_order_4 < wanted_inner_steps:
            inner_order = 4
            wanted_inner_steps = steps_at_order_4
    stages = _STAGES_OF_ORDER_4 if inner_order == 4 else 1
    inner_steps = _checked_steps(wanted_inner_steps, num_terms * stages * sum(durations), time)
    inner_error = sum(
        error / inner_steps_for(inner_steps, duration) ** inner_order
        for error, duration in inner_errors(inner_order)
    )
    return ProductFormula(
        time, outer_order, steps, inner_order, inner_steps, outer_error + inner_error
    )


def _step_error(constant: float, length: float, order: int) -> float:
    """Return ``constant * |length| ** (order + 1)``, the bound on the error of one step."""
    # Unlike a power, a product of floats overflows to infinity without raising.
    return math.prod([constant, *[abs(length)] * (order + 1)])


def _steps_needed(error: float, allowed: float, order: int) -> float:
    """Return the steps, not yet rounded, that bring a single step's error down to ``allowed``."""
    if error <= allowed:
        return 1
    if not allowed:
        raise InputError(
            "With precision=0 and no error from the outer steps, nothing says how many steps to "
            "take inside the parties. Set inner_steps, or ask for a precision above 0."
        )
    return (error / allowed) ** (1 / order)


def _checked_steps(steps: float, rotations_per_step: float, time: float) -> int:
    """Round a number of steps up, and refuse it if the formula would be too long."""
    if not steps * rotations_per_step <= MAX_ROTATIONS:
        raise InputError(
            f"The product formula for the time {time:g} takes more than {MAX_ROTATIONS:,} "
            "rotations. Shorten the time, ask for less precision, use a higher order, or set "
            "steps and inner_steps yourself. Nothing was submitted."
        )
    return math.ceil(steps)
