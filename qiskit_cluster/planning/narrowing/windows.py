"""Windows: light cones with a budget for bias. Each term keeps only the wires near it."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...common.arrays import FloatArray, scaled_rows
from ...common.progress import ticking
from ...program.ops import Op, Unitary, digest_ops
from ...program.program import Program
from ...program.terms import Term
from .bias import BiasBounds, local_part
from .cones import light_cones
from .groups import Group, gather

_MAX_WORK = 6e7
"""Of :class:`~.bias.BiasBounds`: some six seconds, after which windows stop growing."""


@dataclass(frozen=True)
class Windows:
    """Sets of wires.

    Attributes:
        members: Each window's wires, and the numbers of the terms that it serves.
        bounds: On the bias of each term.
    """

    members: tuple[tuple[frozenset[int], tuple[int, ...]], ...]
    bounds: FloatArray


class Growth:
    """A window for each term, grown by the wire outside that is charged most.

    Args:
        terms: On the program's wires.
        sizes: Of the coefficients, with axes (observable, term).
        angles: As :func:`~.bias.angle_bounds` gives them.
    """

    def __init__(
        self, program: Program, terms: Sequence[Term], sizes: sparse.csr_array, angles: FloatArray
    ) -> None:
        self._terms, self._sizes = terms, sizes
        self._bound = BiasBounds(program.ops, program.num_wires, angles)
        self._wires = [[wire for wire, _ in term] for term in terms]
        self._latest, self._next = self._bound(terms, self._wires)
        # After each step, every term's best bound so far and the size of that window.
        self._bounds, self._widths = [self._latest.copy()], [np.array([*map(len, terms)])]
        self._widest = [int(self._widths[0].max())]

    @property
    def biases(self) -> FloatArray:
        """The best bound so far for each observable."""
        return self._sizes @ self._bounds[-1]

    def grow(self, width: int, budgets: FloatArray) -> bool:
        """Widen the narrowest windows until the budgets are met, and say whether they are."""
        while not (met := bool((self.biases <= budgets).all())) and self._bound.work < _MAX_WORK:
            widths = np.array([*map(len, self._wires)])
            is_open = (self._latest > 0) & (widths < width)
            if not is_open.any():
                break
            chosen = np.flatnonzero(is_open & (widths == widths[is_open].min())).tolist()
            for number in chosen:
                self._wires[number].append(int(self._next[number]))
            self._latest[chosen], self._next[chosen] = self._bound(
                [self._terms[n] for n in chosen], [self._wires[n] for n in chosen]
            )
            widths[chosen] += 1
            self._widest.append(int(widths.max()))
            # A bound at its cap says nothing, and then the wider window is the better guess.
            better = self._latest <= self._bounds[-1]
            self._widths.append(np.where(better, widths, self._widths[-1]))
            self._bounds.append(np.where(better, self._latest, self._bounds[-1]))
        return met

    def least_bias(self, width: int, budgets: FloatArray) -> float:
        """Return the largest bound on an observable once windows have grown up to a width."""
        self.grow(width, budgets)
        step = bisect.bisect_right(self._widest, width) - 1
        return float((self._sizes @ self._bounds[step]).max())

    def windows(self, budgets: FloatArray, max_wires: int) -> Windows:
        """Small windows that meet the budgets, or else the best, joined up to ``max_wires``.

        Each term takes its first window whose share of a budget is below one threshold.
        """
        bounds, terms = np.array(self._bounds), np.arange(len(self._terms))
        weights = scaled_rows(self._sizes, 1 / budgets).max(axis=0).toarray().ravel()
        shares, steps = bounds * weights, np.full(len(terms), len(bounds) - 1)
        thresholds = np.unique(shares) if (self.biases <= budgets).all() else np.zeros(0)
        while len(thresholds):
            middle = len(thresholds) // 2
            tried = np.minimum((shares > thresholds[middle] * (1 + 1e-9)).sum(0), len(bounds) - 1)
            if (self._sizes @ bounds[tried, terms] <= budgets).all():
                steps, thresholds = tried, thresholds[middle + 1 :]
            else:
                thresholds = thresholds[:middle]
        widths, own = np.array(self._widths)[steps, terms], bounds[steps, terms]
        apart = {n: frozenset(wires[: widths[n]]) for n, wires in enumerate(self._wires)}
        joined = {n: frozenset(held) for ns, held in gather(apart, {}, max_wires) for n in ns}
        wider, _ = self._bound(self._terms, [joined[n] for n in apart])
        members = defaultdict(list)
        for n in apart:
            # A wider window nearly always has a lower bound.
            members[joined[n] if wider[n] <= own[n] else apart[n]].append(n)
        return Windows(tuple((w, tuple(ns)) for w, ns in members.items()), np.minimum(wider, own))


def window_groups(
    program: Program, terms: Sequence[Term], windows: Windows, *, with_inner: bool
) -> list[Group]:
    """The circuits of some windows. Equal ones are given once, and serve the terms of all.

    Args:
        with_inner: Add each window without its outer shell, for terms numbered after the others.
    """
    along: defaultdict[int, list[int]] = defaultdict(list)
    for position, op in enumerate(program.ops):
        for wire in op.wires:
            along[wire].append(position)
    members = [(wires, {n: terms[n] for n in numbers}) for wires, numbers in windows.members]
    for wires, own in list(members) if with_inner else ():
        kept = {w for w in wires if all(wires.issuperset(program.ops[p].wires) for p in along[w])}
        kept.update(wire for term in own.values() for wire, _ in term)
        members.append((frozenset(kept), {len(terms) + n: term for n, term in own.items()}))
    known: dict[tuple[str, int], tuple[list[int], Group]] = {}
    locals_: dict[tuple[bytes, int], np.ndarray | None] = {}
    for wires, own in ticking(members):
        positions = sorted({position for wire in wires for position in along[wire]})
        ops, order = _inside([program.ops[p] for p in positions], wires, locals_), sorted(wires)
        key = _shape(ops, order), len(order)
        first_order, group = known.setdefault(key, (order, Group(ops, {})))
        moved = dict(zip(order, first_order, strict=True))
        group.terms.update({n: tuple((moved[w], x) for w, x in term) for n, term in own.items()})
    groups = []
    for _, group in ticking(known.values()):
        cones = light_cones(group.ops, list(group.terms.values()), program.num_wires)
        ops = [op for op, affected in zip(group.ops, cones.ops, strict=True) if affected]
        groups.append(Group(ops, group.terms))
    return groups


def _inside(
    ops: Sequence[Op], wires: Collection[int], known: dict[tuple[bytes, int], np.ndarray | None]
) -> list[Op]:
    """The operations, with each one across the edge replaced by its part on the inside."""
    kept: list[Op] = []
    for op in ops:
        if op.wires[0] in wires and op.wires[-1] in wires:
            kept.append(op)
        elif isinstance(op, Unitary):
            key = op.matrix.tobytes(), (side := int(op.wires[1] in wires))
            if key not in known:
                local = local_part(op.matrix, side)
                known[key] = None if abs(local - np.eye(2)).max() < 1e-13 else local
            if (matrix := known[key]) is not None:
                kept.append(Unitary((op.wires[side],), matrix))
    return kept


def _shape(ops: Sequence[Op], wires: list[int]) -> str:
    """A digest that is the same for a shifted window, however its layers were interleaved."""
    number, depth = {wire: i for i, wire in enumerate(wires)}, dict.fromkeys(wires, 0)
    layered = []
    for op in ops:
        depth[op.wires[0]] = depth[op.wires[-1]] = layer = 1 + max(map(depth.__getitem__, op.wires))
        own = tuple([number[wire] for wire in op.wires])
        layered.append(((layer, own), op.replace(wires=own, mark=None)))
    return digest_ops([op for _, op in sorted(layered, key=lambda pair: pair[0])])
