"""The seconds that a run is billed, by IBM's formula, beside the first release."""

import contextlib
import logging
import math
import sys
import tempfile

import numpy as np

from qiskit_cluster import ClusterEstimator, ClusterOptions
from tests.cloud import Cloud, program_of

from . import cases, report
from .release import first_release
from .report import number
from .runs import rms
from .settings import Settings
from .worker import ROOT, Answer, call_all

_CASES = [("su2_n12", 0.01), ("su2_n100", 0.02)]
_PER_JOB, _REP_DELAY = 2.0, 250e-6


def warm_up() -> None:
    logging.getLogger("qiskit_ibm_runtime").setLevel(logging.ERROR)


def billed(folder: str, name: str, precision: float, seed: int) -> Answer:
    """One run through Runtime's client, on a fake of the service that gives noiseless shots."""
    problem = cases.load(folder, name)
    options = {"seed": seed, "progress": False, "reuse_qubits": False}
    with contextlib.ExitStack() as stack:
        cloud = Cloud(stack.enter_context(tempfile.TemporaryDirectory()), "fez")
        device, cloud.jobs_a_minute = stack.enter_context(cloud.installed()).backend(), math.inf
        if hasattr(ClusterOptions, "max_total_shots"):
            stack.enter_context(cloud.in_virtual_time())
        estimator = ClusterEstimator(device, max_qubits=problem.max_qubits, options=options)
        pub = (problem.circuit, problem.observable)
        (result,) = estimator.run([pub], precision=precision).result()
        programs = [program_of(job) for job in cloud.jobs]
    seconds = _PER_JOB * len(programs) + sum(
        program.shots * item.size() * (_REP_DELAY + item.circuit.estimate_duration(device.target))
        for program in programs
        for item in program.items
    )
    return {
        "seconds": seconds,
        "jobs": len(programs),
        "shots": result.metadata["shots"],
        "std": float(result.data.stds),
        "error": float(result.data.evs) - problem.exact,
    }


def measure(settings: Settings) -> str:
    rows, seeds = [], range(settings.size(5, 1))
    with first_release() as release:
        for name, precision in _CASES:
            given = {"folder": settings.cases, "name": name, "precision": precision}
            calls = [given | {"seed": seed} for seed in seeds]
            before = None
            for label, source in (("first", release), ("this", ROOT)):
                runs = call_all(sys.executable, "bill.billed", calls, 600, source)
                jobs, shots, bill = (
                    np.mean([run[key] for run in runs]) for key in ("jobs", "shots", "seconds")
                )
                before = before or bill
                std, error = (rms([run[key] for run in runs]) for key in ("std", "error"))
                figures = map(number, (jobs, shots, std, error, bill))
                rows.append([name, precision, label, *figures, f"{bill / before:.2f}"])
    header = ["Case", "Precision", "Release", "Jobs", "Shots", "`stds`", "Error", "Seconds"]
    return report.table([*header, "Ratio"], rows)
