"""The way that requests take: to the built-in simulator, or as jobs to devices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.simulator.outcomes import draw_outcomes, new_store
from ..batch import Request
from ..common.arrays import IntArray, Tally
from ..common.letters import X, Z
from ..common.shot_levels import ShotLevels
from ..plan.fragment import Fragment
from ..program.ops import Measure, Op, Read, Rotation
from .call import Call


@dataclass(eq=False)
class Charge:
    """What a job costs.

    Attributes:
        seconds: By the formula, until the service's own figure replaces it.
        is_estimate: Whether the seconds are still by the formula.
        resource_units: What IBM bills, if the service has said.
    """

    seconds: float
    is_estimate: bool
    resource_units: float | None = None


@dataclass(frozen=True)
class Outcomes:
    """Attributes: ``charges`` of the jobs behind them, each with this request's share of it."""

    tally: Tally
    job_ids: list[str]
    charges: Sequence[tuple[Charge, float]] = ()


class Route:
    """Runs on the built-in simulator, which takes any fragment as it is and misreads nothing.

    Attributes:
        levels: The numbers of shots that a job may have.
        round_cost: The shots that cost as much as the jobs of one more round.
        num_tasks: How many share those jobs.
        is_paid: Whether shots are bought, and tasks had better share their rounds.
    """

    levels = ShotLevels()
    round_cost = 0.0
    num_tasks = 1
    is_paid = False

    def __init__(self, call: Call) -> None:
        self._call, self._kept = call, new_store()

    def prepare(self, fragments: Sequence[Fragment], loads: Sequence[float]) -> None:
        """Get ready to run some fragments, whose shots are in proportion to the loads."""

    def noise_factors(self, fragment: Fragment) -> Sequence[float]:
        """Those that a prepared fragment's folded circuits really have."""
        return fragment.noise_factors

    def calibrator(
        self, fragments: Sequence[Fragment]
    ) -> tuple[list[Fragment], list[tuple[int, IntArray]]]:
        """Fragments that calibrate the readout of the qubits which the given ones measure.

        Returns:
            The calibrating fragments, whose one slot turns every qubit about X; and for each given
            fragment, which of them covers it, and the site there of each of its columns or -1.
        """
        return [], []

    def execute(self, requests: Sequence[Request]) -> list[Outcomes]:
        results, tasks = [], [(r, r.seed or self._call.seed(), self._kept) for r in requests]
        for tally in self._call.map(draw_outcomes, tasks):
            results.append(Outcomes(tally, []))
            self._call.advance(int(tally.counts.sum()))
        return results

    def finish(self) -> None:
        """Settle the charges, after the last round."""


def calibrating_fragment(sites: Sequence[tuple[bool, int]]) -> Fragment:
    """Args: for each site, whether it is a mid-circuit measurement, and its qubit."""
    width = 1 + max(qubit for _, qubit in sites)
    # A measurement is in mid-circuit only if another follows.
    sites = [*sites, *((False, qubit) for qubit in range(width) if (False, qubit) not in sites)]
    bits = [site for site, (midway, _) in enumerate(sites) if midway]
    ops: list[Op] = [Rotation((qubit,), X, slot=0) for qubit in range(width)]
    ops += [Measure((sites[site][1],), bit) for bit, site in enumerate(bits)]
    ops += [Read((qubit,), site) for site, (midway, qubit) in enumerate(sites) if not midway]
    bases, numbers = np.full((1, len(sites)), Z, dtype=np.uint8), tuple(range(len(sites)))
    return Fragment(tuple(ops), width, (), 0, numbers, dict(enumerate(bits)), {}, 0 * bases, bases)
