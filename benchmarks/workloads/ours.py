"""Our plan and our run of a workload, each with a new estimator."""

import time

from qiskit_cluster import ClusterEstimator

from .. import probes
from ..worker import Answer, timed
from .catalogue import Workload, workloads

PRECISION = 0.02
SEED = 1
"""Not the rehearsal's seed, 0, with which a run could repeat its own forecast."""


def _estimator(workload: Workload) -> ClusterEstimator:
    options = workload.options | {"seed": SEED, "progress": False}
    return ClusterEstimator(max_qubits=workload.max_qubits, options=options)


def warm_up() -> None:
    probes.warm_up()
    workloads()


def plan(name: str) -> Answer:
    workload = workloads()[name]
    pub = workload.circuit, workload.observable
    found, seconds = timed(lambda: _estimator(workload).plan(*pub, precision=PRECISION), repeats=1)
    return found.to_dict() | {"seconds": seconds}


def run(name: str) -> Answer:
    workload, start = workloads()[name], time.perf_counter()
    job = _estimator(workload).run([(workload.circuit, workload.observable)], precision=PRECISION)
    try:
        (result,) = job.result()
    finally:
        job.cancel()
    return {
        "seconds": time.perf_counter() - start,
        "value": float(result.data.evs),
        "std": float(result.data.stds),
        **{key: result.metadata[key] for key in ("shots", "bias_estimate")},
    }
