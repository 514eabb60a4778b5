"""Time to the error that each peer reaches, on the same simulator where the peer allows."""

from dataclasses import replace

import numpy as np

from qiskit_cluster import FindCuts

from . import report
from .cases import Problem, load
from .report import number, seconds
from .runs import repeat, rms, run_once
from .settings import Settings, Skip
from .stopwatch import TimedSampler
from .worker import Answer

_CASE = "su2_n12 parity"
_SHOTS_TIMES = (1, 4)
"""Of each peer: two errors, since the ratio of times depends on the error."""


def _answered(answers: list[Answer]) -> list[Answer]:
    if failures := [answer["failure"] for answer in answers if "failure" in answer]:
        raise Skip(f"a peer gave no answer ({failures[0]})")
    return answers


def _lines(name: str, peer: Answer, ours: dict[str, tuple[float, ...]]) -> list[list[str]]:
    """Args: ``ours``, the shots, the error and the seconds of each way to run."""
    both = {name: (peer["shots"], peer["std"], peer["seconds"])} | ours
    lines = []
    for own, (shots, error, time) in both.items():
        ratio = number(peer["seconds"] / time) if own in ours else ""
        lines.append([own, *map(number, (shots, error, shots * error**2)), seconds(time), ratio])
    return lines


def _marked(problem: Problem) -> Problem:
    """With the planner's cuts given by hand, as PennyLane's are."""
    return replace(problem, name="marked", circuit=FindCuts(problem.max_qubits)(problem.circuit))


def _beside_addon(settings: Settings, problem: Problem, times: int) -> list[list[str]]:
    call = {"name": _CASE, "shots": times * settings.size(360, 64)}
    (peer,) = _answered(settings.ask("addon.run_on_aer", [call], 300 * times))
    run_once(problem, peer["std"], 0, TimedSampler(0))  # A warm-up, as the peer had.
    seeds = range(settings.size(31, 3))
    runs = np.array([run_once(problem, peer["std"], seed, TimedSampler(seed)) for seed in seeds])
    _, stds, shots, *_, elapsed = runs.T
    ours = {"qiskit-cluster on Aer": (shots.mean(), rms(stds), np.median(elapsed))}
    return _lines("qiskit-addon-cutting on Aer", peer, ours)


def _beside_pennylane(settings: Settings, problem: Problem, times: int) -> list[list[str]]:
    given = {"shots": 300 * times, "repeats": settings.size(40, 4)}
    calls = [given | {"device": device} for device in ("default.qubit", "lightning.qubit")]
    answers = _answered(settings.ask("pennylane.runs", calls, 300))
    peer = min(answers, key=lambda answer: answer["seconds"])
    peer["std"], call = rms([answer["errors"] for answer in answers]), calls[answers.index(peer)]
    problems = {"built-in": problem, "with its cuts given": _marked(problem)}
    # In turns, since a machine's speed drifts.
    turns, seeds, elapsed = settings.size(8, 1), 25, []
    for turn in range(1, turns + 1):
        (again,) = _answered(settings.ask("pennylane.runs", [call | {"repeats": 3}], 300))
        elapsed.append(again["seconds"])
        runs = {name: repeat(own, peer["std"], turn * seeds) for name, own in problems.items()}
    peer["seconds"] = np.median(elapsed)
    ours = {
        f"qiskit-cluster, {name}": (own.shots.mean(), rms(own.errors), np.median(own.seconds))
        for name, own in runs.items()
    }
    return _lines(f"PennyLane on `{call['device']}`", peer, ours)


def measure(settings: Settings) -> str:
    if settings.peers is None:
        raise Skip("it compares with the peers. Name their Python with --peers")
    problem = load(settings.cases, _CASE)
    rows = [
        line
        for beside in (_beside_addon, _beside_pennylane)
        for times in settings.size(_SHOTS_TIMES, (1,))
        for line in beside(settings, problem, times)
    ]
    return report.table(["", "Shots", "Error", "Shots x error²", "Time", "Ratio of times"], rows)
