"""The colours and marks that the panels and the legend share."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from ..common.arrays import FloatArray
from .clusters import ClusterGraph, CutSymbol

INK = "#222222"
UNUSED = "#c8c8c8"
MIN_FONT = 4.5
"""In points. Smaller labels cannot be read, and are left off."""
_PALETTE = ("#3b78b5", "#e08a1e", "#3f9b54", "#8d63b8", "#22a3b0", "#a0694b", "#d16fae", "#99991f")


class CutStyle(NamedTuple):
    """Kinds of cut differ in marker and in line, so they can be told apart without colour."""

    colour: str
    marker: str
    face: str
    line: Literal["solid"] | tuple[int, tuple[float, ...]]


CUT_STYLES = {
    CutSymbol.WIRE: CutStyle("#000000", "X", "#000000", (0, (1, 1))),
    CutSymbol.CONTRACTED: CutStyle("#d7191c", "D", "#d7191c", "solid"),
    CutSymbol.SAMPLED: CutStyle("#1a1a8c", "o", "#ffffff", (0, (2.5, 1.2))),
}
POINT_MARKERS = {"measure": "^", "reset": "v"}


def fragment_colours(clusters: ClusterGraph) -> FloatArray:
    """Axes (fragment, RGBA), with a last row for no fragment. Neighbours differ where they can."""
    chosen: dict[int, int] = {}
    for position, node in enumerate(node for nodes in clusters.components for node in nodes):
        used = {chosen.get(other) for other in clusters.graph.neighbors(node)}
        turns = [(position + step) % len(_PALETTE) for step in range(len(_PALETTE))]
        chosen[node] = next((turn for turn in turns if turn not in used), turns[0])
    return to_rgba_array([*(_PALETTE[chosen[node]] for node in sorted(chosen)), UNUSED])


def pale(colours: FloatArray, strength: float) -> FloatArray:
    """Colours mixed with white."""
    return 1 - strength * (1 - colours)


def size_in_points(axes: Axes) -> FloatArray:
    return np.array(axes.bbox.size) * 72 / axes.figure.dpi


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, color=INK, y=1)


def add_note(axes: Axes, note: str) -> None:
    """Explain a panel's marks beneath it."""
    axes.text(0.5, -0.01, note, transform=axes.transAxes, size=8, c=INK, ha="center", va="top")


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
