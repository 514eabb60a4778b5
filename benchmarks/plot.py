"""The plot of error against shots."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .worker import ROOT

PICTURE = ROOT / "docs" / "images" / "error_against_shots.png"
_STYLES = {
    "qiskit-cluster": ("#3b78b5", "o"),
    "qiskit-addon-cutting": ("#e08a1e", "s"),
    "QCut": ("#3f9b54", "^"),
}


class Point(NamedTuple):
    """The mean shots of some runs, their rms error, and its relative standard error."""

    shots: float
    error: float
    spread: float


def plot_errors(cases: dict[str, dict[str, list[Point]]], *, quick: bool) -> None:
    """One panel for each case, with each tool's points and 1 / sqrt(shots) through the last."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels = figure.subplots(1, len(cases), sharey=True)
    for axes, (name, tools) in zip(panels, cases.items(), strict=True):
        every = [point.shots for points in tools.values() for point in points]
        ends = np.array([min(every) / 2, max(every) * 2])
        for tool, points in tools.items():
            colour, marker = _STYLES[tool]
            shots, error, spread = np.array(points).T
            axes.errorbar(shots, error, error * spread, fmt=marker, color=colour, label=tool)
            axes.plot(ends, error[-1] * np.sqrt(shots[-1] / ends), ":", color=colour, lw=1)
        axes.set(xscale="log", yscale="log", xlabel="shots in all", title=name)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("rms error" + " (quick run)" * quick)
    panels[0].legend(frameon=False)
    figure.savefig(PICTURE, dpi=110)
