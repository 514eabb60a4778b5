"""How often an error is far beyond its error bar, on the problems where that is likeliest."""

import itertools

import numpy as np

from . import report
from .runs import run_once
from .settings import Settings
from .tail_cases import KINDS, LOOP, MITIGATION, misreading_sampler

_SEEDS = 80


def measure(settings: Settings) -> str:
    repeats, seeds = settings.size(_SEEDS, 3), itertools.count()
    scores = {}
    for kind, trials in KINDS.items():
        noisy = {"sampler": misreading_sampler(), "resilience_level": 1}
        options = {MITIGATION: noisy, LOOP: {"calls": 3}}.get(kind, {})
        runs = [
            run_once(problem, precision, next(seeds), **options)
            for problem, precisions in trials()
            for precision in precisions * repeats
        ]
        scores[kind] = np.array([abs(error) / std for error, std, *_ in runs])
    scores["all"] = np.concatenate(list(scores.values()))
    rows = [[kind, f"{len(z):,}", *report.scores(z)] for kind, z in scores.items()]
    return report.table(["Kind", "Runs", *report.SCORES], rows)
