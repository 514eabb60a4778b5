"""The built-in simulator, standing in for a device so that a run's shots can be foretold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..batch import Request
from ..common.arrays import IntArray
from ..common.shot_levels import ShotLevels
from ..plan.fragment import Fragment
from .call import Call
from .route import Outcomes, Route, calibrating_fragment


class RehearsalRoute(Route):
    """Has a device's levels of shots, and flips bits at its typical rates.

    Args:
        errors: Of a measurement and of a two-qubit gate. Each gate's falls on one of the fragment's
            bits, which is enough to take a value that would hardly vary to where it does.

    Attributes:
        spent: The shots of each fragment so far.
    """

    def __init__(
        self,
        call: Call,
        levels: ShotLevels,
        errors: tuple[float, float],
        round_cost: float = 0.0,
    ) -> None:
        super().__init__(call)
        self.levels, self._errors, self.round_cost = levels, errors, round_cost
        self.spent: Counter[Fragment] = Counter()

    def calibrator(
        self, fragments: Sequence[Fragment]
    ) -> tuple[list[Fragment], list[tuple[int, IntArray]]]:
        width = max((fragment.width for fragment in fragments), default=1)
        coverage = []
        for fragment in fragments:
            measured = [port.ever_measures for port in fragment.ports] + [True] * len(
                fragment.sites
            )
            coverage.append((0, np.where(measured, np.arange(len(measured)) % width, -1)))
        return [calibrating_fragment([(False, qubit) for qubit in range(width)])], coverage

    def execute(self, requests: Sequence[Request]) -> list[Outcomes]:
        requests = [replace(r, shots=self.levels.round_up(r.shots)) for r in requests]
        for request in requests:
            self.spent[request.fragment] += int(request.shots.sum())
        outcomes = super().execute(requests)
        return list(map(self._misread, requests, outcomes)) if any(self._errors) else outcomes

    def _misread(self, request: Request, outcomes: Outcomes) -> Outcomes:
        tally, rng = outcomes.tally, np.random.default_rng(self._call.seed())
        shots = np.repeat(np.arange(len(tally.counts)), tally.counts)
        bits = tally.bits[shots]
        gates = sum(len(op.wires) == 2 for op in request.fragment.ops)
        chance = min(self._errors[0] + self._errors[1] * gates / max(bits.shape[1], 1), 0.5)
        for column in bits.T:
            column ^= rng.random(len(shots)) < chance
        return Outcomes(request.tally(tally.rows[shots], bits, np.ones_like(shots)), [])
