"""The figure: its size, its two panels, their titles and the legend."""

from __future__ import annotations

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..plan.plan import Plan
from .circuit_panel import draw_circuit
from .clusters import ClusterGraph, CutSymbol
from .diagram import Diagram, lay_out
from .graph_panel import draw_graph
from .style import CUT_STYLES, INK, POINT_MARKERS, fragment_colours, plural

# In inches.
_LEFT, _GAP, _RIGHT, _TOP, _BOTTOM = 0.7, 0.35, 0.15, 0.45, 0.55


class PlanFigure(Figure):
    """Shows in a notebook even where ``pyplot`` has never set up the inline backend."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def make_figure(plan: Plan) -> Figure:
    clusters = ClusterGraph(plan)
    diagram = lay_out(plan, [node for nodes in clusters.components for node in nodes])
    rows, count = len(diagram.qubits), len(plan.fragments)
    height = float(
        np.clip(max(min(0.25 * rows, 5), (0.1 if diagram.regrouped else 0.08) * rows), 2.4, 11)
    )
    first = float(np.clip(0.4 * diagram.columns, 5.5, 9.3))
    second = float(np.clip(0.55 * np.sqrt(count), 3.5, 6))
    size = (_LEFT + first + _GAP + second + _RIGHT, _BOTTOM + height + _TOP)
    figure = PlanFigure(figsize=size, dpi=100, facecolor="white")
    figure.set_layout_engine("none")

    def panel(left: float, width: float, title: str) -> Axes:
        box = (left / size[0], _BOTTOM / size[1], width / size[0], height / size[1])
        axes = figure.add_axes(box, facecolor="white", autoscale_on=False)
        axes.grid(False)
        axes.set_title(title, loc="left", fontsize=11, color=INK, y=1)
        return axes

    colours = fragment_colours(clusters)
    circuit = panel(_LEFT, first, _title(plan))
    circuit.set_ylabel(_row_title(plan, diagram), fontsize=9, color=INK)
    draw_circuit(circuit, diagram, colours)
    graph = panel(_LEFT + first + _GAP, second, "Cluster graph")
    draw_graph(graph, clusters, [fragment.width for fragment in plan.fragments], colours)
    if count:
        note = "F: fragment    q: qubits" + "    on an edge: cuts" * bool(plan.cuts)
        graph.text(
            0.5, -0.01, note, transform=graph.transAxes, size=8, c=INK, ha="center", va="top"
        )
    if handles := _legend(diagram):
        figure.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=((_LEFT - 0.15) / size[0], 0),
            ncols=len(handles),
            frameon=False,
            fontsize=9,
            labelcolor=INK,
            handlelength=3.2,
        )
    return figure


def _title(plan: Plan) -> str:
    qubits = plural(len(plan.program.outputs), "qubit")
    if not plan.fragments:
        return f"{qubits}: nothing to run"
    cuts = plan.num_wire_cuts + plan.num_gate_cuts
    title = f"{qubits} in {plural(len(plan.fragments), 'fragment')} of at most {plan.width}, "
    title += plural(cuts, "cut") if cuts else "no cuts"
    return title + ", by light cones" * (len(plan.circuits) > 1)


def _row_title(plan: Plan, diagram: Diagram) -> str:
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
