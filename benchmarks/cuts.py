"""Joint cuts, multi-controlled gates and cuts within a fragment, beside the peers."""

import math
from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_cluster import ClusterError, CutGate
from qiskit_cluster.hamiltonian import correlation

from . import report
from .cut_cases import CASES, marked
from .report import number
from .runs import Runs, estimator, rms, run_once
from .settings import PEERS, Settings
from .worker import Answer, call_all

_PRECISIONS = (0.02, 0.04, 0.06, 0.1, 0.01, 0.08)
_SHOTS = 200_000


def _cost(shots: float, errors: np.ndarray | list[float]) -> str:
    return f"{number(shots * rms(errors) ** 2)} ± {math.sqrt(2 / len(errors)):.0%}"


def _peer(answer: Answer) -> str:
    if "overhead" in answer:
        return f"overhead {number(answer['overhead'])}"
    if "points" not in answer:
        return answer["failure"]
    return _cost(**min(answer["points"], key=lambda own: own["shots"] * rms(own["errors"]) ** 2))


def _beside_peers(settings: Settings) -> str:
    calls = [{"name": name, "repeats": settings.size(20, 3)} for name in CASES]
    theirs = [
        call_all(settings.peers, f"peers.{module}.on_cut_case", calls, settings.size(300, 30))
        if settings.peers
        else [{"failure": "not run"}] * len(calls)
        for module in PEERS
    ]
    rows = []
    for (name, (build, _)), precision, *answers in zip(
        CASES.items(), _PRECISIONS, *theirs, strict=True
    ):
        problem = replace(build(), circuit=marked(name, CutGate)) if "marked" in name else build()
        seeds = range(settings.size(100, 5))
        runs = Runs(*np.array([run_once(problem, precision, seed) for seed in seeds]).T)
        forecast = number(np.mean(runs.shots * runs.stds**2))
        rows.append([name, forecast, _cost(runs.shots.mean(), runs.errors), *map(_peer, answers)])
    return report.table(["Case", "Ours, by `stds`", "Ours", *PEERS.values()], rows)


def _longest_time(width: int, coupling: float) -> float:
    """To a hundredth, by bisection."""
    terms = [("ZZ", [q, q + 1], coupling if q == 3 else 1) for q in range(7)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms + [("X", [q], 1) for q in range(8)], 8)
    low, high, parties = 0.0, 2 / coupling, [range(4), range(4, 8)]
    while high - low > 0.01 / coupling:
        time, own = (low + high) / 2, estimator(width, seed=0, max_shots=_SHOTS, max_bias=0)
        try:
            given = {"estimator": own, "precision": 0.05, "steps": 20}
            fits = correlation(hamiltonian, parties, "IIIZZIII", time, **given).precision_reached
        except ClusterError:
            fits = False
        low, high = (time, high) if fits else (low, time)
    return low


def measure(settings: Settings) -> str:
    times = [[width, f"{0.25 * _longest_time(width, 0.25):.2f}"] for width in (4, 5)]
    return f"{_beside_peers(settings)}\n\n{report.table(['`max_qubits`', 'Longest h t'], times)}"
