"""A fragment that reuses qubits: the wires that each of the device's qubits carries over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from ..common.arrays import FloatArray
from ..plan.cut_circuit import CutCircuit
from ..plan.fragment import Fragment
from ..program.ops import PortOp, Read, Reset
from .style import INK, MIN_FONT, POINT_MARKERS, add_note, pale, plural, set_title, size_in_points

_DIGIT = 0.65
"""The width of a digit, in units of the font's size."""


@dataclass
class _Stay:
    """A wire's time on one of the device's qubits, and the program's site if it is read."""

    row: int
    start: int
    end: int
    site: int | None = None


def widest_reused(plan: CutCircuit) -> int | None:
    """The number of the widest fragment that runs and reuses qubits."""
    numbers = [n for n, own in enumerate(plan.fragments) if own.reused and own.num_rows]
    return max(numbers, key=lambda number: plan.fragments[number].width, default=None)


def draw_reuse(axes: Axes, plan: CutCircuit, number: int, colours: FloatArray) -> None:
    fragment, colour = plan.fragments[number], colours[number]
    stays, resets, gates = _timeline(fragment)
    columns = max(stay.end for stay in stays)
    step, pitch = size_in_points(axes) / (columns, fragment.width)
    axes.set(xlim=(0, columns), ylim=(fragment.width - 0.5, -0.5), xticks=[])
    axes.yaxis.set_major_locator(MaxNLocator(27, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    axes.tick_params(length=0, labelcolor=INK, labelsize=8)
    axes.set_ylabel("device qubit", fontsize=9, color=INK)
    axes.spines[:].set_visible(False)
    bars = [
        [
            (s.start, s.row - 0.36),
            (s.end, s.row - 0.36),
            (s.end, s.row + 0.36),
            (s.start, s.row + 0.36),
        ]
        for s in stays
    ]
    tints = [pale(colour, 0.15 if stay.site is None else 0.4) for stay in stays]
    axes.add_collection(PolyCollection(bars, facecolors=tints, lw=0, gid="wires"))
    axes.add_collection(LineCollection(gates, colors=[colour], lw=min(0.8, step / 8), gid="gates"))
    x, y = np.reshape(resets, (-1, 2)).T
    size = float(np.clip(min(0.6 * pitch, 1.5 * step), 2.5, 7))
    axes.scatter(x, y, size**2, INK, marker=POINT_MARKERS["reset"], lw=0, zorder=3, gid="reset")
    title = f"Reuse in F{number}: {plural(len(stays), 'wire')} on {plural(fragment.width, 'qubit')}"
    title += f", {plural(len(resets), 'reset')}"
    if (count := sum(own.reused for own in plan.fragments)) > 1:
        title += f" (the widest of {count:,} such fragments)"
    set_title(axes, title)
    note = "time →    bar: a wire, darker if it is read    line: gate    ▼ reset"
    add_note(
        axes, note + "    number: the circuit's qubit" * _label(axes, plan, stays, step, pitch)
    )


def _timeline(
    fragment: Fragment,
) -> tuple[list[_Stay], list[tuple[float, int]], list[list[tuple[float, int]]]]:
    """The wires, the resets and the two-qubit gates, each as early as it can be.

    One-qubit gates take no time, and all else one step.
    """
    level = [0] * fragment.width
    current: dict[int, _Stay] = {}
    stays, resets, gates = [], [], []
    for op in fragment.ops:
        if op.is_local:
            continue
        time, first = max(level[row] for row in op.wires), op.wires[0]
        for row in op.wires:
            level[row] = time + 1
        if isinstance(op, Reset) and not op.condition:
            resets.append((time + 0.5, first))
            current.pop(first, None)
            continue
        for row in op.wires:
            if row not in current:
                current[row] = _Stay(row, time, time)
                stays.append(current[row])
            current[row].end = time + 1
        if len(op.wires) == 2:
            gates.append([(time + 0.5, row) for row in op.wires])
        tail = fragment.tails.get(op.port) if isinstance(op, PortOp) else None
        site = op.site if isinstance(op, Read) else tail.site if tail else None
        if site is not None:
            current[first].site = fragment.sites[site]
    return stays, resets, gates


def _label(axes: Axes, plan: CutCircuit, stays: list[_Stay], step: float, pitch: float) -> bool:
    """Put its qubit's number on each wire that is read, and say whether there was room for any."""
    names = {wire: str(qubit) for qubit, wire in enumerate(plan.program.outputs)}
    longest = _DIGIT * len(str(len(names) - 1))
    backing = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.8}
    for stay in stays:
        if stay.site is not None and (name := names.get(stay.site)):
            font = min(8, 0.6 * pitch, (stay.end - stay.start) * step / longest)
            if font >= MIN_FONT:
                x = (stay.start + stay.end) / 2
                axes.text(
                    x,
                    stay.row,
                    name,
                    size=font,
                    c=INK,
                    ha="center",
                    va="center_baseline",
                    bbox=backing,
                    gid="qubit",
                )
    return bool(axes.texts)
