"""A checkpoint of the first release resumes with its own plans, though cheaper ones now exist."""

import shutil

import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_cluster import ClusterEstimator, ClusterSampler
from qiskit_cluster.hamiltonian import correlation

from ...circuits import ROOT, chain, line, needs_the_fixtures_qiskit, trotter, z_on
from ...samplers import Recorder

FIXTURE = ROOT / "tests" / "data" / "checkpoint_v1_plans.sqlite"
"""Written by ``calls`` under the first release."""


def calls(path, recorder):
    """The number of cuts in each call."""
    options = {"seed": 1, "checkpoint": path, "max_shots": 4000}
    estimator = ClusterEstimator(max_qubits=4, sampler=recorder, options=options)
    pubs = [(chain(12), "Z" * 12), (trotter(line(8), 4, 0.02), z_on(8, [4]))]
    cuts = [estimator.run([pub], precision=0.3).result()[0].metadata["num_cuts"] for pub in pubs]
    terms = [("ZZ", edge, 0.3) for edge in line(4)] + [("X", [q], 1.0) for q in range(4)]
    hamiltonian, parties = SparsePauliOp.from_sparse_list(terms, 4), [[0, 1], [2, 3]]
    found = correlation(hamiltonian, parties, "IZII", 0.3, estimator=estimator, precision=0.3)
    sampler = ClusterSampler(max_qubits=2, sampler=recorder, options=options)
    mean = sampler.average(chain(6, reps=1), lambda bits: bits[0] == bits[5], precision=0.5)
    return [*cuts, found.num_cuts, mean.metadata["num_cuts"]]


@needs_the_fixtures_qiskit
@pytest.mark.filterwarnings("ignore:The checkpoint .* does not hold")
def test_the_stored_plans_are_resumed_without_a_job(tmp_path):
    stored = calls(shutil.copy(FIXTURE, tmp_path / "old.sqlite"), recorder := Recorder())
    assert all(stored) and not recorder.calls
    fresh = calls(tmp_path / "new.sqlite", Recorder())
    assert fresh == [0, 0, stored[2], 0]
    assert calls(tmp_path / "new.sqlite", recorder) == fresh and not recorder.calls
