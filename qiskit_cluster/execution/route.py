"""The way that requests take: to the built-in simulator, or as jobs to devices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import IntArray, Tally
from ..common.letters import X, Z
from ..plan.fragment import Fragment
from ..program.ops import Op, Read, Rotation
from .call import Call
from .request import Request
from .simulator.trajectories import draw_outcomes


@dataclass(frozen=True)
class Outcomes:
    tally: Tally
    job_ids: list[str]


class Route:
    """Runs on the built-in simulator, which takes any fragment as it is and misreads nothing.

    Attributes:
        levels: The numbers of shots that a job may have; none if every row can have its own.
    """

    levels: tuple[int, ...] = ()

    def __init__(self, call: Call) -> None:
        self._call = call

    def prepare(self, fragments: Sequence[Fragment], loads: Sequence[float]) -> None:
        """Get ready to run some fragments, whose shots are in proportion to the loads."""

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
        results = []
        for tally in self._call.map(draw_outcomes, [(r, self._call.seed()) for r in requests]):
            results.append(Outcomes(tally, []))
            self._call.advance(int(tally.counts.sum()))
        return results


def calibrating_fragment(width: int) -> Fragment:
    ops: list[Op] = [Rotation((qubit,), X, slot=0) for qubit in range(width)]
    ops += [Read((qubit,), site=qubit) for qubit in range(width)]
    bases = np.full((1, width), Z, dtype=np.uint8)
    return Fragment(tuple(ops), width, (), 0, tuple(range(width)), {}, {}, 0 * bases, bases)
