"""Draw a fragment's outcomes at a cost that does not grow with the shots.

Rows share one state until their settings part, and shots share one until their outcomes do. A
measurement splits a number of shots binomially; no shot is followed on its own. A qubit that is
about to be reset leaves the state, which halves it, and comes back with its next gate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...batch import Request, columns
from ...common.arrays import BoolArray, ComplexArray, IntArray, Tally
from ...common.progress import tick
from ...program.ops import Measure, Op, PortOp, Read, Reset, Unitary
from .amplitudes import Amplitudes, in_blocks
from .counts import draw_counts
from .fusion import fused_ops
from .parities import sums

_BATCH = 2**17
"""Amplitudes worked on at once, which is about what stays in the processor's cache."""
_WIDE = 14
"""The width from which shots through resets are followed in single precision, in half the time.
That moves a chance by about 1e-6, which only 1e12 shots could show."""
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
        self._is_wide_reuse = fragment.width >= _WIDE and fragment.reused
        self._stages: list[_Stage] = []
        self._final: dict[int, list[int]] = {}
        # The last stage, if that is a plain gate, and the qubits whose reset has been seen to.
        self._last_gate: tuple[int, Unitary] | None = None
        self._dropped: set[int] = set()
        ops = fused_ops(fragment, request.angles)
        self._num_bits = 1 + max((op.bit for op in ops if isinstance(op, Measure)), default=-1)
        next_on_qubit: dict[int, Op] = {}
        followers = []
        for op in reversed(ops):
            followers.append(next_on_qubit.get(op.wires[0]))
            next_on_qubit |= dict.fromkeys(op.wires, op)
        for op, follower in zip(ops, reversed(followers), strict=True):
            self._add(op, follower)

    def _add(self, op: Op, follower: Op | None) -> None:
        """Add the stages of an operation, given the next one on its first qubit."""
        is_cleared = isinstance(follower, Reset) and not (follower.condition or op.condition)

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

        def measure_and_drop(into: list[int]) -> None:
            qubit, before = op.wires[0], self._last_gate
            if before and before[0] == len(self._stages) and qubit in before[1].wires:
                self._stages.pop()
                joined = before[1]
            else:
                joined = Unitary((qubit,), np.eye(2, dtype=complex))
            self._last_gate = None
            self._stages.append(lambda state, shots: self._drop(state, shots, joined, qubit, into))

        fragment = self._request.fragment
        if isinstance(op, Unitary):
            gate(
                np.array([np.eye(len(op.matrix)), op.matrix]),
                lambda shots: holds(shots).astype(int),
            )
            self._last_gate = None if op.condition else (len(self._stages), op)
        elif isinstance(op, Reset) and op.wires[0] in self._dropped:
            self._dropped.remove(op.wires[0])
        elif isinstance(op, Reset) and not op.condition:
            measure_and_drop([])
        elif isinstance(op, Reset):
            measure(_CLEAR, holds, [])
        elif isinstance(op, Measure):
            measure(_COLLAPSE, holds, [*columns(fragment, op), self._num_columns + op.bit])
        elif isinstance(op, PortOp | Read):
            switch = self._request.switch(op)
            used = switch.gates[np.unique(switch.options)]
            if not (used == np.eye(used.shape[1])).all():
                gate(switch.gates, lambda shots: switch.options[shots.rows])
            if follower is None and self._is_wide_reuse:
                # Each shot has a state of its own by now, so measuring early splits nothing.
                measure_and_drop(columns(fragment, op))
            elif follower is None:
                self._final[op.wires[0]] = columns(fragment, op)
            elif is_cleared and switch.measures.any():
                # The tally clears the bit in the rows that do not measure.
                measure_and_drop(columns(fragment, op))
                self._dropped.add(op.wires[0])
            elif switch.measures.any():
                measure(_COLLAPSE, lambda shots: switch.measures[shots.rows], columns(fragment, op))

    def run(self) -> Tally:
        request, rows = self._request, np.arange(len(self._request.shots))
        bits = np.zeros((len(rows), self._num_columns + self._num_bits), dtype=bool)
        dtype = np.complex64 if self._is_wide_reuse else complex
        start = (
            Amplitudes(np.ones((1, 1), dtype=dtype), []),
            _Shots(rows, request.shots, 0 * rows, bits),
        )
        # Depth first, so that one batch of states is alive at each stage that had to split.
        stack: list[tuple[int, Callable[[], tuple[Amplitudes, _Shots]]]] = [(0, lambda: start)]
        finished = []
        while stack:
            tick()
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
        norms = (view.real**2 + view.imag**2).sum(axis=1, dtype=float)
        totals = norms.sum(axis=1)
        view /= np.sqrt(totals)[:, None, None]
        ones = self._rng.binomial(shots.counts * active, (norms[:, 1] / totals)[shots.states])
        counts = np.stack([shots.counts - ones, ones])
        outcomes, parents = np.nonzero(counts)
        shots, active = replace(shots[parents], counts=counts[outcomes, parents]), active[parents]
        for column in into:
            shots.bits[active, column] = outcomes[active]
        return _branch(state, shots, op, operators, np.where(active, outcomes, 2))

    def _drop(
        self, state: Amplitudes, shots: _Shots, gate: Unitary, qubit: int, into: list[int]
    ) -> _Batches:
        """Apply a gate, measure one of its qubits into some columns, and take that qubit out.

        With K the gate's rows for one outcome, and R the density matrix of the qubits that it acts
        on, the outcome has the chance ``tr(K R K*)`` and leaves the state ``K psi``. So the state
        never holds the measured qubit together with those that the gate brings in.
        """
        held = [wire for wire in gate.wires if wire in state.names]
        kept = [wire for wire in gate.wires if wire != qubit]
        rows = sums(1 << gate.wires.index(wire) for wire in (*kept, qubit)).reshape(2, -1, 1)
        operators = gate.matrix[rows, sums(1 << gate.wires.index(wire) for wire in held)]
        view = state.view(held)
        effects = operators.conj().mT @ operators
        densities = _densities(view).reshape(len(view), -1)
        norms = np.maximum((densities @ effects.reshape(2, -1).T).real, 0)
        ones = self._rng.binomial(shots.counts, (norms[:, 1] / norms.sum(axis=1))[shots.states])
        counts = np.stack([shots.counts - ones, ones])
        outcomes, parents = np.nonzero(counts)
        shots = replace(shots[parents], counts=counts[outcomes, parents])
        shots.bits[:, into] = outcomes[:, None]
        keys, states = np.unique(2 * shots.states + outcomes, return_inverse=True)
        step = max(_BATCH // (view.shape[1] * 2 ** len(kept)), 1)
        names = [name for name in state.names if name not in held] + kept[::-1]

        def batch(start: int) -> tuple[Amplitudes, _Shots]:
            before, outcome = np.divmod(keys[start : start + step], 2)
            scaled = operators[outcome] * norms[before, outcome, None, None] ** -0.5
            # A slice spares the copy that an index would make.
            sources = view[before] if len(before) > 1 else view[before[0], None]
            data = in_blocks(sources) @ scaled.astype(view.dtype).mT[:, None]
            inside = (states >= start) & (states < start + step)
            return Amplitudes(data, names), replace(shots[inside], states=states[inside] - start)

        return [partial(batch, start) for start in range(0, len(keys), step)]

    def _finish(self, state: Amplitudes, shots: _Shots) -> _Shots:
        """Draw all the final measurements at once."""
        view = state.view(list(self._final))
        chances = (view.real**2 + view.imag**2).sum(axis=1, dtype=float)
        bunches, outcomes, counts = draw_counts(chances, shots.states, shots.counts, self._rng)
        shots = replace(shots[bunches], counts=counts)
        for position, into in enumerate(self._final.values()):
            shots.bits[:, into] = (outcomes >> position & 1)[:, None]
        return shots


def _densities(view: ComplexArray) -> ComplexArray:
    """Return ``sum(conj(psi[a]) psi[b])`` over the other qubits, with axes (state, a, b)."""
    parts = in_blocks(view).view(view.real.dtype)
    products = (parts.mT @ parts).sum(axis=1, dtype=float)
    real, imaginary = products[:, ::2], products[:, 1::2]
    return real[..., ::2] + imaginary[..., 1::2] + 1j * (real[..., 1::2] - imaginary[..., ::2])


def _branch(
    state: Amplitudes, shots: _Shots, op: Op, gates: ComplexArray, options: IntArray
) -> _Batches:
    """Apply to each bunch the gate of its option, in batches of bounded size."""
    entries = len(state.data) * 2 ** len({*state.names, *op.wires})
    if options.min() == options.max() and (entries <= _BATCH or len(state.data) == 1):
        state.apply(gates[options[0]], op.wires)
        return [lambda: (state, shots)]
    view, (count, size) = state.view(op.wires), gates.shape[:2]
    keys, states = np.unique(shots.states * count + options, return_inverse=True)
    step = max(_BATCH // view[0].size, 1)

    def batch(start: int) -> tuple[Amplitudes, _Shots]:
        parents, chosen = np.divmod(keys[start : start + step], count)
        data = np.empty((len(parents), *view.shape[1:]), dtype=view.dtype)
        for option in np.unique(chosen):
            these = chosen == option
            flat = view[parents[these]].reshape(-1, size)
            data[these] = (flat @ gates[option].T).reshape(-1, *view.shape[1:])
        inside = (states >= start) & (states < start + step)
        return Amplitudes(data, state.names), replace(shots[inside], states=states[inside] - start)

    return [partial(batch, start) for start in range(0, len(keys), step)]
