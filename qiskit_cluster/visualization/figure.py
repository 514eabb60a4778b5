"""The figure: its size, its panels, the circuit's title and the legend."""

from __future__ import annotations

import io
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..plan.cut_circuit import CutCircuit
from ..plan.plan import Plan
from .circuit_panel import draw_circuit
from .clusters import ClusterGraph, CutSymbol
from .diagram import Diagram, lay_out
from .graph_panel import draw_graph
from .region_panel import draw_regions
from .regions import find_regions
from .reuse_panel import draw_reuse, widest_reused
from .style import CUT_STYLES, INK, POINT_MARKERS, add_note, fragment_colours, plural, set_title

# In inches.
_LEFT, _GAP, _RIGHT, _TOP, _BOTTOM = 0.7, 0.35, 0.15, 0.45, 0.55


class _Box(NamedTuple):
    """In inches from the top left of the figure."""

    left: float
    top: float
    width: float
    height: float


class PlanFigure(Figure):
    """Shows in a notebook even where ``pyplot`` has never set up the inline backend."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def make_figure(choice: Plan) -> Figure:
    plan, clusters = choice.cut_circuit, ClusterGraph(choice.cut_circuit)
    diagram = lay_out(plan, [node for nodes in clusters.components for node in nodes])
    regions, reused = find_regions(choice), widest_reused(plan)
    boxes, size = _arrange(plan, diagram, bool(regions), reused)
    figure = PlanFigure(figsize=size, dpi=100, facecolor="white")
    figure.set_layout_engine("none")

    def panel(name: str) -> Axes:
        left, top, width, height = np.divide(boxes[name], (*size, *size))
        box = (left, 1 - top - height, width, height)
        axes = figure.add_axes(box, facecolor="white", autoscale_on=False, label=name)
        axes.grid(False)
        return axes

    colours = fragment_colours(clusters)
    circuit = panel("circuit")
    set_title(circuit, _title(choice))
    circuit.set_ylabel(_row_title(plan, diagram), fontsize=9, color=INK)
    draw_circuit(circuit, diagram, colours)
    if "clusters" in boxes:
        graph = panel("clusters")
        set_title(graph, "Cluster graph")
        draw_graph(graph, clusters, [fragment.width for fragment in plan.fragments], colours)
        if plan.fragments:
            note = "F: fragment    q: qubits" + "    on an edge: cuts" * bool(plan.cuts)
            add_note(graph, note)
    if regions:
        draw_regions(panel("regions"), choice, regions, colours)
    if reused is not None:
        draw_reuse(panel("reuse"), plan, reused, colours)
    if handles := _legend(diagram):
        below = _TOP + boxes["circuit"].height + _BOTTOM
        figure.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=((_LEFT - 0.15) / size[0], 1 - below / size[1]),
            ncols=len(handles),
            frameon=False,
            fontsize=9,
            labelcolor=INK,
            handlelength=3.2,
        )
    return figure


def _arrange(
    plan: CutCircuit, diagram: Diagram, has_regions: bool, reused: int | None
) -> tuple[dict[str, _Box], tuple[float, float]]:
    """The panels' places and the figure's size. One graph is beside the circuit, the rest below."""
    rows = len(diagram.qubits)
    height = float(
        np.clip(max(min(0.25 * rows, 5), (0.1 if diagram.regrouped else 0.08) * rows), 2.4, 11)
    )
    first = float(np.clip(0.4 * diagram.columns, 5.5, 9.3))
    beside: dict[str, float] = {}
    below: dict[str, float] = {}
    if plan.cuts or not (has_regions or reused is not None):
        beside["clusters"] = float(np.clip(0.55 * np.sqrt(len(plan.fragments)), 3.5, 6))
    if has_regions:
        (below if beside else beside)["regions"] = float(np.clip(0.6 * np.sqrt(rows), 4.8, 6.3))
    if reused is not None:
        below["reuse"] = float(np.clip(0.35 * plan.fragments[reused].width, 0.8, 4))
    if not beside:
        first = float(np.clip(0.4 * diagram.columns, 7, 13))
    boxes = {"circuit": _Box(_LEFT, _TOP, first, height)}
    right, bottom = _LEFT + first, _BOTTOM + height + _TOP
    for name, width in beside.items():
        boxes[name] = _Box(right + _GAP, _TOP, width, height)
        right = right + _GAP + width
    for name, height in below.items():
        boxes[name] = _Box(_LEFT, bottom + _TOP, right - _LEFT, height)
        bottom += _TOP + height + _BOTTOM
    return boxes, (right + _RIGHT, bottom)


def _title(choice: Plan) -> str:
    plan = choice.cut_circuit
    qubits = plural(len(plan.program.outputs), "qubit")
    if not plan.fragments:
        return f"{qubits}: nothing to run"
    cuts = plan.num_wire_cuts + plan.num_gate_cuts
    title = f"{qubits} in {plural(len(plan.fragments), 'fragment')} of at most {plan.width}, "
    title += plural(cuts, "cut") if cuts else "no cuts"
    if choice.windows:
        return title + ", by windows"
    return title + ", by light cones" * (len(plan.circuits) > 1)


def _row_title(plan: CutCircuit, diagram: Diagram) -> str:
    swapped = any(qubit != wire for qubit, wire in enumerate(plan.program.outputs))
    return "qubit" + " at the end" * swapped + ", grouped by fragment" * diagram.regrouped


def _legend(diagram: Diagram) -> list[Line2D]:
    handles = [
        Line2D(
            [],
            [],
            color=style.colour,
            linestyle=style.line,
            linewidth=1.8,
            marker=style.marker,
            markersize=9 if kind is CutSymbol.WIRE else 6,
            markerfacecolor=style.face,
            label=f"{kind.value} ({len(diagram.symbols[kind]):,})",
        )
        for kind, style in CUT_STYLES.items()
        if kind in diagram.symbols
    ]
    return handles + [
        Line2D([], [], color=INK, linestyle="none", marker=marker, label=name)
        for name, marker in POINT_MARKERS.items()
        if name in diagram.symbols
    ]
