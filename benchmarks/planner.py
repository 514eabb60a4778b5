"""The planner's time and overhead beside the peers' cut finders."""

import math
from dataclasses import dataclass, field

from . import report
from .cases import load, observable_names
from .circuits import renumbered
from .report import number, seconds
from .runs import estimator
from .settings import Settings
from .worker import Answer, timed


@dataclass
class _Case:
    """Our figures on a case, and each peer's.

    Attributes:
        partitions: The numbers of partitions to ask QCut for.
        renumbered: The highest overhead under renumbering, over the overhead without.
        error: The largest error of an exact run.
    """

    seconds: float
    overhead: float
    partitions: set[int]
    renumbered: float
    error: float
    peers: dict[str, Answer] = field(default_factory=dict)


def _ours(settings: Settings, name: str, observables: list[str]) -> _Case:
    problems = [load(settings.cases, f"{name} {observable}") for observable in observables]
    circuit, width = problems[0].circuit, problems[0].max_qubits
    plan, time = timed(lambda: estimator(width).plan(circuit))
    seeds = range(settings.size(5, 2))
    worst = max(estimator(width).plan(renumbered(circuit, seed)).overhead for seed in seeds)
    results = (
        estimator(width).run([(circuit, p.observable) for p in problems], precision=0).result()
    )
    error = max(abs(float(r.data.evs) - p.exact) for r, p in zip(results, problems, strict=True))
    partitions = {math.ceil(circuit.num_qubits / width), plan.num_fragments}
    return _Case(time, plan.overhead, partitions, worst / plan.overhead, error)


def _ask_qcut(settings: Settings, cases: dict[str, _Case], limit: float) -> dict[str, Answer]:
    """Its least time and least overhead over its tries. Where all fail, one more partition."""
    found: dict[str, list[Answer]] = {name: [] for name in cases}
    tries = [(name, count) for name, case in cases.items() for count in sorted(case.partitions)]
    for _ in range(2):
        calls = [{"name": name, "partitions": count} for name, count in tries]
        for (name, _), answer in zip(tries, settings.ask("qcut.find", calls, limit), strict=True):
            found[name].append(answer)
        failed = [name for name in cases if all("failure" in answer for answer in found[name])]
        if not (tries := [(name, max(cases[name].partitions) + 1) for name in failed]):
            break
    best = {}
    for name, answers in found.items():
        good = [answer for answer in answers if "failure" not in answer]
        best[name] = {key: min(one[key] for one in good) for key in good[0]} if good else answers[0]
    return best


def measure(settings: Settings) -> str:
    names, limit = observable_names(settings.cases), settings.size(25, 6)
    cases = {name: _ours(settings, name, observables) for name, observables in names.items()}
    addon = settings.ask("addon.find", [{"name": name} for name in names], limit)
    qcut = _ask_qcut(settings, cases, limit)
    rows = []
    for (name, case), answer in zip(cases.items(), addon, strict=True):
        case.peers = {"addon": answer, "qcut": qcut[name]}
        times = [one.get("failure") or seconds(one["seconds"]) for one in case.peers.values()]
        prices = ["" if "failure" in a else number(a["overhead"]) for a in case.peers.values()]
        ours = number(case.overhead)
        rows.append([name, seconds(case.seconds), *times, ours, *prices, f"{case.renumbered:.2f}x"])
    header = ["Case", "Time: ours", "addon", "QCut", "Overhead: ours", "addon", "QCut"]
    error = max(case.error for case in cases.values())
    table = report.table([*header, "Ours, renumbered"], rows)
    return f"{table}\n\nThe largest error of an exact run on these cases is {number(error)}."
