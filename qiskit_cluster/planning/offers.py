"""The immutable values that pass between the planner and its strategies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..plan.plan import Plan, Quote
from .assembly.assemble import Rejection
from .ranking import rank
from .search import Search


@dataclass(frozen=True)
class Offer:
    """A quoted plan that competes to be chosen.

    Attributes:
        plan: The plan, which has a quote.
        handicap: The factor by which the plan's cost is multiplied when offers are ranked.
        search: The search of the version of the circuit that the plan runs.
    """

    plan: Plan
    handicap: float
    search: Search

    @property
    def quote(self) -> Quote:
        """Return the plan's quote."""
        assert self.plan.quote is not None
        return self.plan.quote


def ranked(offers: Sequence[Offer]) -> list[Offer]:
    """Sort offers from the best to the worst. Equal offers keep their order."""
    order = rank([offer.quote for offer in offers], [offer.handicap for offer in offers])
    return [offers[position] for position in order]


@dataclass(frozen=True)
class Findings:
    """What one or more strategies found. Findings are joined with ``+``.

    Attributes:
        offers: The offers, in the order in which they were made.
        rejections: The reasons why cuts of the gates in their written order made no plan. A refusal
            is worded from them.
    """

    offers: tuple[Offer, ...] = ()
    rejections: tuple[Rejection, ...] = ()

    def __add__(self, other: Findings) -> Findings:
        return Findings(self.offers + other.offers, self.rejections + other.rejections)


@dataclass(frozen=True)
class BestSoFar:
    """The best results in hand, by which a strategy skips searches that are unlikely to win.

    Attributes:
        offer: The best offer, or ``None`` if there is none yet.
        fits_by_reuse: Whether some offer, not always the best, has resets but neither cuts nor
            windows.
        rejected_overhead: The least overhead of any cuts that were rejected.
    """

    offer: Offer | None = None
    fits_by_reuse: bool = False
    rejected_overhead: float = math.inf

    def including(self, findings: Findings) -> BestSoFar:
        """Return the best results once further findings are counted."""
        offers = [self.offer, *findings.offers] if self.offer else findings.offers
        fits_by_reuse = any(_fits_by_reuse(offer.plan) for offer in findings.offers)
        overheads = [rejection.overhead for rejection in findings.rejections]
        return BestSoFar(
            offer=ranked(offers)[0] if offers else None,
            fits_by_reuse=self.fits_by_reuse or fits_by_reuse,
            rejected_overhead=min([self.rejected_overhead, *overheads]),
        )


def _fits_by_reuse(plan: Plan) -> bool:
    return not plan.windows and not plan.cut_circuit.cuts and plan.cut_circuit.num_resets > 0
