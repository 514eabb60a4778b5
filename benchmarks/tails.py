"""How often an error is far beyond its error bar, on the problems where that is likeliest."""

import itertools

import numpy as np

from . import report
from .runs import rms, run_once
from .settings import Settings
from .tail_cases import KINDS, MITIGATION, RARE, misreading_sampler

_SEEDS = 80
_MOST_BEYOND_THREE, _LARGEST = 0.006, 6
_LOW, _HIGH = 0.85, 1.1


def measure(settings: Settings) -> str:
    repeats, seeds = settings.size(_SEEDS, 3), itertools.count()
    scores = {}
    for kind, trials in KINDS.items():
        noisy = {"sampler": misreading_sampler(), "resilience_level": 1}
        options = noisy if kind == MITIGATION else {}
        runs = [
            run_once(problem, precision, next(seeds), **options)
            for problem, precisions in trials()
            for precision in precisions * repeats
        ]
        scores[kind] = np.array([abs(error) / std for error, std, *_ in runs])
    rows = []
    for kind, z in (scores | {"all": np.concatenate(list(scores.values()))}).items():
        met = (kind in (RARE, "all") or _LOW <= rms(z) <= _HIGH) and z.max() <= _LARGEST
        met &= kind != "all" or np.mean(z > 3) <= _MOST_BEYOND_THREE
        verdict = report.verdict(met if repeats == _SEEDS else None)
        rows.append([kind, f"{len(z):,}", *report.scores(z), verdict])
    return (
        f"Target: at most {_MOST_BEYOND_THREE:.1%} of all runs beyond 3 `stds` and none beyond "
        f"{_LARGEST}, and an rms from {_LOW} to {_HIGH} for each kind but the rare outcomes.\n\n"
        + report.table(["Kind", "Runs", *report.SCORES, "Result"], rows)
    )
