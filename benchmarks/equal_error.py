"""Time to the error that qiskit-addon-cutting reaches on Aer in about a minute."""

import numpy as np

from . import report
from .cases import load
from .report import number, seconds
from .runs import repeat, rms, run_once
from .settings import Settings, Skip
from .stopwatch import TimedSampler

_CASE = "su2_n12 parity"


def measure(settings: Settings) -> str:
    problem, shots = load(settings.cases, _CASE), settings.size(360, 64)
    if settings.peers is None:
        raise Skip("it compares with qiskit-addon-cutting. Name its Python with --peers")
    (peer,) = settings.ask("addon.run_on_aer", [{"name": _CASE, "shots": shots}], 300)
    if "failure" in peer:
        raise Skip(f"qiskit-addon-cutting gave no answer ({peer['failure']})")
    precision = peer["std"]

    run_once(problem, precision, 0, TimedSampler(0))  # A warm-up, as the peer had.
    own = repeat(problem, precision, settings.size(50, 20))
    samplers = [TimedSampler(seed) for seed in range(settings.size(7, 3))]
    on_aer = np.array([run_once(problem, precision, i, one) for i, one in enumerate(samplers)])
    _, stds, spent, *_, times = on_aer.T
    outside = float(np.median(times - [sum(sampler.times) for sampler in samplers]))
    whole = float(np.median(own.seconds))

    rows = [
        [
            "qiskit-addon-cutting on Aer",
            1,
            number(peer["shots"]),
            number(precision),
            "",
            seconds(peer["seconds"]),
            seconds(peer["outside"]),
        ],
        [
            "qiskit-cluster, built-in simulator",
            len(own.errors),
            number(own.shots.mean()),
            number(rms(own.stds)),
            number(rms(own.errors)),
            seconds(whole),
            "",
        ],
        [
            "qiskit-cluster on Aer",
            len(samplers),
            number(spent.mean()),
            number(rms(stds)),
            "",
            seconds(float(np.median(times))),
            seconds(outside),
        ],
    ]
    header = ["", "Runs", "Shots", "Standard error", "rms error", "Time", "Outside the sampler"]
    faster, lighter = peer["seconds"] / whole, peer["outside"] / outside
    ours = max(rms(own.stds), rms(stds)) / precision
    verdicts = [
        ("Our standard error at most 1.1x the addon's", f"{ours:.2f}x", ours <= 1.1),
        ("100x less time, simulation included", f"{number(faster)}x", faster >= 100),
        ("20x less time outside Aer's sampler", f"{number(lighter)}x", lighter >= 20),
    ]
    level = f"The error level is {number(precision)}: the addon's with {shots} shots a circuit."
    return "\n\n".join([level, report.table(header, rows), report.targets(verdicts)])
