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
"""The smallest font size, in points. Smaller labels cannot be read, and are left off."""
_PALETTE = ("#3b78b5", "#e08a1e", "#3f9b54", "#8d63b8", "#22a3b0", "#a0694b", "#d16fae", "#99991f")


class CutStyle(NamedTuple):
    """The look of one kind of cut. Kinds differ in marker and line, so they need no colour.

    Attributes:
        colour: The colour of the line and of the marker's edge.
        marker: The marker, as matplotlib names it.
        face: The colour inside the marker.
        line: The line style, as matplotlib takes it.
    """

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
    """Colour the fragments so that neighbours in the cluster graph differ where they can.

    Returns:
        The colours, with axes (fragment, RGBA). An extra last one, at index -1, is for no fragment.
    """
    palette_index: dict[int, int] = {}
    for position, node in enumerate(node for nodes in clusters.components for node in nodes):
        used = {palette_index.get(neighbour) for neighbour in clusters.graph.neighbors(node)}
        candidates = [(position + step) % len(_PALETTE) for step in range(len(_PALETTE))]
        palette_index[node] = next(
            (index for index in candidates if index not in used), candidates[0]
        )
    return to_rgba_array(
        [*(_PALETTE[palette_index[node]] for node in sorted(palette_index)), UNUSED]
    )


def pale(colours: FloatArray, strength: float) -> FloatArray:
    """Return colours mixed with white, from white at strength 0 to unchanged at strength 1."""
    return 1 - strength * (1 - colours)


def size_in_points(axes: Axes) -> FloatArray:
    """Return the width and the height of a panel in points."""
    return np.array(axes.bbox.size) * 72 / axes.figure.dpi


def set_title(axes: Axes, title: str) -> None:
    """Put a title above the left corner of a panel."""
    axes.set_title(title, loc="left", fontsize=11, color=INK, y=1)


def add_note(axes: Axes, note: str) -> None:
    """Write a note beneath a panel, to explain its marks."""
    axes.text(0.5, -0.01, note, transform=axes.transAxes, size=8, c=INK, ha="center", va="top")


def plural(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 cut" or "1,200 cuts"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
