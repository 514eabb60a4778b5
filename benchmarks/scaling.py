"""Time and memory of a chain of 1,000 qubits against one of 100."""

import sys

from . import report
from .report import Target, number, seconds
from .settings import Settings
from .worker import Answer, call_all

_SIZES = (100, 1000)
_MAX_RATIO = 15


def _median_run(num_qubits: int, sampled: bool, repeats: int) -> Answer:
    call = {"num_qubits": num_qubits, "sampled": sampled}
    answers = [call_all(sys.executable, "probes.run_chain", [call], 120)[0] for _ in range(repeats)]
    return sorted(answers, key=lambda answer: answer.get("seconds", float("inf")))[repeats // 2]


def measure(settings: Settings) -> str:
    rows, verdicts = [], list[Target]()
    for mode in ("exact", "sampled"):
        small, large = (
            _median_run(size, mode == "sampled", settings.size(3, 1) if size == _SIZES[0] else 1)
            for size in _SIZES
        )
        if failure := small.get("failure") or large.get("failure"):
            verdicts.append((f"{mode}: finishes", failure, False))
            continue
        for size, run in zip(_SIZES, (small, large), strict=True):
            value = f"{run['value']:.3f}" + f" ± {run['std']:.3f}" * (mode == "sampled")
            memory = [f"{run[key]:,.0f} MB" for key in ("peak", "added")]
            counts = [number(count) for count in (size, run["cuts"], run["shots"])]
            rows.append([mode, *counts, value, seconds(run["seconds"]), *memory])
        time, peak = large["seconds"] / small["seconds"], large["peak"] / small["peak"]
        verdicts += [
            (f"{mode}: at most {_MAX_RATIO}x the time", f"{time:.1f}x", time <= _MAX_RATIO),
            (
                f"{mode}: at most {_MAX_RATIO}x the peak memory, and under 1 GB",
                f"{peak:.1f}x, {large['peak']:,.0f} MB",
                peak <= _MAX_RATIO and large["peak"] < 1000,
            ),
        ]
    header = ["", "Qubits and terms", "Cuts", "Shots", "Value", "Time", "Peak memory"]
    return (
        f"{report.table([*header, 'Of that, after warm-up'], rows)}\n\n{report.targets(verdicts)}"
    )
