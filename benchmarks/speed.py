"""Classical time with shots beside the first release, and wide fragments beside Aer."""

import statistics
import sys
import time

from . import report
from .release import first_release
from .report import number, seconds
from .runs import estimator
from .settings import Settings
from .stopwatch import TimedSampler
from .worker import ROOT, Answer, call_all
from .workloads.circuits import ising, magnetisation, pauli
from .workloads.graphs import grid, line

_WORK = [
    ("24 rows, 24 qubits on 8", "rows of 24 qubits", 24, 3),
    ("Energy, 3 repetitions, 30 qubits on 10", "energy", 1, 3),
    ("su2_n100 parity", "su2_n100", 1, 7),
    ("1,000 rows, 12 qubits on 4", "rows of 12 qubits", 1000, 1),
    ("Gradient of 144 parameters, 24 qubits on 8", "gradient", 288, 1),
    ("1,000 observables of weight 3, 30 qubits on 10", "observables", 1000, 1),
    ("Sampler, exact, 8 qubits on 4", "sampler", 1, 1),
]
"""With the size and the number of seeds."""


def _mean(runs: list[Answer], key: str) -> float:
    return statistics.mean(run[key] for run in runs)


def _beside_release(settings: Settings) -> str:
    rows = []
    with first_release() as release:
        for label, name, size, seeds in _WORK:
            size, seeds = settings.size((size, seeds), (max(size // 10, 1), 1))
            calls = [{"name": name, "size": size, "seed": seed} for seed in range(seeds)]
            both = [
                call_all(sys.executable, "speed_cases.run", calls, 600, source)
                for source in (release, ROOT)
            ]
            if failures := [run["failure"] for own in both for run in own if "failure" in run]:
                rows.append([label, failures[0], *[""] * 6])
                continue
            before, after = times = [_mean(own, "seconds") for own in both]
            plans = dict.fromkeys("{} / {} / {}".format(*own[0]["plan"]) for own in both)
            rows.append(
                [label, " then ".join(plans), *map(seconds, times), f"{before / after:.1f}"]
            )
            rows[-1] += [number(_mean(own, "shots")) for own in both]
            rows[-1] += [f"{both[1][-1]['peak']:,.0f} MB"]
    header = ["Work", "Cuts / fragments / width", "Time: first release", "now", "Ratio"]
    return report.table([*header, "Shots: first release", "now", "Peak memory"], rows)


def _beside_aer(settings: Settings) -> str:
    loads = {
        "Ising 4x5, 8 steps: mean Z": (ising(grid(4, 5), 8, 0.2, 0.2), magnetisation(20)),
        "Ising chain of 20, 20 steps: mean Z": (ising(line(20), 20, 0.2, 0.2), magnetisation(20)),
        "Ising chain of 40, one step, one cut: parity": (
            ising(line(40), 1, 0.1, 0.2),
            pauli(40, "X" * 40, range(40)),
        ),
    }
    rows = []
    for name, pub in list(loads.items())[: settings.size(None, 1)]:
        start, options = time.perf_counter(), {"seed": 0, "light_cone": False}
        (result,) = estimator(20, **options).run([pub], precision=0.02).result()
        ours = time.perf_counter() - start
        estimator(20, sampler := TimedSampler(0), **options).run([pub], precision=0.02).result()
        rows.append([name, result.metadata["width"], seconds(ours), seconds(sum(sampler.times))])
    return report.table(["Circuit", "Width", "Built-in: the whole run", "Within Aer alone"], rows)


def measure(settings: Settings) -> str:
    return f"{_beside_release(settings)}\n\n{_beside_aer(settings)}"
