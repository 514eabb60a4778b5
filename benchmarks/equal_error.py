"""Time to the error that each peer reaches, on the same simulator where the peer allows."""

import numpy as np

from . import report
from .cases import Problem, load
from .report import number, seconds
from .runs import repeat, rms, run_once
from .settings import Settings, Skip
from .stopwatch import TimedSampler
from .worker import Answer

_CASE = "su2_n12 parity"


def _answered(answers: list[Answer]) -> list[Answer]:
    if failures := [answer["failure"] for answer in answers if "failure" in answer]:
        raise Skip(f"a peer gave no answer ({failures[0]})")
    return answers


def _pair(names: tuple[str, str], peer: Answer, ours: tuple[float, ...]) -> list[list[str]]:
    """Args: ``ours``, the shots, the error and the seconds."""
    theirs = peer["shots"], peer["std"], peer["seconds"]
    return [
        [name, number(shots), number(error), number(shots * error**2), seconds(time), ratio]
        for name, (shots, error, time), ratio in zip(
            names, (theirs, ours), ("", number(theirs[2] / ours[2])), strict=True
        )
    ]


def _beside_addon(settings: Settings, problem: Problem) -> list[list[str]]:
    call = {"name": _CASE, "shots": settings.size(360, 64)}
    (peer,) = _answered(settings.ask("addon.run_on_aer", [call], 300))
    run_once(problem, peer["std"], 0, TimedSampler(0))  # A warm-up, as the peer had.
    seeds = range(settings.size(31, 3))
    runs = np.array([run_once(problem, peer["std"], seed, TimedSampler(seed)) for seed in seeds])
    _, stds, shots, *_, times = runs.T
    names = "qiskit-addon-cutting on Aer", "qiskit-cluster on Aer"
    return _pair(names, peer, (shots.mean(), rms(stds), np.median(times)))


def _beside_pennylane(settings: Settings, problem: Problem) -> list[list[str]]:
    given = {"shots": 300, "repeats": settings.size(40, 4)}
    calls = [given | {"device": device} for device in ("default.qubit", "lightning.qubit")]
    answers = _answered(settings.ask("pennylane.runs", calls, 300))
    peer = min(answers, key=lambda answer: answer["seconds"])
    peer["std"] = rms([answer["errors"] for answer in answers])
    own = repeat(problem, peer["std"], settings.size(200, 20))
    names = f"PennyLane on `{calls[answers.index(peer)]['device']}`", "qiskit-cluster, built-in"
    return _pair(names, peer, (own.shots.mean(), rms(own.errors), np.median(own.seconds)))


def measure(settings: Settings) -> str:
    if settings.peers is None:
        raise Skip("it compares with the peers. Name their Python with --peers")
    problem = load(settings.cases, _CASE)
    rows = [*_beside_addon(settings, problem), *_beside_pennylane(settings, problem)]
    return report.table(["", "Shots", "Error", "Shots x error²", "Time", "Ratio of times"], rows)
