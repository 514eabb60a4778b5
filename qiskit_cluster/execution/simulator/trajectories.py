"""Draw a fragment's outcomes at a cost that does not grow with the shots.

Rows share one state until their settings part, and shots share one until their outcomes do. A
measurement splits a number of shots binomially; no shot is followed on its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...common.arrays import BoolArray, ComplexArray, IntArray, Tally
from ...program.ops import Measure, Op, PortOp, Read, Reset, Unitary
from ..request import Request, columns
from .amplitudes import Amplitudes
from .counts import draw_counts
from .fusion import fused_ops

_BATCH = 2**17
"""Amplitudes worked on at once, which is about what stays in the processor's cache."""
_COLLAPSE = np.array([np.diag([1, 0]), np.diag([0, 1]), np.eye(2)], dtype=complex)
_CLEAR = np.array([np.diag([1, 0]), [[0, 1], [0, 0]], np.eye(2)], dtype=complex)


@dataclass(frozen=True)
class _Shots:
    """Bunches of shots that have had the same history.

    Attributes:
        states: The state that each bunch is in.
        bits: Axes (bunch, column): the tally's columns, then the classical bits.
    """

    rows: IntArray
    counts: IntArray
    states: IntArray
    bits: BoolArray

    def __getitem__(self, chosen: np.ndarray) -> _Shots:
        return _Shots(
            self.rows[chosen], self.counts[chosen], self.states[chosen], self.bits[chosen]
        )


_Batches = list[Callable[[], tuple[Amplitudes, _Shots]]]
"""Each batch is made only when its turn comes."""
_Stage = Callable[[Amplitudes, _Shots], _Batches]


def follow_shots(request: Request, rng: np.random.Generator) -> Tally:
    """Run any request without noise."""
    return _Walk(request, rng).run()


class _Walk:
    def __init__(self, request: Request, rng: np.random.Generator) -> None:
        self._request, self._rng = request, rng
        fragment = request.fragment
        self._num_columns = len(fragment.ports) + len(fragment.sites)
        self._stages: list[_Stage] = []
        self._final: dict[int, list[int]] = {}
        ops = fused_ops(fragment, request.angles)
        self._num_bits = 1 + max((op.bit for op in ops if isinstance(op, Measure)), default=-1)
        last = {qubit: position for position, op in enumerate(ops) for qubit in op.wires}
        for position, op in enumerate(ops):
            self._add(op, is_last=last[op.wires[0]] == position)

    def _add(self, op: Op, is_last: bool) -> None:
        def holds(shots: _Shots) -> BoolArray:
            result = np.ones(len(shots.rows), dtype=bool)
            for bit, value in op.condition:
                result &= shots.bits[:, self._num_columns + bit] == value
            return result

        def gate(matrices: ComplexArray, options: Callable[[_Shots], IntArray]) -> None:
            self._stages.append(
                lambda state, shots: _branch(state, shots, op, matrices, options(shots))
            )

        def measure(
            operators: ComplexArray, active: Callable[[_Shots], BoolArray], into: list[int]
        ) -> None:
            self._stages.append(
                lambda state, shots: self._measure(state, shots, op, operators, active(shots), into)
            )

        fragment = self._request.fragment
        if isinstance(op, Unitary):
            gate(
                np.array([np.eye(len(op.matrix)), op.matrix]),
                lambda shots: holds(shots).astype(int),
            )
        elif isinstance(op, Reset):
            measure(_CLEAR, holds, [])
        elif isinstance(op, Measure):
            measure(_COLLAPSE, holds, [*columns(fragment, op), self._num_columns + op.bit])
        elif isinstance(op, PortOp | Read):
            switch = self._request.switch(op)
            gate(switch.gates, lambda shots: switch.options[shots.rows])
            if is_last:
                self._final[op.wires[0]] = columns(fragment, op)
            elif switch.measures.any():
                measure(_COLLAPSE, lambda shots: switch.measures[shots.rows], columns(fragment, op))

    def run(self) -> Tally:
        request, rows = self._request, np.arange(len(self._request.shots))
        bits = np.zeros((len(rows), self._num_columns + self._num_bits), dtype=bool)
        start = (
            Amplitudes(np.ones((1, 1), dtype=complex), []),
            _Shots(rows, request.shots, 0 * rows, bits),
        )
        # Depth first, so that one batch of states is alive at each stage that had to split.
        stack: list[tuple[int, Callable[[], tuple[Amplitudes, _Shots]]]] = [(0, lambda: start)]
        finished = []
        while stack:
            stage, make = stack.pop()
            if stage < len(self._stages):
                stack += [(stage + 1, batch) for batch in self._stages[stage](*make())]
            else:
                finished.append(self._finish(*make()))
        return request.tally(
            np.concatenate([shots.rows for shots in finished]),
            np.concatenate([shots.bits[:, : self._num_columns] for shots in finished]),
            np.concatenate([shots.counts for shots in finished]),
        )

    def _measure(
        self,
        state: Amplitudes,
        shots: _Shots,
        op: Op,
        operators: ComplexArray,
        active: BoolArray,
        into: list[int],
    ) -> _Batches:
        view = state.view(op.wires)
        norms = (view.real**2 + view.imag**2).sum(axis=1)
        totals = norms.sum(axis=1)
        view /= np.sqrt(totals)[:, None, None]
        ones = self._rng.binomial(shots.counts * active, (norms[:, 1] / totals)[shots.states])
        counts = np.stack([shots.counts - ones, ones])
        outcomes, parents = np.nonzero(counts)
        shots, active = replace(shots[parents], counts=counts[outcomes, parents]), active[parents]
        for column in into:
            shots.bits[active, column] = outcomes[active]
        return _branch(state, shots, op, operators, np.where(active, outcomes, 2))

    def _finish(self, state: Amplitudes, shots: _Shots) -> _Shots:
        """Draw all the final measurements at once."""
        view = state.view(list(self._final))
        chances = (view.real**2 + view.imag**2).sum(axis=1)
        bunches, outcomes, counts = draw_counts(chances, shots.states, shots.counts, self._rng)
        shots = replace(shots[bunches], counts=counts)
        for position, into in enumerate(self._final.values()):
            shots.bits[:, into] = (outcomes >> position & 1)[:, None]
        return shots


def _branch(
    state: Amplitudes, shots: _Shots, op: Op, gates: ComplexArray, options: IntArray
) -> _Batches:
    """Apply to each bunch the gate of its option, in batches of bounded size."""
    view, (count, size) = state.view(op.wires), gates.shape[:2]
    if options.min() == options.max() and (view.size <= _BATCH or len(view) == 1):
        state.apply(gates[options[0]], op.wires)
        return [lambda: (state, shots)]
    keys, states = np.unique(shots.states * count + options, return_inverse=True)
    step = max(_BATCH // view[0].size, 1)

    def batch(start: int) -> tuple[Amplitudes, _Shots]:
        parents, chosen = np.divmod(keys[start : start + step], count)
        data = np.empty((len(parents), *view.shape[1:]), dtype=complex)
        for option in np.unique(chosen):
            these = chosen == option
            flat = view[parents[these]].reshape(-1, size)
            data[these] = (flat @ gates[option].T).reshape(-1, *view.shape[1:])
        inside = (states >= start) & (states < start + step)
        return Amplitudes(data, state.names), replace(shots[inside], states=states[inside] - start)

    return [partial(batch, start) for start in range(0, len(keys), step)]
