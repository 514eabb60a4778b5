"""Draw the panel that shows the circuit, coloured by fragment.

Row heights, column widths and the sizes of markers are in points.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from ..common.arrays import FloatArray
from .clusters import CutSymbol
from .diagram import Diagram, Stretch, Symbol
from .style import CUT_STYLES, INK, POINT_MARKERS, UNUSED, pale, size_in_points

_MARGIN = 22
"""The space to the right of the circuit for the fragments' numbers, in points."""
_MANY = 20_000
"""Above this many symbols of one sort, even a vector file gets them as pixels."""


def draw_circuit(axes: Axes, diagram: Diagram, colours: FloatArray) -> None:
    """Draw a diagram's wires, gates and cuts, and label its rows and fragments.

    Args:
        axes: The panel to draw on.
        diagram: The places of the wires and operations.
        colours: The result of :func:`~.style.fragment_colours`.
    """
    rows, columns = max(len(diagram.qubits), 1), max(diagram.columns, 1)
    width, height = size_in_points(axes)
    column_width = (width - _MARGIN) / columns
    row_height = height / rows
    axes.set(xlim=(0, width / column_width), ylim=(rows - 0.5, -0.5), xticks=[])
    axes.spines[:].set_visible(False)
    _label_rows(axes, diagram, row_height)
    _draw_wires(axes, diagram, colours, row_height)
    dot_size = float(np.clip(min(0.5 * row_height, 0.55 * column_width), 0.8, 7))
    cut_size = float(np.clip(1.2 * min(row_height, 2.5 * column_width), 3.5, 9))
    for name, symbols in diagram.symbols.items():
        if isinstance(name, CutSymbol):
            _draw_cuts(axes, name, symbols, cut_size)
        elif symbols:
            _draw_gates(axes, name, symbols, colours, dot_size)
    _label_fragments(axes, diagram.stretches, colours, column_width, row_height)


def _label_rows(axes: Axes, diagram: Diagram, row_height: float) -> None:
    """Label the rows with their qubits, or only every so many rows where they are too close."""
    # Regrouped rows cannot be told from their neighbours, so each gets a label if it can.
    room = 5 if diagram.regrouped else 9
    strides = (factor * 10**power for power in range(9) for factor in (1, 2, 5))
    stride = next(stride for stride in strides if stride * row_height >= room)
    shown = range(0, len(diagram.qubits), stride)
    labels = ["" if diagram.qubits[row] is None else str(diagram.qubits[row]) for row in shown]
    axes.set_yticks(shown, labels, fontsize=min(9, 0.95 * stride * row_height))
    axes.tick_params(length=0, labelcolor=INK)


def _draw_wires(axes: Axes, diagram: Diagram, colours: FloatArray, row_height: float) -> None:
    """Draw a faint guide along each row, and a coloured band and line where a fragment runs."""
    line_width = min(1.0, 0.1 * row_height)
    guides = [[(0, row), (diagram.columns, row)] for row in range(len(diagram.qubits))]
    axes.add_collection(LineCollection(guides, colors=UNUSED, linewidths=line_width / 2, zorder=0))
    stretches = [stretch for stretch in diagram.stretches if stretch.fragment >= 0]
    stretch_colours = colours[[stretch.fragment for stretch in stretches]]
    bands = [
        [(start, row - 0.5), (end, row - 0.5), (end, row + 0.5), (start, row + 0.5)]
        for row, start, end, _ in stretches
    ]
    axes.add_collection(
        PolyCollection(
            bands, facecolors=pale(stretch_colours, 0.22), antialiaseds=False, lw=0, gid="fragments"
        )
    )
    lines = [[(start, row), (end, row)] for row, start, end, _ in stretches]
    axes.add_collection(
        LineCollection(lines, colors=pale(stretch_colours, 0.7), linewidths=line_width, gid="wires")
    )


def _draw_gates(
    axes: Axes, name: str, symbols: list[Symbol], colours: FloatArray, dot_size: float
) -> None:
    """Draw the uncut operations that have one name. Dots too small to see are left out."""
    x, top, bottom, fragment = np.array(symbols).T
    gate_colours = colours[fragment.astype(int)]
    common: dict[str, Any] = {"zorder": 3, "rasterized": len(symbols) > _MANY}
    if name == "entangling":
        lines = np.stack([np.column_stack([x, top]), np.column_stack([x, bottom])], axis=1)
        axes.add_collection(
            LineCollection(
                list(lines),
                colors=gate_colours,
                linewidths=max(0.5, dot_size / 4),
                gid=name,
                **common,
            )
        )
        if dot_size > 1:
            axes.scatter(
                x.repeat(2),
                lines[..., 1].ravel(),
                dot_size**2,
                gate_colours.repeat(2, axis=0),
                lw=0,
                **common,
            )
    elif name in POINT_MARKERS:
        area = max(1.3 * dot_size, 3) ** 2
        axes.scatter(x, top, area, INK, marker=POINT_MARKERS[name], lw=0, gid=name, **common)
    elif dot_size > 2:
        axes.scatter(
            x,
            top,
            (0.8 * dot_size) ** 2,
            "white",
            marker="s",
            ec=gate_colours,
            lw=dot_size / 7,
            gid=name,
            **common,
        )


def _draw_cuts(axes: Axes, kind: CutSymbol, symbols: list[Symbol], size: float) -> None:
    """Draw the cuts of one kind: a marker for each, and for a gate a line between its wires."""
    style = CUT_STYLES[kind]
    x, top, bottom, _ = np.array(symbols).T
    edge_colour = style.colour
    if kind is CutSymbol.WIRE:
        size *= 1.7
        edge_colour = "white"
    else:
        lines = [[(symbol.x, symbol.top), (symbol.x, symbol.bottom)] for symbol in symbols]
        axes.add_collection(
            LineCollection(lines, colors=edge_colour, linestyles=style.line, lw=size / 4, zorder=4)
        )
        axes.scatter([*x, *x], [*top, *bottom], (size / 2) ** 2, edge_colour, lw=0, zorder=4)
        size *= 0.75 if kind is CutSymbol.CONTRACTED else 0.95
    axes.scatter(
        x,
        (top + bottom) / 2,
        size**2,
        style.face,
        marker=style.marker,
        edgecolors=edge_colour,
        linewidths=0.6 if kind is CutSymbol.WIRE else size / 6,
        zorder=5,
        clip_on=False,
        gid=kind.value,
    )


def _label_fragments(
    axes: Axes,
    stretches: list[Stretch],
    colours: FloatArray,
    column_width: float,
    row_height: float,
) -> None:
    """Write each fragment's number once, at the right end of a block of its adjacent rows.

    The tallest blocks go first, and a label that would overlap another is left out.
    """
    rows: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    for stretch in stretches:
        if stretch.fragment >= 0:
            rows[stretch.fragment, stretch.end].append(stretch.row)
    blocks = []
    for (fragment, end), fragment_rows in rows.items():
        sorted_rows = np.sort(fragment_rows)
        gaps = 1 + np.flatnonzero(np.diff(sorted_rows) > 1)
        for block in np.split(sorted_rows, gaps):
            blocks.append((len(block), fragment, end, float(block.mean())))
    font_size = float(np.clip(4 * row_height, 6, 10))
    right_end = max((stretch.end for stretch in stretches), default=0)
    placed: dict[int, tuple[float, float]] = {}
    for _, fragment, end, row in sorted(blocks, key=lambda block: (-block[0], -block[2])):
        x, y = end * column_width, row * row_height
        if fragment in placed or any(
            math.hypot((x - other_x) / 2, y - other_y) < font_size
            for other_x, other_y in placed.values()
        ):
            continue
        placed[fragment] = (x, y)
        backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
        axes.text(
            end + 3 / column_width,
            row,
            f"F{fragment}",
            color=colours[fragment] * (0.8, 0.8, 0.8, 1),
            fontsize=font_size,
            fontweight="bold",
            va="center",
            bbox=backing if end < right_end else None,
            zorder=6,
        )
