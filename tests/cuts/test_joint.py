"""Joint cuts of many gates between two fragments."""

import itertools
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from qiskit_cluster import ClusterEstimator, ClusterSampler, CutGate
from qiskit_cluster.cuts.joint import CLOSING, MEMBER
from qiskit_cluster.hamiltonian import correlation

from ..backends.test_runtime import misreading
from ..circuits import SIGMAS, assert_within_errors, estimate, tilt, uncut, weak_links
from ..samplers import Recorder, active_width, measures_midway

LINKED = weak_links(steps=12, coupling=0.12)
LABELS = ["IZYI", "ZXZZ", "XIII", "IIII"]


def plan(circuit, width, precision=0.02, **options):
    estimator = ClusterEstimator(max_qubits=width, options={"reuse_qubits": False} | options)
    return estimator.plan(circuit, "Z" * circuit.num_qubits, precision=precision)


@pytest.mark.parametrize("angles", [(0.3, -1.2, 2.9), (math.pi / 2,) * 2, (0, math.pi, -4.0)])
def test_all_the_draws_together_are_the_gates(angles):
    """Each side is one qubit and its spare, with a random gate before each cut one."""
    between = [[random_unitary(2, 9 * side + n).data for n in range(4)] for side in (0, 1)]
    circuit = QuantumCircuit(2)
    for n, angle in enumerate([*angles, 0]):
        for side in (0, 1):
            circuit.unitary(between[side][n], side)
        circuit.rzz(angle, 0, 1)

    def mean(side, settings):
        state = np.array([1, 0, 1, 0]) / 2**0.5
        for n, setting in enumerate([*settings[:-1], 0]):
            state = MEMBER.ports[side].gates[setting] @ np.kron(np.eye(2), between[side][n]) @ state
        return Statevector(state).expectation_value(SparsePauliOp("XY"[settings[-1] // 2] + "X"))

    expansions, total = CLOSING.expansions([*angles, 0], 0), 0
    gamma = math.prod(abs(own.weights).sum() for own in expansions)
    for draw in itertools.product(*(range(len(own.weights)) for own in expansions)):
        state, weight = expansions[0].chain.start, gamma
        for own, product in zip(expansions, draw, strict=True):
            weight *= own.chain.chances[state, product] * np.sign(own.weights[product])
            state = own.chain.after[state, product]
        if weight:
            settings = np.array([own.settings[n] for own, n in zip(expansions, draw, strict=True)])
            total += weight * mean(0, settings[:, 0]) * mean(1, settings[:, 1])
    assert total == pytest.approx(uncut(circuit, "XX"), abs=1e-12)
    assert gamma == pytest.approx(2 * math.prod(1 + abs(math.sin(t)) for t in angles) - 1)


def test_the_planner_takes_one_where_it_is_cheaper_and_there_is_room():
    joint = plan(LINKED, 3).to_dict()
    assert (joint["num_joint_cuts"], joint["num_gate_cuts"], joint["width"]) == (1, 12, 3)
    assert joint["overhead"] == pytest.approx((2 * (2 * (1 + math.sin(0.12)) ** 12 - 1)) ** 2)
    assert "1 joint cut" in plan(LINKED, 3).report() and plan(LINKED, 3).draw()
    assert joint["expected_shots"] < plan(LINKED, 2).to_dict()["expected_shots"] / 3
    for other in (plan(LINKED, 2), plan(weak_links(steps=3, coupling=1), 3), plan(weak_links(), 3)):
        assert not other.to_dict()["num_joint_cuts"]


def test_values_are_unbiased_and_their_errors_true():
    truth = np.array([uncut(LINKED, label) for label in LABELS[:2]])
    runs = [estimate(LINKED, LABELS[:2], 3, 0.15, seed=seed) for seed in range(40)]
    scores = np.array([(run.data.evs - truth) / run.data.stds for run in runs])
    assert (abs(scores.mean(axis=0)) < SIGMAS / 40**0.5).all()
    assert (abs(scores.std(axis=0) - 1) < SIGMAS / 80**0.5).all()


@pytest.mark.parametrize("seed", range(4))
def test_any_gates_on_any_qubits_beside_other_cuts(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6)
    tilt(circuit, rng)
    for step in range(9):
        circuit.rxx(0.8, [0, 2, 4], [1, 3, 5])
        circuit.ry(0.3, circuit.qubits)
        pair = rng.permutation([rng.integers(2), 2 + rng.integers(2)]).tolist()
        (circuit.rzz, circuit.ryy, circuit.crx)[step % 3](rng.choice([-0.2, 0.2]), *pair)
        if step == 4:
            circuit.cx(3, 4)
    labels = [*("".join(rng.choice(list("IXYZ"), 6)) for _ in range(3)), "ZIIIII", "IIIIIX"]
    estimator = ClusterEstimator(max_qubits=3, options={"seed": seed, "reuse_qubits": False})
    assert estimator.plan(circuit, labels, precision=0.05).to_dict()["num_joint_cuts"] == 1
    result = estimator.run([(circuit, labels)], precision=0.05).result()[0]
    assert_within_errors(result, [uncut(circuit, label) for label in labels])


def test_a_chain_of_three_takes_two_spare_qubits_in_the_middle():
    circuit = weak_links(parties=3, steps=8, coupling=0.13, mark=CutGate)
    counts = [plan(circuit, width).to_dict()["num_joint_cuts"] for width in (2, 3, 4)]
    assert counts[0] == 0 and counts[2] == 2
    assert_within_errors(estimate(circuit, "IZYZYI", 4, 0.05), uncut(circuit, "IZYZYI"))


def test_rows_of_unbound_angles():
    angle, values = Parameter("t"), [[0.12], [-0.05], [0.0]]
    circuit = weak_links(steps=12, coupling=angle)
    estimator = ClusterEstimator(max_qubits=3, options={"seed": 1, "reuse_qubits": False})
    assert estimator.plan(circuit, "IZYI", parameter_values=values).to_dict()["num_joint_cuts"]
    result = estimator.run([(circuit, "IZYI", values)], precision=0.03).result()[0]
    assert_within_errors(result, [uncut(circuit.assign_parameters(row), "IZYI") for row in values])


def test_cx_gates_where_the_device_cannot_measure_in_mid_circuit(tmp_path):
    circuit = QuantumCircuit(4)
    for _ in range(3):
        for _ in range(2):
            circuit.ry(0.3, circuit.qubits)
            circuit.cx([0, 3], [1, 2])
        circuit.append(CutGate(RZZGate(math.pi / 2)), [1, 2])
    circuit.ry(0.3, circuit.qubits)
    circuit.cx([0, 3], [1, 2])
    options = {"mid_circuit_measurement": False, "checkpoint": tmp_path / "run.sqlite"}
    sent, idle = Recorder(), Recorder()
    first, again = (
        estimate(circuit, "ZZZZ", 3, 0.15, FakeManilaV2(), own, **options) for own in (sent, idle)
    )
    assert_within_errors(first, uncut(circuit, "ZZZZ"))
    assert again.data.evs == first.data.evs and not idle.calls
    assert max(map(active_width, sent.circuits)) == 3
    assert not any(map(measures_midway, sent.circuits))


def test_readout_errors_on_the_spare_qubits_are_undone():
    circuit = weak_links(size=1, steps=3, coupling=0.5, mark=CutGate)
    options = {"mid_circuit_measurement": False}
    plain, mitigated = (
        estimate(circuit, "ZZ", 2, 0.03, misreading(), resilience_level=level, **options)
        for level in (0, 1)
    )
    assert abs(plain.data.evs - uncut(circuit, "ZZ")) > SIGMAS * plain.data.stds
    assert_within_errors(mitigated, uncut(circuit, "ZZ"))


def test_a_distribution():
    sampler = ClusterSampler(max_qubits=3, options={"seed": 1, "reuse_qubits": False})
    found = sampler.distribution(LINKED, shots=400_000)
    assert found.metadata["width"] == 3
    # One draw is at most gamma = 6.8 in size, and takes four shots.
    for bits, chance in Statevector(LINKED).probabilities_dict().items():
        assert abs(found.probability(bits) - chance) < SIGMAS * 6.8 / 100_000**0.5


@pytest.mark.parametrize("limit", [2, 3, None])
def test_correlation_uses_a_qubit_that_there_is_to_spare(limit):
    terms = [("ZZ", [0, 1], 1), ("ZZ", [2, 3], 1), ("ZZ", [1, 2], 0.6)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms + [("X", [q], 0.7) for q in range(4)], 4)
    estimator = ClusterEstimator(max_qubits=limit, options={"seed": 1})
    found = correlation(
        hamiltonian, [[0, 1], [2, 3]], "IZYI", 1, estimator=estimator, precision=0.1
    )
    state = Statevector(expm(-1j * hamiltonian.to_matrix())[:, 0].copy())
    error = abs(found.value - state.expectation_value(SparsePauliOp("IZYI")).real)
    assert error < SIGMAS * found.std + found.trotter_bound and found.width == (limit or 3)
