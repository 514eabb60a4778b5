"""The interaction graph, with a few of the windows or light cones on it."""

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
"""Points between neighbours."""
_MAX_LABELS = 300
"""More numbers hide the shading, and are slow to draw."""
_GREY, _LEFT_OUT = "#999999", "#d7191c"


def draw_regions(axes: Axes, choice: Plan, regions: Sequence[Region], colours: FloatArray) -> None:
    graph, size = interaction_graph(choice.cut_circuit.program), size_in_points(axes)
    points = positions(graph, size[0] / size[1], as_lattice)
    unit = min(_MAX_UNIT, *(size / (np.ptp(points, axis=0) + 1.2)))
    centre, half = (points.min(axis=0) + points.max(axis=0)) / 2, size / unit / 2
    axes.set_axis_off()
    axes.set_xlim(centre[0] - half[0], centre[0] + half[0])
    axes.set_ylim(centre[1] + half[1], centre[1] - half[1])
    edges = np.array(graph.edge_list(), dtype=int).reshape(-1, 2)
    thin = float(np.clip(unit / 30, 0.3, 1.2))
    axes.add_collection(LineCollection(list(points[edges]), colors=_GREY, lw=thin, gid="gates"))
    shown = spread_out(regions, graph)
    left_out, faces = np.zeros(len(edges), dtype=bool), np.ones((len(points), 4))
    for wires, fragment in shown:
        own, ends = sorted(wires), np.isin(edges, list(wires)).sum(axis=1)
        faces[own] = colour = colours[fragment] * (0.85, 0.85, 0.85, 1)
        _draw_band(axes, points[own], points[edges[ends == 2]], colour, unit)
        left_out |= (ends == 1) & bool(choice.windows)
    if left_out.any():
        _draw_left_out(axes, points[edges[left_out]], unit)
    _draw_qubits(axes, choice.cut_circuit, points, pale(faces, 0.35), colours, unit)
    _describe(axes, choice, len(regions), shown, bool(left_out.any()))


def _draw_band(
    axes: Axes, points: FloatArray, lines: FloatArray, colour: FloatArray, unit: float
) -> None:
    width, tint = max(0.8 * unit, 3), pale(colour, 0.25)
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
    plan: CutCircuit,
    points: FloatArray,
    faces: FloatArray,
    colours: FloatArray,
    unit: float,
) -> None:
    """Number the qubits, and ring the middle one of each fragment in its colour."""
    font = min(8, 0.26 * unit) if len(points) <= _MAX_LABELS else 0
    size = (unit * (0.56 if font >= MIN_FONT else 0.35)) ** 2
    x, y = points.T
    axes.scatter(x, y, size, faces, ec=_GREY, lw=min(0.6, unit / 25), zorder=3, gid="qubits")
    wires: defaultdict[int, list[int]] = defaultdict(list)
    for circuit in plan.circuits:
        for wire, owners in circuit.owners.items():
            for owner in owners:
                wires[owner].append(wire)
    numbers = sorted(wires.keys() - {-1})
    x, y = np.array([_middle(points[wires[number]]) for number in numbers]).T
    rings, width = colours[numbers].tolist(), float(np.clip(unit / 14, 0.6, 2.2))
    axes.scatter(x, y, size, "none", ec=rings, lw=width, zorder=3, gid="fragments")
    for qubit, wire in enumerate(plan.program.outputs if font >= MIN_FONT else ()):
        x, y = points[wire]
        axes.text(
            x, y, str(qubit), size=font, c=INK, ha="center", va="center_baseline", gid="qubit"
        )


def _middle(points: FloatArray) -> FloatArray:
    return points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]


def _describe(
    axes: Axes, choice: Plan, count: int, shown: Sequence[Region], has_crosses: bool
) -> None:
    noun = "window" if choice.windows else "light cone"
    title = plural(count, noun)
    if choice.windows:
        title += f", {plural(len(choice.cut_circuit.circuits), 'distinct circuit')}"
    if choice.bias_bound:
        title += f", bias bound {choice.bias_bound:.2g}"
    set_title(axes, title)
    note = f"shaded: {len(shown)} of {plural(count, noun)}"
    note += ", grey if without a fragment of its own" * any(own.fragment < 0 for own in shown)
    note += "\nline: gates    " + "red cross: left out    " * has_crosses
    add_note(axes, note + "ring: middle of a fragment")
