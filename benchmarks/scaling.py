"""Time and memory at ten times the qubits, the rows of parameter values, or the observables."""

import sys

from . import report
from .report import number, seconds
from .settings import Settings
from .worker import call_all

_LOADS = {
    "qubits and terms, exact": ("probes.run_chain", {"sampled": False}),
    "qubits and terms, with shots": ("probes.run_chain", {"sampled": True}),
    "rows of values": ("speed_cases.run", {"name": "rows of 12 qubits"}),
    "observables": ("speed_cases.run", {"name": "observables"}),
}


def measure(settings: Settings) -> str:
    rows, sizes = [], settings.size((100, 1000), (20, 200))
    for name, (function, given) in _LOADS.items():
        runs = [call_all(sys.executable, function, [given | {"size": n}], 120)[0] for n in sizes]
        cells = [
            run.get("failure")
            or f"{seconds(run['seconds'])}, {run['peak']:,.0f} MB, {number(run['shots'])} shots"
            for run in runs
        ]
        rows.append([name, *cells])
    return report.table(["Number of", *map(number, sizes)], rows)
