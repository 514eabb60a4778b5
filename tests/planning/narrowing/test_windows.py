"""Windows as a user meets them."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer.primitives import EstimatorV2
from scipy.sparse.linalg import expm_multiply

from qiskit_cluster import ClusterError, ClusterEstimator, CutWire
from qiskit_cluster.hamiltonian import correlation
from qiskit_cluster.planning.narrowing.windows import Growth

from ...circuits import SIGMAS, estimate, grid, line, random_observable, tilt, trotter, uncut, z_on
from ...samplers import Recorder, active_width


def by_mps(circuit, observable):
    options = {"method": "matrix_product_state", "matrix_product_state_truncation_threshold": 1e-10}
    return (
        EstimatorV2(options={"backend_options": options}).run([(circuit, observable)]).result()[0]
    )


def plan(circuit, observable, width, precision=0.02, values=None, **options):
    estimator = ClusterEstimator(max_qubits=width, options={"reuse_qubits": False} | options)
    return estimator.plan(circuit, observable, precision=precision, parameter_values=values)


def assert_within_bias(result, expected):
    allowed = SIGMAS * result.data.stds + result.metadata["bias_bound"]
    assert (abs(result.data.evs - np.asarray(expected)) <= allowed).all()


def heisenberg(size, steps, angle):
    circuit = QuantumCircuit(size)
    circuit.x(range(1, size, 2))
    for edge in line(size) * steps:
        for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
            gate(angle, *edge)
    return circuit


def test_a_long_evolution_runs_in_few_shots():
    circuit, observable = trotter(line(50), 20), z_on(50, [25])
    result = estimate(circuit, observable, 15, 0.02)
    assert 0 < result.metadata["bias_bound"] <= 0.005 and result.metadata["num_cuts"] == 0
    assert result.metadata["shots"] <= 6000 and result.metadata["bias_estimate"] is None
    assert_within_bias(result, by_mps(circuit, observable).data.evs)


@pytest.mark.parametrize(
    ("circuit", "qubit", "width"),
    [(heisenberg(50, 10, 0.1), 25, 20), (trotter(grid(10, 10), 8, 0.1, 0.2), 55, 25)],
    ids=["heisenberg", "grid"],
)
def test_windows_are_no_wider_than_their_budget_needs(circuit, qubit, width):
    report = plan(circuit, z_on(circuit.num_qubits, [qubit]), 24)
    assert report.width <= width and 0 < report.to_dict()["bias_bound"] <= 0.005


@pytest.mark.parametrize("seed", range(3))
def test_sums_with_shots_fine_enough_to_show_a_bias(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(10)
    tilt(circuit, rng)
    for edge in line(10) * 14:
        getattr(circuit, rng.choice(["rzz", "cp", "crz"]))(rng.uniform(0.5, 1), *edge)
        getattr(circuit, rng.choice(["rxx", "crx"]))(rng.normal() * 0.002, *edge)
        circuit.ry(rng.normal() * 0.01, edge[0])
    local = [(rng.choice(list("XYZ")), [q], rng.normal()) for q in range(10)]
    observables = [SparsePauliOp.from_sparse_list(terms, 10) for terms in (local, local[4:6])]
    result = estimate(circuit, observables, 5, 1e-3, max_bias=math.inf, max_shots=10**8)
    assert result.metadata["bias_bound"] > 0
    assert_within_bias(result, [uncut(circuit, observable) for observable in observables])


def test_unbound_angles_are_bounded_over_their_parameter_sets():
    circuit, observable = trotter(line(14), 10, Parameter("j"), Parameter("h")), z_on(14, [6, 7])
    parameter_sets = np.array([[0.1, 0.05], [0.2, -0.1], [0.15, 0.1]])
    estimator = ClusterEstimator(max_qubits=9, options={"seed": 1, "reuse_qubits": False})
    result = estimator.run([(circuit, observable, parameter_sets)], precision=0.01).result()[0]
    expected = [uncut(circuit.assign_parameters(values), observable) for values in parameter_sets]
    assert_within_bias(result, expected)
    bounds = [
        plan(circuit, observable, 9, 0.01, values).to_dict()
        for values in (parameter_sets, parameter_sets[:1])
    ]
    assert bounds[0]["bias_bound"] == result.metadata["bias_bound"] > 0
    assert bounds[1]["width"] < bounds[0]["width"]


def test_equal_windows_run_once_and_small_ones_share_a_circuit():
    long, short = (plan(trotter(line(n), 8), z_on(n, range(n)), 12) for n in (120, 60))
    assert long.to_dict()["num_circuits"] <= short.to_dict()["num_circuits"] + 1 <= 8
    circuit, sampler = trotter(line(40), 12, 0.02), Recorder()
    circuit.ry(0.3, 30)
    result = estimate(circuit, z_on(40, [10, 30]), 12, 0.05, sampler=sampler)
    assert result.metadata["num_fragments"] == 1 and result.metadata["bias_bound"] > 0
    assert max(map(active_width, sampler.circuits)) <= 12


def test_the_tiny_angles_of_a_fourier_transform_are_left_out():
    circuit = QuantumCircuit(24)
    circuit.ry(0.8, circuit.qubits)
    for qubit in range(23):
        circuit.cp(np.pi / 2 ** (23 - qubit), qubit, 23)
    observable = SparsePauliOp("X" + "I" * 23)
    phases = np.cos(0.4) ** 2 + np.sin(0.4) ** 2 * np.exp(1j * np.pi / 2 ** np.arange(1, 24))
    result = estimate(circuit, observable, 12, 0.01)
    assert result.metadata["bias_bound"] > 0 == result.metadata["num_cuts"]
    assert_within_bias(result, np.sin(0.8) * phases.prod().real)


def test_a_refusal_gives_the_best_bound_and_more_bias_may_be_allowed():
    circuit, observable = heisenberg(18, 8, 0.2), z_on(18, [9])
    with pytest.raises(ClusterError, match=r"bias of at most \d.*max_bias.*Nothing was submitted"):
        estimate(circuit, observable, 12, 0.02)
    result = estimate(circuit, observable, 12, 0.004, max_bias=math.inf)
    assert result.metadata["bias_bound"] > 0.02 and result.data.evs.shape == ()
    assert abs(result.data.evs - uncut(circuit, observable)) <= SIGMAS * 0.004
    assert result.metadata["bias_estimate"] > 0


@pytest.mark.parametrize("max_qubits", [6, 10])
def test_windows_are_not_grown_for_all_terms_where_they_cannot_win(max_qubits, monkeypatch):
    rng, grown, begin = np.random.default_rng(0), [0], Growth.__init__

    def spy(self, program, terms, *args):
        grown.append(len(terms))
        begin(self, program, terms, *args)

    monkeypatch.setattr(Growth, "__init__", spy)
    bonds = [(q, q + 1) for q in (*range(0, 39, 2), *range(1, 39, 2))]
    terms = [
        ("".join(rng.choice(list("XYZ"), 3)), rng.choice(40, 3, replace=False), 0.05)
        for _ in range(400)
    ]
    pub = trotter(bonds, 3, 0.15, 0.3), SparseObservable.from_sparse_list(terms, 40)
    default, exact = (
        ClusterEstimator(max_qubits=max_qubits, options=options).plan(*pub, precision=0.05)
        for options in ({}, {"max_bias": 0})
    )
    assert default.to_dict() == exact.to_dict() and max(grown) < 100


def test_the_bias_estimate_is_the_change_without_the_outer_shell():
    circuit, inner = heisenberg(21, 8, 0.4), QuantumCircuit(21)
    report = plan(circuit, z_on(21, [10]), 3, max_bias=math.inf)
    assert report._plan.windows == (frozenset({9, 10, 11}),)
    for step in circuit.data:
        if {circuit.find_bit(qubit).index for qubit in step.qubits} <= {9, 10, 11}:
            inner.append(step)
    result = estimate(circuit, z_on(21, [10]), 3, 0.005, max_bias=math.inf)
    value = by_mps(inner, z_on(21, [10])).data.evs
    assert abs(result.data.evs - value) <= SIGMAS * result.data.stds
    assert abs(result.metadata["bias_estimate"] - (1 - value)) <= SIGMAS * 2**0.5 * 0.0055


@pytest.mark.parametrize(
    "options", [{"max_bias": 0}, {"light_cone": False}, {"confidence": 0.9, "max_shots": 10**15}]
)
def test_nothing_is_left_out_where_that_was_asked(options):
    circuit, observable = trotter(line(12), 4, 0.05), z_on(12, [6])
    assert plan(circuit, observable, 5).to_dict()["bias_bound"] > 0
    assert plan(circuit, observable, 5, **options).to_dict()["bias_bound"] == 0
    exact = estimate(circuit, observable, 5)
    assert exact.metadata["bias_bound"] == 0
    assert exact.data.evs == pytest.approx(uncut(circuit, observable), abs=1e-10)


def test_no_window_where_an_exact_plan_costs_about_the_same():
    circuit, observable = trotter(line(40), 4, 0.05), z_on(40, [20])
    assert plan(circuit, observable, 7).to_dict()["bias_bound"] == 0
    marked = trotter(line(6), 1)
    marked.append(CutWire(), [2])
    marked.compose(trotter(line(6), 1, 0.001), inplace=True)
    assert plan(marked, random_observable(np.random.default_rng(0), 6), 7).num_wire_cuts == 1


def test_a_window_that_is_too_wide_reuses_qubits():
    circuit, observable = trotter(grid(3, 30), 2, 0.2, 0.5), z_on(90, [45])
    circuit.compose(trotter(grid(3, 30), 6, 0.01, 0.01), inplace=True, front=True)
    data = plan(circuit, observable, 8, 0.002, reuse_qubits=True).to_dict()
    assert data["bias_bound"] > 0 and data["width"] <= 8


def test_a_correlation_counts_the_bias_in_its_precision():
    terms = [("ZZ", edge, 1.0) for edge in line(12)] + [("X", [q], 1.0) for q in range(12)]
    hamiltonian, observable = SparsePauliOp.from_sparse_list(terms, 12), z_on(12, [2])
    estimator = ClusterEstimator(max_qubits=6, options={"seed": 1})
    parties = [range(6), range(6, 12)]
    result = correlation(hamiltonian, parties, observable, 0.5, estimator=estimator, precision=0.05)
    assert result.bias_bound > 0 and result.std + result.trotter_bound + result.bias_bound <= 0.05
    state = expm_multiply(-0.5j * hamiltonian.to_matrix(sparse=True), np.eye(1, 2**12)[0])
    truth = np.vdot(state, observable.to_matrix(sparse=True) @ state).real
    allowed = SIGMAS * result.std + result.trotter_bound + result.bias_bound
    assert abs(result.value - truth) <= allowed
    assert estimator.options.max_bias is None


@pytest.mark.parametrize("value", [-1, math.nan, "inf", True])
def test_a_bad_budget_is_refused(value):
    with pytest.raises(ClusterError, match="max_bias must be"):
        ClusterEstimator(options={"max_bias": value})
