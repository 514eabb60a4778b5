"""Draw the panel of the interaction graph, with a few of the windows or light cones on it.

Positions are in units of the distance between neighbours, which is ``unit`` points.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..common.arrays import FloatArray
from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from .lattice import as_lattice
from .layout import positions
from .regions import Region, interaction_graph, spread_out
from .style import INK, MIN_FONT, add_note, pale, plural, set_title, size_in_points

_MAX_UNIT = 55
"""The largest distance between neighbouring nodes, in points."""
_MAX_LABELS = 300
"""The most qubits to number. More numbers hide the shading, and are slow to draw."""
_GREY = "#999999"
_LEFT_OUT = "#d7191c"


def draw_regions(axes: Axes, plan: Plan, regions: Sequence[Region], colours: FloatArray) -> None:
    """Draw the interaction graph, shade a few regions, and cross out the gates that windows drop.

    Args:
        axes: The panel to draw on.
        plan: The plan that the regions belong to.
        regions: All of the plan's windows or light cones.
        colours: The result of :func:`~.style.fragment_colours`.
    """
    graph = interaction_graph(plan.cut_circuit.program)
    size = size_in_points(axes)
    points = positions(graph, size[0] / size[1], as_lattice)
    unit = min(_MAX_UNIT, *(size / (np.ptp(points, axis=0) + 1.2)))
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half_extent = size / unit / 2
    axes.set_axis_off()
    axes.set_xlim(centre[0] - half_extent[0], centre[0] + half_extent[0])
    axes.set_ylim(centre[1] + half_extent[1], centre[1] - half_extent[1])
    edges = np.array(graph.edge_list(), dtype=int).reshape(-1, 2)
    line_width = float(np.clip(unit / 30, 0.3, 1.2))
    axes.add_collection(
        LineCollection(list(points[edges]), colors=_GREY, lw=line_width, gid="gates")
    )
    shown = spread_out(regions, graph)
    left_out = np.zeros(len(edges), dtype=bool)
    faces = np.ones((len(points), 4))
    for wires, fragment in shown:
        nodes = sorted(wires)
        ends_inside = np.isin(edges, nodes).sum(axis=1)
        colour = colours[fragment] * (0.85, 0.85, 0.85, 1)
        faces[nodes] = colour
        _draw_band(axes, points[nodes], points[edges[ends_inside == 2]], colour, unit)
        left_out |= (ends_inside == 1) & bool(plan.windows)
    if left_out.any():
        _draw_left_out(axes, points[edges[left_out]], unit)
    _draw_qubits(axes, plan.cut_circuit, points, pale(faces, 0.35), colours, unit)
    _describe(axes, plan, len(regions), shown, bool(left_out.any()))


def _draw_band(
    axes: Axes, points: FloatArray, lines: FloatArray, colour: FloatArray, unit: float
) -> None:
    """Shade a region's points, and the lines between them with axes (gate, end, coordinate)."""
    width = max(0.8 * unit, 3)
    tint = pale(colour, 0.25)
    axes.add_collection(LineCollection(list(lines), colors=[tint], lw=width, zorder=0))
    axes.scatter(points[:, 0], points[:, 1], width**2, [tint], lw=0, zorder=0, gid="region")


def _draw_left_out(axes: Axes, lines: FloatArray, unit: float) -> None:
    """Cross out gates, given with axes (gate, end, coordinate)."""
    width = float(np.clip(unit / 22, 0.6, 1.8))
    axes.add_collection(LineCollection(list(lines), colors=_LEFT_OUT, lw=width / 2, gid="left out"))
    x, y = lines.mean(axis=1).T
    size = float(np.clip(0.25 * unit, 3, 8))
    axes.scatter(x, y, size**2, _LEFT_OUT, marker="x", lw=width, zorder=4)


def _draw_qubits(
    axes: Axes,
    cut_circuit: CutCircuit,
    points: FloatArray,
    faces: FloatArray,
    colours: FloatArray,
    unit: float,
) -> None:
    """Draw the qubits with their numbers, and ring each fragment's middle one in its colour."""
    font_size = min(8, 0.26 * unit) if len(points) <= _MAX_LABELS else 0
    area = (unit * (0.56 if font_size >= MIN_FONT else 0.35)) ** 2
    x, y = points.T
    axes.scatter(x, y, area, faces, ec=_GREY, lw=min(0.6, unit / 25), zorder=3, gid="qubits")
    wires_of: defaultdict[int, list[int]] = defaultdict(list)
    for circuit in cut_circuit.circuits:
        for wire, owners in circuit.owners.items():
            for owner in owners:
                wires_of[owner].append(wire)
    fragments = sorted(wires_of.keys() - {-1})
    x, y = np.array([_middle(points[wires_of[fragment]]) for fragment in fragments]).T
    rings = colours[fragments].tolist()
    width = float(np.clip(unit / 14, 0.6, 2.2))
    axes.scatter(x, y, area, "none", ec=rings, lw=width, zorder=3, gid="fragments")
    if font_size < MIN_FONT:
        return
    for qubit, wire in enumerate(cut_circuit.program.outputs):
        x, y = points[wire]
        axes.text(
            x, y, str(qubit), size=font_size, c=INK, ha="center", va="center_baseline", gid="qubit"
        )


def _middle(points: FloatArray) -> FloatArray:
    """Return the point that is nearest to the mean of some points."""
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def _describe(
    axes: Axes, plan: Plan, num_regions: int, shown: Sequence[Region], has_crosses: bool
) -> None:
    """Write the panel's title, and the note that explains its marks."""
    noun = "window" if plan.windows else "light cone"
    title = plural(num_regions, noun)
    if plan.windows:
        title += f", {plural(len(plan.cut_circuit.circuits), 'distinct circuit')}"
    if plan.bias_bound:
        title += f", bias bound {plan.bias_bound:.2g}"
    set_title(axes, title)
    note = f"shaded: {len(shown)} of {plural(num_regions, noun)}"
    note += ", grey if without a fragment of its own" * any(region.fragment < 0 for region in shown)
    note += "\nline: gates    " + "red cross: left out    " * has_crosses
    add_note(axes, note + "ring: middle of a fragment")
