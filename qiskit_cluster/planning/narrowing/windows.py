"""Windows: light cones with a budget for bias. Each term keeps only the wires near it."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...common.arrays import FloatArray, IntArray, scaled_rows
from ...common.progress import ticking
from ...program.ops import Op, Unitary, digest_ops
from ...program.program import Program
from ...program.terms import Term
from .bias import BiasBounds, local_part
from .cones import light_cones
from .groups import Group, gather

_MAX_WORK = 6e7
"""The work of :class:`~.bias.BiasBounds`, some six seconds, after which windows stop growing."""

_LocalParts = dict[tuple[bytes, int], np.ndarray | None]
"""The local part of each two-qubit matrix on each side, or ``None`` where it is the identity."""


@dataclass(frozen=True)
class Windows:
    """Sets of wires that together serve all the terms.

    Attributes:
        members: Each window's wires, and the numbers of the terms that it serves.
        bounds: The bound on the bias of each term.
    """

    members: tuple[tuple[frozenset[int], tuple[int, ...]], ...]
    bounds: FloatArray


class Growth:
    """A window for each term, grown step by step by the wire outside that is charged most.

    A *budget* is the largest bound on the bias that an observable may have.

    Args:
        program: The program to take windows of.
        terms: The terms, on the program's wires.
        magnitudes: The absolute values of the coefficients, with axes (observable, term).
        angles: The bounds on the unbound angles, as :func:`~.bias.angle_bounds` gives them.
    """

    def __init__(
        self,
        program: Program,
        terms: Sequence[Term],
        magnitudes: sparse.csr_array,
        angles: FloatArray,
    ) -> None:
        self._terms = terms
        self._magnitudes = magnitudes
        self._bound = BiasBounds(program.ops, program.num_wires, angles)
        # Each term's wires in the order in which they were added, its bound with all of them, and
        # the wire to add next.
        self._wires = [[wire for wire, _ in term] for term in terms]
        self._latest_bounds, self._next_wires = self._bound(terms, self._wires)
        # After each step: every term's best bound so far, the width of the window that has that
        # bound, and the width of the widest window.
        self._best_bounds = [self._latest_bounds.copy()]
        self._best_widths = [np.array([*map(len, terms)])]
        self._widest = [int(self._best_widths[0].max())]

    @property
    def biases(self) -> FloatArray:
        """Return the best bound so far on the bias of each observable."""
        return self._magnitudes @ self._best_bounds[-1]

    def grow(self, width: int, budgets: FloatArray) -> bool:
        """Widen the narrowest windows, up to a width, and return whether the budgets are met.

        Growth stops as soon as they are, or once it has taken too long.
        """
        while not self._meets(budgets) and self._bound.work < _MAX_WORK:
            widths = np.array([*map(len, self._wires)])
            can_grow = (self._latest_bounds > 0) & (widths < width)
            if not can_grow.any():
                break
            growing = np.flatnonzero(can_grow & (widths == widths[can_grow].min())).tolist()
            for number in growing:
                self._wires[number].append(int(self._next_wires[number]))
            self._latest_bounds[growing], self._next_wires[growing] = self._bound(
                [self._terms[number] for number in growing],
                [self._wires[number] for number in growing],
            )
            widths[growing] += 1
            self._widest.append(int(widths.max()))
            # A bound at its cap says nothing, and then the wider window is the better guess.
            better = self._latest_bounds <= self._best_bounds[-1]
            self._best_widths.append(np.where(better, widths, self._best_widths[-1]))
            self._best_bounds.append(np.where(better, self._latest_bounds, self._best_bounds[-1]))
        return self._meets(budgets)

    def least_bias(self, width: int, budgets: FloatArray) -> float:
        """Return the largest bound on an observable once windows have grown up to a width."""
        self.grow(width, budgets)
        step = bisect.bisect_right(self._widest, width) - 1
        return float((self._magnitudes @ self._best_bounds[step]).max())

    def windows(self, budgets: FloatArray, max_wires: int) -> Windows:
        """Return small windows that meet the budgets, or else the best that have been grown.

        Overlapping windows are joined up to ``max_wires``, where that raises no bound.
        """
        steps = self._earliest_steps(budgets)
        terms = np.arange(len(self._terms))
        widths = np.array(self._best_widths)[steps, terms]
        apart_bounds = np.array(self._best_bounds)[steps, terms]
        apart = {
            number: frozenset(wires[: widths[number]]) for number, wires in enumerate(self._wires)
        }
        joined = {
            number: frozenset(wires)
            for numbers, wires in gather(apart, {}, max_wires)
            for number in numbers
        }
        joined_bounds, _ = self._bound(self._terms, [joined[number] for number in apart])
        terms_of = defaultdict(list)
        for number in apart:
            # A wider window nearly always has a lower bound.
            is_better = joined_bounds[number] <= apart_bounds[number]
            terms_of[joined[number] if is_better else apart[number]].append(number)
        members = tuple((wires, tuple(numbers)) for wires, numbers in terms_of.items())
        return Windows(members, np.minimum(joined_bounds, apart_bounds))

    def _meets(self, budgets: FloatArray) -> bool:
        return bool((self.biases <= budgets).all())

    def _earliest_steps(self, budgets: FloatArray) -> IntArray:
        """Return for each term the step of growth whose window it takes.

        Each term takes its first window whose share of a budget is below one threshold, the highest
        that meets the budgets. If they cannot be met, each takes its last.
        """
        # Axes (step, term).
        bounds = np.array(self._best_bounds)
        shares = bounds * scaled_rows(self._magnitudes, 1 / budgets).max(axis=0).toarray().ravel()
        terms = np.arange(len(self._terms))
        last_step = len(bounds) - 1
        steps = np.full(len(terms), last_step)
        thresholds = np.unique(shares) if self._meets(budgets) else np.zeros(0)
        while len(thresholds):
            middle = len(thresholds) // 2
            tried = np.minimum((shares > thresholds[middle] * (1 + 1e-9)).sum(0), last_step)
            if (self._magnitudes @ bounds[tried, terms] <= budgets).all():
                steps = tried
                thresholds = thresholds[middle + 1 :]
            else:
                thresholds = thresholds[:middle]
        return steps


def window_groups(
    program: Program, terms: Sequence[Term], windows: Windows, *, with_inner: bool
) -> list[Group]:
    """Return the circuit of each window. Equal circuits come once, and serve the terms of all.

    Args:
        program: The program to take windows of.
        terms: The terms, on the program's wires.
        windows: The wires that each term keeps.
        with_inner: Whether to add each window without its outer shell, which is the wires that have
            a gate across its edge. In those windows, term ``n`` has the number ``len(terms) + n``.
    """
    positions_on: defaultdict[int, list[int]] = defaultdict(list)
    for position, op in enumerate(program.ops):
        for wire in op.wires:
            positions_on[wire].append(position)
    members = [
        (wires, {number: terms[number] for number in numbers}) for wires, numbers in windows.members
    ]
    for wires, served in list(members) if with_inner else ():
        inner = {
            wire
            for wire in wires
            if all(wires.issuperset(program.ops[position].wires) for position in positions_on[wire])
        }
        inner.update(wire for term in served.values() for wire, _ in term)
        renumbered = {len(terms) + number: term for number, term in served.items()}
        members.append((frozenset(inner), renumbered))

    # The first window of each shape: its wires in order, and its group.
    first_of_shape: dict[tuple[str, int], tuple[list[int], Group]] = {}
    local_parts: _LocalParts = {}
    for wires, served in ticking(members):
        positions = sorted({position for wire in wires for position in positions_on[wire]})
        ops = _inside([program.ops[position] for position in positions], wires, local_parts)
        order = sorted(wires)
        shape = _shape(ops, order), len(order)
        first_order, group = first_of_shape.setdefault(shape, (order, Group(ops, {})))
        moved = dict(zip(order, first_order, strict=True))
        for number, term in served.items():
            group.terms[number] = tuple((moved[wire], letter) for wire, letter in term)

    groups = []
    for _, group in ticking(first_of_shape.values()):
        cones = light_cones(group.ops, list(group.terms.values()), program.num_wires)
        ops = [op for op, affected in zip(group.ops, cones.ops, strict=True) if affected]
        groups.append(Group(ops, group.terms))
    return groups


def _inside(ops: Sequence[Op], wires: Collection[int], local_parts: _LocalParts) -> list[Op]:
    """Return the operations, with each one across a window's edge replaced by its part inside.

    An unbound rotation across the edge is left out. New local parts are added to ``local_parts``.
    """
    kept: list[Op] = []
    for op in ops:
        if op.wires[0] in wires and op.wires[-1] in wires:
            kept.append(op)
        elif isinstance(op, Unitary):
            side = int(op.wires[1] in wires)
            key = op.matrix.tobytes(), side
            if key not in local_parts:
                local = local_part(op.matrix, side)
                local_parts[key] = None if abs(local - np.eye(2)).max() < 1e-13 else local
            matrix = local_parts[key]
            if matrix is not None:
                kept.append(Unitary((op.wires[side],), matrix))
    return kept


def _shape(ops: Sequence[Op], wires: list[int]) -> str:
    """Return a digest that is equal for shifted windows, however their layers were interleaved."""
    place_of = {wire: place for place, wire in enumerate(wires)}
    depth = dict.fromkeys(wires, 0)
    layered = []
    for op in ops:
        layer = 1 + max(map(depth.__getitem__, op.wires))
        depth[op.wires[0]] = depth[op.wires[-1]] = layer
        places = tuple([place_of[wire] for wire in op.wires])
        layered.append(((layer, places), op.replace(wires=places, mark=None)))
    return digest_ops([op for _, op in sorted(layered, key=lambda pair: pair[0])])
