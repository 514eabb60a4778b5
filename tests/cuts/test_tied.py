"""Gate cuts with both ends in one fragment."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, RZXGate, RZZGate, iSwapGate
from qiskit.quantum_info import SparseObservable, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_cluster import ClusterEstimator, ClusterSampler, CutGate

from ..backends.test_runtime import misreading
from ..circuits import SIGMAS, assert_within_errors, estimate, tilt, uncut
from ..samplers import Recorder, measures_midway

LABELS = ["ZZZ", "XIY", "IIZ", "YII", "1X0"]


def ring(*gates, size=3, seed=0, spread=None):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(size)
    for gate in (*gates, None):
        tilt(circuit, rng) if spread is None else circuit.ry(spread, circuit.qubits)
        if gate is not None:
            circuit.cx(range(size - 1), range(1, size))
            circuit.append(CutGate(gate), [size - 1, 0])
    return circuit


def circuits(circuit, label):
    return ClusterEstimator().plan(circuit, label, precision=0.1).to_dict()["num_circuits"]


def test_each_cut_takes_six_settings_and_fewer_where_a_term_is_diagonal():
    assert circuits(ring(*[CXGate()] * 3, size=4), "ZZZZ") == 6**3
    assert circuits(ring(RZZGate(1), spread=0), "ZIX") == 4
    assert circuits(ring(RZZGate(1), spread=0), "IXI") == 2


@pytest.mark.parametrize(
    "gates", [[CXGate()], [RZXGate(-0.7), RZZGate(2.5)], [iSwapGate()], [RZZGate(0.1)] * 9], ids=len
)
def test_values(gates):
    circuit = ring(*gates)
    truth = [uncut(circuit, label) for label in LABELS[:-1]]
    truth.append(uncut(circuit, SparseObservable(LABELS[-1])))
    assert_within_errors(estimate(circuit, LABELS, 3, 0.01), truth)
    if len(gates) < 3:
        assert estimate(circuit, LABELS, 3).data.evs == pytest.approx(truth)


def test_the_errors_are_true():
    circuit = ring(CXGate(), RZZGate(0.8), spread=0.7)
    truth = np.array([uncut(circuit, label) for label in LABELS[:2]])
    runs = [estimate(circuit, LABELS[:2], 3, 0.05, seed=seed) for seed in range(60)]
    scores = np.array([(run.data.evs - truth) / run.data.stds for run in runs])
    assert (abs(scores.mean(axis=0)) < SIGMAS / 60**0.5).all()
    assert (abs(scores.std(axis=0) - 1) < SIGMAS / 120**0.5).all()


def test_a_term_beyond_the_cut_pays_nothing_for_it():
    circuit = ring(CXGate(), size=5)
    result = estimate(circuit, "IIZII", 5, 0.01)
    assert_within_errors(result, uncut(circuit, "IIZII"))
    assert result.metadata["shots"] < 1.5 / 0.01**2


def test_beside_cuts_between_fragments_and_with_unbound_angles():
    circuit, values = QuantumCircuit(5), [[0.5], [-2.0]]
    circuit.compose(ring(RZZGate(Parameter("t"))), range(3), inplace=True)
    circuit.compose(ring(CXGate(), seed=1), range(2, 5), inplace=True)
    estimator = ClusterEstimator(max_qubits=3, options={"seed": 1, "reuse_qubits": False})
    result = estimator.run([(circuit, "ZXZYZ", values)], precision=0.03).result()[0]
    assert_within_errors(result, [uncut(circuit.assign_parameters(row), "ZXZYZ") for row in values])


@pytest.mark.parametrize("midway", [True, False])
def test_on_a_device_and_from_a_checkpoint(midway, tmp_path):
    circuit, sent, idle = ring(CXGate(), RZXGate(0.5), spread=0.7), Recorder(), Recorder()
    options = {"mid_circuit_measurement": midway, "checkpoint": tmp_path / "run.sqlite"}
    first, again = (
        estimate(circuit, LABELS[:2], 5, 0.05, FakeManilaV2(), own, **options)
        for own in (sent, idle)
    )
    assert_within_errors(first, [uncut(circuit, label) for label in LABELS[:2]])
    assert (again.data.evs == first.data.evs).all() and not idle.calls
    assert any(map(measures_midway, sent.circuits)) == midway


@pytest.mark.parametrize("rest", [0, 1], ids=["at the end", "in mid-circuit"])
def test_readout_errors_are_undone_at_either_end(rest):
    circuit = ring(RZZGate(1.5), spread=1.2)
    if rest:
        circuit.cx([0, 2], [1, 1])
        circuit.h(circuit.qubits)
    labels = ["ZIY", "YIZ", "YXI", "IZY"]
    assert_within_errors(
        estimate(circuit, labels, 3, 0.015, misreading()), [uncut(circuit, x) for x in labels]
    )


def test_a_distribution():
    circuit = ring(CXGate())
    found = ClusterSampler(options={"seed": 1}).distribution(circuit, shots=200_000)
    for bits, chance in Statevector(circuit).probabilities_dict().items():
        assert abs(found.probability(bits) - chance) < SIGMAS * 3 / 200_000**0.5
