"""A run ends at its precision or at a limit, says which, and does not buy much more."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp

from qiskit_cluster import ClusterEstimator, ClusterSampler
from qiskit_cluster.hamiltonian import correlation
from qiskit_cluster.settings import TOLERANCE

from ..circuits import assert_within_errors, chain, estimate, ghz
from ..samplers import Recorder


@pytest.mark.filterwarnings("error")
def test_a_run_does_not_give_up_while_it_has_shots():
    circuit = ghz(5)
    circuit.reset(2)
    circuit.ry(0.3, 2)
    circuit.cx(2, 3)
    for seed in range(40):
        result = estimate(circuit, ["ZIIIZ", "XXXXX"], 3, 0.05, seed=seed, reuse_qubits="auto")
        assert result.data.stds.max() <= TOLERANCE * 0.05
        assert_within_errors(result, [1, 0])


def test_a_variance_of_high_order_is_not_overbought():
    """Each of the four fragments has noise that counts only together with its neighbours'."""
    circuit, stabilizer = QuantumCircuit(16), Pauli("X" * 16)
    circuit.h(range(16))
    links = QuantumCircuit(16)
    for qubit in range(16):
        for other in [qubit + 1] * (qubit % 4 < 3) + [qubit + 4] * (qubit < 12):
            links.cz(qubit, other)
    observable = SparsePauliOp(stabilizer.evolve(links))
    results = [estimate(circuit.compose(links), observable, 4, 0.02, seed=s) for s in range(5)]
    for result in results:
        assert_within_errors(result, 1)
    # Twice the shots give half the error where the variance is of second order.
    assert np.median([result.data.stds for result in results]) > 0.02 / 3


def test_the_warning_names_max_shots_only_if_they_ran_out():
    for adaptive in (True, False):
        with pytest.warns(UserWarning, match="within max_shots=3,000"):
            estimate(chain(4), "ZZZZ", 2, 0.002, max_shots=3000, adaptive=adaptive)


def test_the_warning_names_the_single_round():
    """Undoing large readout errors widens the error beyond the worst case of clean bits."""
    from qiskit_aer.noise import NoiseModel, ReadoutError
    from qiskit_aer.primitives import SamplerV2

    noise, circuit = NoiseModel(), QuantumCircuit(2)
    noise.add_all_qubit_readout_error(ReadoutError([[0.8, 0.2], [0.2, 0.8]]))
    circuit.h([0, 1])
    sampler = SamplerV2(options={"backend_options": {"noise_model": noise}})
    with pytest.warns(UserWarning, match="one round that adaptive=False allows"):
        estimate(circuit, "ZZ", 2, 0.02, sampler=sampler, adaptive=False, resilience_level=1)


@pytest.mark.parametrize("method", ["run", "distribution"])
def test_a_distribution_that_max_shots_caps_says_so(method):
    def spent(max_shots):
        recorder, circuit = Recorder(), ghz(4).measure_all(inplace=False)
        options = {"seed": 0, "reuse_qubits": False, "max_shots": max_shots}
        sampler = ClusterSampler(max_qubits=2, sampler=recorder, options=options)
        sampler.run([circuit]).result() if method == "run" else sampler.distribution(circuit)
        return recorder.shots()

    with pytest.warns(UserWarning, match="within max_shots=1,000.*Raise"):
        assert spent(1000) <= 1000
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert spent(10**6) > 1000


def test_a_correlation_has_not_reached_a_precision_that_its_errors_pass():
    """The budgets take the standard error across the range that the estimator alone would pass."""
    hamiltonian, shares = SparsePauliOp(["ZZ", "XI", "IX"], [0.1, 1, 1]), []
    for shots in range(600, 2400, 40):
        estimator = ClusterEstimator(max_qubits=1, options={"seed": 0, "max_shots": shots})
        with warnings.catch_warnings(action="ignore"):
            found = correlation(
                hamiltonian, [[0], [1]], "ZZ", 0.3, estimator=estimator, precision=0.03
            )
        shares.append((found.std + found.trotter_bound) / 0.03)
        assert found.precision_reached == (shares[-1] <= 1)
    assert any(1 < share < 1.04 for share in shares) and min(shares) < 1
