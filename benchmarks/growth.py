"""Planning time against the number of gates."""

import sys

from . import report
from .settings import Settings
from .worker import call_all

_SIZES = (1_000, 10_000, 100_000)


def measure(settings: Settings) -> str:
    rows = []
    for family in ("chain", "blocks"):
        calls = [{"family": family, "num_gates": size} for size in _SIZES]
        answers = call_all(sys.executable, "probes.plan_gates", calls, settings.size(120, 60))
        cells = [
            answer.get("failure") or f"{report.seconds(answer['seconds'])}, {answer['cuts']:,} cuts"
            for answer in answers
        ]
        rows.append([family, *cells])
    return report.table(["Circuit", *(f"{size:,} gates" for size in _SIZES)], rows)
