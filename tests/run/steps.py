"""Take a call through the five types by hand, as the job's loop does."""

import numpy as np

from qiskit_cluster import ClusterOptions
from qiskit_cluster.planning.problems import PlanningCache, plan_problem
from qiskit_cluster.problem.inputs import read_estimator_pubs
from qiskit_cluster.run.call import Call
from qiskit_cluster.run.run import Run
from qiskit_cluster.run.tasks import Decisions
from qiskit_cluster.settings import Settings
from qiskit_cluster.shots.experiment import Conditions


def planned(pub, max_qubits, precision, **options):
    settings = Settings(ClusterOptions(reuse_qubits=False, **options), max_qubits, backends=[])
    (problem,) = read_estimator_pubs([pub], precision)
    return Call("estimate", [problem], settings), plan_problem(problem, settings, PlanningCache())


def new_run(call, plan, decisions=None):
    seeds = np.random.SeedSequence(1)
    return Run(call, [plan], [Conditions()], seeds, decisions or Decisions(), starts={})
