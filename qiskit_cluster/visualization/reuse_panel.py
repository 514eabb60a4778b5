"""Draw the panel of a fragment that reuses qubits: the wires that each qubit carries over time."""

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

_DIGIT_WIDTH = 0.65
"""The width of a digit, in units of the font's size."""


@dataclass
class _Stay:
    """The time that a wire spends on one of the device's qubits.

    Attributes:
        row: The fragment's qubit, which is a row of the panel.
        start: The time at which the wire's first operation begins.
        end: The time at which its last operation ends.
        site: The program's site that is read from the wire, if any.
    """

    row: int
    start: int
    end: int
    site: int | None = None


def widest_reused(cut_circuit: CutCircuit) -> int | None:
    """Return the number of the widest fragment that runs and reuses qubits, if there is one."""
    numbers = [
        number
        for number, fragment in enumerate(cut_circuit.fragments)
        if fragment.reused and fragment.num_rows
    ]
    return max(numbers, key=lambda number: cut_circuit.fragments[number].width, default=None)


def draw_reuse(axes: Axes, cut_circuit: CutCircuit, number: int, colours: FloatArray) -> None:
    """Draw a fragment's wires as bars on its qubits, with its two-qubit gates and its resets.

    Args:
        axes: The panel to draw on.
        cut_circuit: The cut circuit that the fragment belongs to.
        number: The number of the fragment.
        colours: The result of :func:`~.style.fragment_colours`.
    """
    fragment = cut_circuit.fragments[number]
    colour = colours[number]
    stays, resets, gates = _timeline(fragment)
    columns = max(stay.end for stay in stays)
    column_width, row_height = size_in_points(axes) / (columns, fragment.width)
    axes.set(xlim=(0, columns), ylim=(fragment.width - 0.5, -0.5), xticks=[])
    axes.yaxis.set_major_locator(MaxNLocator(27, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    axes.tick_params(length=0, labelcolor=INK, labelsize=8)
    axes.set_ylabel("device qubit", fontsize=9, color=INK)
    axes.spines[:].set_visible(False)
    bars = [
        [
            (stay.start, stay.row - 0.36),
            (stay.end, stay.row - 0.36),
            (stay.end, stay.row + 0.36),
            (stay.start, stay.row + 0.36),
        ]
        for stay in stays
    ]
    tints = [pale(colour, 0.15 if stay.site is None else 0.4) for stay in stays]
    axes.add_collection(PolyCollection(bars, facecolors=tints, lw=0, gid="wires"))
    axes.add_collection(
        LineCollection(gates, colors=[colour], lw=min(0.8, column_width / 8), gid="gates")
    )
    x, y = np.reshape(resets, (-1, 2)).T
    size = float(np.clip(min(0.6 * row_height, 1.5 * column_width), 2.5, 7))
    axes.scatter(x, y, size**2, INK, marker=POINT_MARKERS["reset"], lw=0, zorder=3, gid="reset")
    title = f"Reuse in F{number}: {plural(len(stays), 'wire')} on {plural(fragment.width, 'qubit')}"
    title += f", {plural(len(resets), 'reset')}"
    num_reused = sum(other.reused for other in cut_circuit.fragments)
    if num_reused > 1:
        title += f" (the widest of {num_reused:,} such fragments)"
    set_title(axes, title)
    note = "time →    bar: a wire, darker if it is read    line: gate    ▼ reset"
    has_labels = _label_wires(axes, cut_circuit, stays, column_width, row_height)
    add_note(axes, note + "    number: the circuit's qubit" * has_labels)


def _timeline(
    fragment: Fragment,
) -> tuple[list[_Stay], list[tuple[float, int]], list[list[tuple[float, int]]]]:
    """Schedule a fragment's operations, each as early as it can be.

    One-qubit gates take no time, and every other operation takes one step.

    Returns:
        The wires' stays, the (time, row) of each reset, and the (time, row) of both ends of each
        two-qubit gate.
    """
    next_time = [0] * fragment.width
    current: dict[int, _Stay] = {}
    stays, resets, gates = [], [], []
    for op in fragment.ops:
        if op.is_local:
            continue
        time = max(next_time[row] for row in op.wires)
        first_row = op.wires[0]
        for row in op.wires:
            next_time[row] = time + 1
        if isinstance(op, Reset) and not op.condition:
            resets.append((time + 0.5, first_row))
            current.pop(first_row, None)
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
            current[first_row].site = fragment.sites[site]
    return stays, resets, gates


def _label_wires(
    axes: Axes, cut_circuit: CutCircuit, stays: list[_Stay], column_width: float, row_height: float
) -> bool:
    """Put its qubit's number on each wire that is read, and return whether any had room."""
    names = {wire: str(qubit) for qubit, wire in enumerate(cut_circuit.program.outputs)}
    label_width = _DIGIT_WIDTH * len(str(len(names) - 1))
    backing = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.8}
    for stay in stays:
        if stay.site is None or stay.site not in names:
            continue
        font_size = min(8, 0.6 * row_height, (stay.end - stay.start) * column_width / label_width)
        if font_size >= MIN_FONT:
            axes.text(
                (stay.start + stay.end) / 2,
                stay.row,
                names[stay.site],
                size=font_size,
                c=INK,
                ha="center",
                va="center_baseline",
                bbox=backing,
                gid="qubit",
            )
    return bool(axes.texts)
