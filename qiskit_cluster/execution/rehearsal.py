"""The built-in simulator, standing in for a device so that a run's shots can be foretold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import IntArray
from ..plan.fragment import Fragment
from .call import Call
from .request import Request
from .route import Outcomes, Route, calibrating_fragment


class RehearsalRoute(Route):
    """Has a device's levels of shots and its typical readout error, but no other noise."""

    def __init__(self, call: Call, levels: tuple[int, ...], readout_error: float) -> None:
        super().__init__(call)
        self.levels, self._error = levels, readout_error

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
        return [calibrating_fragment(width)], coverage

    def execute(self, requests: Sequence[Request]) -> list[Outcomes]:
        outcomes = super().execute(requests)
        return list(map(self._misread, requests, outcomes)) if self._error else outcomes

    def _misread(self, request: Request, outcomes: Outcomes) -> Outcomes:
        tally, rng = outcomes.tally, np.random.default_rng(self._call.seed())
        shots = np.repeat(np.arange(len(tally.counts)), tally.counts)
        bits = tally.bits[shots]
        for column in bits.T:
            column ^= rng.random(len(shots)) < self._error
        return Outcomes(request.tally(tally.rows[shots], bits, np.ones_like(shots)), [])
