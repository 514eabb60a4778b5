"""Error bars where errors are far from normal: products of small means, and rare outcomes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable
from scipy import stats

from qiskit_cluster import ClusterEstimator, ClusterSampler

from ..circuits import as_operator, ghz, uncut

BEYOND_THREE = 0.006
"""The share of runs that the documentation allows beyond three standard errors."""


def turned(*angles):
    circuit = QuantumCircuit(len(angles))
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    return circuit


def scores(circuit, observable, width, precision, runs):
    estimator = ClusterEstimator(max_qubits=width, options={"seed": 0, "reuse_qubits": False})
    results = estimator.run([(circuit, observable)] * runs, precision=precision).result()
    evs, stds = np.array([(result.data.evs, result.data.stds) for result in results]).T
    assert (stds > 0).all()
    return (evs - uncut(circuit, observable)) / stds


def assert_light_tails(z):
    assert (abs(z) > 3).sum() <= stats.binom.isf(1e-4, len(z), BEYOND_THREE)
    assert abs(z).max() < 6


def test_a_product_of_small_means():
    z = scores(turned(*np.arccos([0.15, 0.15])), "ZZ", 1, 0.05, 400)
    assert_light_tails(z)
    assert 0.85**2 * stats.chi2.ppf(1e-4, 400) <= z @ z <= 1.1**2 * stats.chi2.isf(1e-4, 400)


@pytest.mark.parametrize("as_paulis", [False, True])
@pytest.mark.parametrize(("size", "width"), [(2, 1), (3, 1), (4, 4)])
def test_an_outcome_too_rare_to_be_seen(size, width, as_paulis):
    projector = SparseObservable("1" * size)
    observable = as_operator(projector) if as_paulis else projector
    assert_light_tails(scores(turned(*[0.3] * size), observable, width, 0.05, 100))


def test_a_ghz_chain_is_not_given_twice_its_error():
    z = scores(ghz(12), "X" * 12, 3, 0.02, 100)
    assert_light_tails(z)
    assert z @ z > 100 / 4


def test_an_average_whose_draws_nearly_all_agree():
    sampler, circuit = ClusterSampler(options={"seed": 0}), turned(2 * np.arcsin(0.025**0.5))
    found = [sampler.average(circuit, lambda b: 1 - 2 * int(b), precision=0.03) for _ in range(400)]
    assert_light_tails(np.array([(one.value - 0.95) / one.std for one in found]))
