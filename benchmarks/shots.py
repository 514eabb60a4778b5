"""Shots to reach a precision, and shots times mean squared error beside the peers."""

import math

import numpy as np

from . import report
from .cases import at_hand, load
from .plot import Point, plot_errors
from .report import number
from .runs import repeat, rms
from .settings import PEERS, Settings

# The precision, and the seeds of a full run.
CASES = {
    "beh2_n6 diagonal": (0.01, 200),
    "su2_n8 energy": (0.01, 200),
    "su2_n12 parity": (0.01, 200),
    "su2_n12 energy": (0.01, 100),
    "tfim_n20 parity": (0.01, 100),
    "su2_n100 parity": (0.02, 100),
    "parties_n16 parity": (0.02, 200),
}
# The peers' shots for each circuit, and their runs at each. The last level goes into the table.
_PEER_RUNS = {
    "beh2_n6 diagonal": ([128, 512, 2048], 60),
    "su2_n8 energy": ([32, 128, 512], 30),
    "su2_n12 parity": ([128], 18),
}
_PLOTTED = (0.04, 0.02, 0.01)


def measure(settings: Settings) -> str:
    cases, rows = at_hand(settings.cases, CASES), []
    points: dict[str, dict[str, list[Point]]] = {name: {} for name in cases}
    for name, (precision, seeds) in cases.items():
        problem, seeds = load(settings.cases, name), settings.size(seeds, max(3, seeds // 10))
        runs = repeat(problem, precision, seeds)
        rows.append([name, precision, number(runs.shots.mean()), f"{runs.rounds.mean():.1f}"])
        coarse = _PLOTTED[:-1] if name in _PEER_RUNS else ()
        series = [*(repeat(problem, level, max(5, seeds // 8)) for level in coarse), runs]
        points[name]["qiskit-cluster"] = [_point(one.shots.mean(), one.errors) for one in series]
    failures = _add_peers(settings, points)
    plot_errors({name: points[name] for name in _PEER_RUNS if name in cases}, quick=settings.quick)
    header = ["Case", "Precision", "Our shots", "Rounds", "Shots x error²: ours", *PEERS.values()]
    rows = [[*row, *_comparison(row[0], points[row[0]], failures)] for row in rows]
    return report.table([*header, "Better peer over ours"], rows)


def _point(shots: float, errors: np.ndarray | list[float]) -> Point:
    # The errors are close to normal, so the spread of their rms follows from their number.
    return Point(shots, rms(errors), 1 / math.sqrt(2 * len(errors)))


def _add_peers(
    settings: Settings, points: dict[str, dict[str, list[Point]]]
) -> dict[tuple[str, str], str]:
    """Add the peers' points, and return why any are missing."""
    calls = [
        {"name": name, "levels": levels, "repeats": settings.size(repeats, repeats // 5)}
        for name, (levels, repeats) in _PEER_RUNS.items()
        if name in points
    ]
    failures = {}
    for module, peer in PEERS.items():
        answers = settings.ask(f"{module}.errors", calls, 150)
        for name, answer in zip((call["name"] for call in calls), answers, strict=True):
            if "failure" in answer:
                failures[name, peer] = answer["failure"]
            else:
                points[name][peer] = [_point(**point) for point in answer["points"]]
    return failures


def _comparison(
    name: str, found: dict[str, list[Point]], failures: dict[tuple[str, str], str]
) -> list[str]:
    costs = {tool: points[-1].shots * points[-1].error ** 2 for tool, points in found.items()}
    cells = [
        f"{number(costs[tool])} ± {2 * found[tool][-1].spread:.0%}"
        if tool in costs
        else failures.get((name, tool), "")
        for tool in ("qiskit-cluster", *PEERS.values())
    ]
    ours = costs.pop("qiskit-cluster")
    return [*cells, f"{min(costs.values()) / ours:,.0f}x" if costs else ""]
