"""A warning about a plan comes before any shot is bought, none is lost, and errors name the PUB."""

import warnings

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import PauliEvolutionGate, quantum_volume
from qiskit.quantum_info import SparsePauliOp

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler

from ..circuits import chain
from ..samplers import Recorder


def one_trotter_step():
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XI", "ZZ"]), 0.5), [0, 1])
    return circuit


def test_a_warning_about_the_plan_comes_before_the_first_job_and_from_the_users_line():
    with pytest.warns(UserWarning, match="product formula") as caught:
        sampler = Recorder(fault=lambda job: seen.append(len(caught)))
        seen = []
        ClusterEstimator(sampler=sampler).run([(one_trotter_step(), "ZZ")]).result()
    assert seen[0] == len(caught) == 1 and caught[0].filename == __file__


def test_as_an_error_it_stops_the_call_before_anything_is_submitted():
    estimator = ClusterEstimator(sampler=(sampler := Recorder()))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="product formula"):
            estimator.run([(one_trotter_step(), "ZZ")]).result()
    assert not sampler.calls


def test_it_is_not_lost_when_the_run_fails():
    estimator = ClusterEstimator(sampler=Recorder(fault=lambda job: 1 / 0))
    with pytest.warns(UserWarning, match="product formula"), pytest.raises(ClusterError):
        estimator.run([(one_trotter_step(), "ZZ")]).result()


def with_gate(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.ry(0.3, circuit.qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@pytest.mark.parametrize("bad", [with_gate(Gate("opaque", 2, [])), quantum_volume(10, seed=1)])
def test_an_error_about_one_pub_says_which(bad):
    options = {"reuse_qubits": False, "max_bias": 0}
    pubs = [(chain(2), "ZZ"), (bad, "X" * bad.num_qubits)]
    with pytest.raises(ClusterError, match=r"^PUB 1\b"):
        ClusterEstimator(max_qubits=2, options=options).run(pubs, precision=0.01).result()
    measured = [circuit.measure_all(inplace=False) for circuit, _ in pubs]
    with pytest.raises(ClusterError, match=r"^PUB 1\b"):
        ClusterSampler(max_qubits=2, options=options).run(measured).result()
