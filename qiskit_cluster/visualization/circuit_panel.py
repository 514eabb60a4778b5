"""The circuit, coloured by fragment."""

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
"""Points to the right of the circuit, for the fragments' numbers."""
_MANY = 20_000
"""Above this many symbols of one sort, even a vector file gets them as pixels."""


def draw_circuit(axes: Axes, diagram: Diagram, colours: FloatArray) -> None:
    rows, columns = max(len(diagram.qubits), 1), max(diagram.columns, 1)
    width, height = size_in_points(axes)
    step, pitch = (width - _MARGIN) / columns, height / rows
    axes.set(xlim=(0, width / step), ylim=(rows - 0.5, -0.5), xticks=[])
    axes.spines[:].set_visible(False)
    _label_rows(axes, diagram, pitch)
    _draw_wires(axes, diagram, colours, pitch)
    dot = float(np.clip(min(0.5 * pitch, 0.55 * step), 0.8, 7))
    for name, symbols in diagram.symbols.items():
        if isinstance(name, CutSymbol):
            _draw_cuts(axes, name, symbols, float(np.clip(1.2 * min(pitch, 2.5 * step), 3.5, 9)))
        elif symbols:
            _draw_gates(axes, name, symbols, colours, dot)
    _label_fragments(axes, diagram.stretches, colours, step, pitch)


def _label_rows(axes: Axes, diagram: Diagram, pitch: float) -> None:
    # Regrouped rows cannot be told from their neighbours, so each gets a label if it can.
    room = 5 if diagram.regrouped else 9
    strides = (factor * 10**power for power in range(9) for factor in (1, 2, 5))
    stride = next(stride for stride in strides if stride * pitch >= room)
    shown = range(0, len(diagram.qubits), stride)
    labels = ["" if diagram.qubits[row] is None else str(diagram.qubits[row]) for row in shown]
    axes.set_yticks(shown, labels, fontsize=min(9, 0.95 * stride * pitch))
    axes.tick_params(length=0, labelcolor=INK)


def _draw_wires(axes: Axes, diagram: Diagram, colours: FloatArray, pitch: float) -> None:
    thin = min(1.0, 0.1 * pitch)
    guides = [[(0, row), (diagram.columns, row)] for row in range(len(diagram.qubits))]
    axes.add_collection(LineCollection(guides, colors=UNUSED, linewidths=thin / 2, zorder=0))
    run = [stretch for stretch in diagram.stretches if stretch.fragment >= 0]
    own = colours[[stretch.fragment for stretch in run]]
    bands = [
        [(start, row - 0.5), (end, row - 0.5), (end, row + 0.5), (start, row + 0.5)]
        for row, start, end, _ in run
    ]
    axes.add_collection(
        PolyCollection(bands, facecolors=pale(own, 0.22), antialiaseds=False, lw=0, gid="fragments")
    )
    lines = [[(start, row), (end, row)] for row, start, end, _ in run]
    axes.add_collection(LineCollection(lines, colors=pale(own, 0.7), linewidths=thin, gid="wires"))


def _draw_gates(
    axes: Axes, name: str, symbols: list[Symbol], colours: FloatArray, dot: float
) -> None:
    x, top, bottom, fragment = np.array(symbols).T
    own = colours[fragment.astype(int)]
    common: dict[str, Any] = {"zorder": 3, "rasterized": len(symbols) > _MANY}
    if name == "entangling":
        lines = np.stack([np.column_stack([x, top]), np.column_stack([x, bottom])], axis=1)
        axes.add_collection(
            LineCollection(
                list(lines), colors=own, linewidths=max(0.5, dot / 4), gid=name, **common
            )
        )
        if dot > 1:
            axes.scatter(
                x.repeat(2), lines[..., 1].ravel(), dot**2, own.repeat(2, axis=0), lw=0, **common
            )
    elif name in POINT_MARKERS:
        size, marker = max(1.3 * dot, 3) ** 2, POINT_MARKERS[name]
        axes.scatter(x, top, size, INK, marker=marker, lw=0, gid=name, **common)
    elif dot > 2:
        axes.scatter(
            x, top, (0.8 * dot) ** 2, "white", marker="s", ec=own, lw=dot / 7, gid=name, **common
        )


def _draw_cuts(axes: Axes, kind: CutSymbol, symbols: list[Symbol], size: float) -> None:
    style = CUT_STYLES[kind]
    x, top, bottom, _ = np.array(symbols).T
    edge = style.colour
    if kind is CutSymbol.WIRE:
        size, edge = 1.7 * size, "white"
    else:
        lines = [[(s.x, s.top), (s.x, s.bottom)] for s in symbols]
        axes.add_collection(
            LineCollection(lines, colors=edge, linestyles=style.line, lw=size / 4, zorder=4)
        )
        axes.scatter([*x, *x], [*top, *bottom], (size / 2) ** 2, edge, lw=0, zorder=4)
        size *= 0.75 if kind is CutSymbol.CONTRACTED else 0.95
    axes.scatter(
        x,
        (top + bottom) / 2,
        size**2,
        style.face,
        marker=style.marker,
        edgecolors=edge,
        linewidths=0.6 if kind is CutSymbol.WIRE else size / 6,
        zorder=5,
        clip_on=False,
        gid=kind.value,
    )


def _label_fragments(
    axes: Axes, stretches: list[Stretch], colours: FloatArray, step: float, pitch: float
) -> None:
    """Number each block of rows of one fragment at its right end, the tallest first, if it fits."""
    rows: defaultdict[tuple[int, float], list[int]] = defaultdict(list)
    for stretch in stretches:
        if stretch.fragment >= 0:
            rows[stretch.fragment, stretch.end].append(stretch.row)
    blocks = [
        (len(block), fragment, end, float(block.mean()))
        for (fragment, end), own in rows.items()
        for block in np.split(np.sort(own), 1 + np.flatnonzero(np.diff(np.sort(own)) > 1))
    ]
    size = float(np.clip(4 * pitch, 6, 10))
    last = max((stretch.end for stretch in stretches), default=0)
    placed: dict[int, tuple[float, float]] = {}
    for _, fragment, end, row in sorted(blocks, key=lambda block: (-block[0], -block[2])):
        x, y = end * step, row * pitch
        if fragment in placed or any(
            math.hypot((x - u) / 2, y - v) < size for u, v in placed.values()
        ):
            continue
        placed[fragment] = (x, y)
        backing = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "none", "alpha": 0.85}
        axes.text(
            end + 3 / step,
            row,
            f"F{fragment}",
            color=colours[fragment] * (0.8, 0.8, 0.8, 1),
            fontsize=size,
            fontweight="bold",
            va="center",
            bbox=backing if end < last else None,
            zorder=6,
        )
