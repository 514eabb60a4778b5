"""Planning time against the number of gates."""

import itertools
import sys

from . import report
from .settings import Settings
from .worker import call_all

_SIZES = (1_000, 10_000, 100_000)
_MAX_RATIO = 15


def measure(settings: Settings) -> str:
    rows = []
    for family in ("chain", "blocks"):
        calls = [{"family": family, "num_gates": size} for size in _SIZES]
        answers = call_all(sys.executable, "probes.plan_gates", calls, settings.size(120, 60))
        cells = [
            answer.get("failure") or f"{report.seconds(answer['seconds'])}, {answer['cuts']:,} cuts"
            for answer in answers
        ]
        times = [answer["seconds"] for answer in answers if "seconds" in answer]
        ratios = [b / a for a, b in itertools.pairwise(times)] if len(times) == len(_SIZES) else []
        met = bool(ratios) and max(ratios) <= _MAX_RATIO
        rows.append([family, *cells, ", ".join(f"{r:.1f}x" for r in ratios), report.verdict(met)])
    header = ["Circuit", *(f"{size:,} gates" for size in _SIZES), "Steps", "Result"]
    target = f"Target: about linear, taken as at most {_MAX_RATIO}x the time for 10x the gates."
    return f"{target}\n\n{report.table(header, rows)}"
