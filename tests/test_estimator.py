"""The estimator against uncut simulation, and the PUB contract."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import PauliEvolutionGate, RZZGate, UnitaryGate, efficient_su2
from qiskit.primitives import (
    BaseEstimatorV2,
    BasePrimitiveJob,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp, random_unitary
from qiskit_aer import AerSimulator

from qiskit_cluster import ClusterError, ClusterEstimator, CutGate, CutWire

from .circuits import (
    GATES,
    TWO_QUBIT,
    assert_within_errors,
    chain,
    dense,
    estimate,
    ghz,
    random_circuit,
    random_observable,
    standard_gate,
    tilt,
    uncut,
    weak_links,
)
from .samplers import Recorder, active_width, aer


@pytest.mark.parametrize("seed", range(60))
def test_random_circuits_are_exact(seed):
    rng = np.random.default_rng(seed)
    circuit = random_circuit(rng, 7, 8, marks=seed % 3)
    observables = [random_observable(rng, 7, letters="XYZ01+-rl") for _ in range(2)]
    observables.append(SparseObservable.from_sparse_list([("Y", [seed % 7], 1)], 7))
    width = 3 + seed % 2
    result = estimate(
        circuit, observables, width, light_cone=seed % 5 > 0, reuse_qubits=seed % 4 == 0
    )
    np.testing.assert_allclose(result.data.evs, [uncut(circuit, o) for o in observables], atol=1e-9)
    assert result.metadata["width"] <= width
    assert result.metadata["shots"] == 0
    assert not result.data.stds.any()


@pytest.mark.parametrize("seed", range(24))
def test_random_circuits_with_shots(seed):
    rng = np.random.default_rng(100 + seed)
    circuit = random_circuit(rng, 5, 5, marks=seed % 2)
    observables = [random_observable(rng, 5, letters="XYZ0r") for _ in range(2)]
    result = estimate(circuit, observables, 3, 0.003, max_shots=10**9, reuse_qubits=seed % 4 == 0)
    assert_within_errors(result, [uncut(circuit, o) for o in observables])
    assert result.data.stds.max() <= 0.003 * 1.1


@pytest.mark.parametrize("precision", [None, 0.02])
@pytest.mark.parametrize("seed", range(20))
def test_random_circuits_with_the_default_options(seed, precision):
    rng = np.random.default_rng(300 + seed)
    circuit = random_circuit(rng, 6, 6, marks=seed % 2)
    observables = [random_observable(rng, 6, letters="XYZ0r") for _ in range(2)]
    estimator = ClusterEstimator(max_qubits=3, options={"seed": seed})
    result = estimator.run([(circuit, observables)], precision=precision).result()[0]
    assert_within_errors(result, [uncut(circuit, o) for o in observables])
    assert result.metadata["width"] <= 3


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_on_a_backend_with_the_default_options(seed):
    rng = np.random.default_rng(400 + seed)
    circuit, observable = random_circuit(rng, 5, 5, marks=seed % 2), random_observable(rng, 5, 2)
    estimator = ClusterEstimator(AerSimulator(), max_qubits=3, options={"seed": seed})
    result = estimator.run([(circuit, observable)]).result()[0]
    assert_within_errors(result, uncut(circuit, observable))


@pytest.mark.parametrize("make", [aer, StatevectorSampler])
@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_through_a_sampler(seed, make):
    rng = np.random.default_rng(200 + seed)
    circuit = QuantumCircuit(4)
    for pair in [(0, 1), (3, 2), None, (1, 0), (2, 3)]:
        tilt(circuit, rng)
        if pair is not None:
            circuit.cx(*pair)
        elif seed % 2:
            circuit.append(CutGate(standard_gate("cry", [2.0])), [2, 1])
        else:
            circuit.rzx(1.0, 1, 2)
    observables = ["IYXI", "ZIYI", "IIIY"]
    recorder = Recorder(inner=make())
    result = estimate(circuit, observables, 3, 0.04, sampler=recorder)
    assert_within_errors(result, [uncut(circuit, o) for o in observables])
    assert max(map(active_width, recorder.circuits)) == result.metadata["width"] <= 3
    assert not any("reset" in c.count_ops() for c in recorder.circuits)
    assert recorder.shots() == result.metadata["shots"]
    assert result.metadata["job_ids"] and set(result.metadata["job_ids"]) == {
        j.id for j in recorder.jobs
    }


@pytest.mark.parametrize("bound", [True, False])
@pytest.mark.parametrize("name", [*TWO_QUBIT, "random"])
def test_every_two_qubit_gate_can_be_cut(name, bound):
    rng, values = np.random.default_rng(1), [0.9, -0.4, 2.2, 0.3]
    if name == "random":
        gate = UnitaryGate(random_unitary(4, seed=rng))
    else:
        gate = standard_gate(name, values if bound else [x + 0.1 for x in ParameterVector("x", 4)])
    circuit = QuantumCircuit(2)
    tilt(circuit, rng)
    circuit.append(CutGate(gate), [1, 0])
    tilt(circuit, rng)
    values = values[: circuit.num_parameters]
    labels = [a + b for a in "IXYZ" for b in "XYZ"]
    result = ClusterEstimator(max_qubits=1).run([(circuit, labels, values)]).result()[0]
    expected = [uncut(circuit.assign_parameters(values), label) for label in labels]
    np.testing.assert_allclose(result.data.evs, expected, atol=1e-9)
    assert (result.metadata["width"], result.metadata["num_cuts"]) == (1, 1)


@pytest.mark.parametrize("name", [name for name, gate in GATES.items() if gate.num_qubits == 3])
def test_wider_gates_are_unrolled(name):
    circuit = QuantumCircuit(3)
    tilt(circuit, np.random.default_rng(2))
    circuit.append(GATES[name], [2, 0, 1])
    assert estimate(circuit, "XYZ", 2).data.evs == pytest.approx(uncut(circuit, "XYZ"))


def test_the_papers_figure_1_is_1_3_clustered():
    circuit = QuantumCircuit(4)
    circuit.h(0)
    for seed, pair in enumerate([(1, 2), (0, 1), (2, 3)]):
        tilt(circuit, np.random.default_rng(seed), pair)
        circuit.iswap(*pair)
    plan = ClusterEstimator(max_qubits=3).plan(circuit)
    assert (plan.num_wire_cuts, plan.num_gate_cuts, plan.width) == (1, 0, 3)
    assert estimate(circuit, "ZZZZ", 3).data.evs == pytest.approx(uncut(circuit, "ZZZZ"))


def test_the_papers_figure_2_is_2_n_plus_1_clustered():
    rng, circuit = np.random.default_rng(3), QuantumCircuit(8)
    for block in (range(4, 8), range(5), range(4, 8)):
        for a in block:
            for b in range(a + 1, block.stop):
                circuit.unitary(random_unitary(4, seed=rng), [a, b])
    plan = ClusterEstimator(max_qubits=5).plan(circuit)
    assert (plan.num_wire_cuts, plan.num_gate_cuts, plan.width, plan.num_fragments) == (2, 0, 5, 2)
    assert estimate(circuit, "ZYZXZZIZ", 5).data.evs == pytest.approx(uncut(circuit, "ZYZXZZIZ"))


@pytest.mark.parametrize("precision", [None, 0.01])
def test_broadcasting_and_expressions_on_cut_gates(precision):
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(4)
    circuit.ry(b, [0, 1, 2, 3])
    circuit.cx(0, 1)
    circuit.cx(3, 2)
    circuit.append(CutGate(standard_gate("rzz", [a * b + 0.3])), [1, 2])
    circuit.u(a.sin(), b, 0.2, 1)
    observables = [
        ["IYXI"],
        [Pauli("-ZIIZ")],
        [{"IIXI": 0.5, "IIII": 2}],
        [SparsePauliOp(["IIII"], 3)],
    ]
    pub = (circuit, observables, np.random.default_rng(4).normal(size=(2, 1, 3, 2)))
    estimator = ClusterEstimator(max_qubits=2, options={"seed": 1})
    job = estimator.run([pub], precision=precision)
    assert isinstance(estimator, BaseEstimatorV2) and isinstance(job, BasePrimitiveJob)
    assert job.result()[0].data.evs.shape == job.result()[0].data.stds.shape == (2, 4, 3)
    assert_within_errors(job.result()[0], StatevectorEstimator().run([pub]).result()[0].data.evs)


def test_each_pub_has_its_own_precision():
    circuit = chain(4)
    estimator = ClusterEstimator(max_qubits=2, options={"seed": 2, "default_precision": 0.5})
    pubs = [(circuit, "ZZZZ", None, 0.01), (circuit, "ZZZZ"), (circuit, "ZZZZ", None, 0)]
    results = estimator.run(pubs, precision=0.05).result()
    assert [r.metadata["target_precision"] for r in results] == [0.01, 0.05, 0]
    assert results[0].metadata["shots"] > 5 * results[1].metadata["shots"] > 0
    for result in results:
        assert_within_errors(result, uncut(circuit, "ZZZZ"))
    assert len(estimator.run([]).result()) == 0


def test_the_default_precision_on_a_sampler_follows_the_coefficients():
    observable = SparsePauliOp(["ZZ", "XI", "II"], [3, 4, 100])
    result = estimate(ghz(2), observable, 2, sampler=aer())
    assert result.metadata["target_precision"] == pytest.approx(5 / 64)
    assert_within_errors(result, 103)


def test_the_input_is_neither_changed_nor_read_later():
    time = Parameter("t")
    circuit = efficient_su2(4, reps=1)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XZ"), time), [1, 2])
    values = np.linspace(0, 1, circuit.num_parameters)
    expected, before = uncut(circuit.assign_parameters(values), "YZXZ"), circuit.copy()
    estimator = ClusterEstimator(max_qubits=3)
    estimator.run([(circuit, "YZXZ", values)]).result()
    assert circuit == before
    job = estimator.run([(circuit, "YZXZ", values)])
    circuit.assign_parameters(2 * values, inplace=True)
    circuit.x(0)
    values[:] = 0
    assert job.result()[0].data.evs == pytest.approx(expected)


def test_a_circuit_that_fits_runs_uncut():
    result = estimate(dense(6), "XYZXYZ", 6)
    assert (result.metadata["num_cuts"], result.metadata["width"]) == (0, 6)
    assert result.data.evs == pytest.approx(uncut(dense(6), "XYZXYZ"))


def test_circuits_grow_linearly_along_a_chain():
    estimator = ClusterEstimator(max_qubits=5, options={"reuse_qubits": False})
    counts = [estimator.plan(chain(n), "Z" * n).to_dict()["num_circuits"] for n in (20, 40, 60)]
    assert counts[2] - counts[1] == counts[1] - counts[0] == 4 * 5**4


def test_a_projector_on_100_qubits_costs_no_more_than_a_pauli_term():
    assert estimate(ghz(100), "1" * 100, 10).data.evs == pytest.approx(0.5)
    projector, pauli = (estimate(ghz(100), letter * 100, 10, 0.02) for letter in "1X")
    assert_within_errors(projector, 0.5)
    assert projector.metadata["shots"] <= pauli.metadata["shots"]


def test_many_weak_cuts_are_sampled_beside_contracted_ones():
    circuit = QuantumCircuit(6).compose(weak_links(steps=14, mark=CutGate), range(4))
    circuit.ry(1.0, [4, 5])
    circuit.cx(4, 5)
    circuit.append(CutWire(), [5])
    circuit.ry(0.3, 5)
    estimator = ClusterEstimator(max_qubits=2)
    observables = ["ZZZZZZ", "IIIYZI", "XIIIII"]
    data = estimator.plan(circuit, observables).to_dict()
    assert (data["num_sampled_cuts"], data["num_wire_cuts"]) == (14, 1)
    assert_within_errors(
        estimate(circuit, observables, 2, 0.005), [uncut(circuit, o) for o in observables]
    )
    assert estimate(circuit, observables, 2).metadata["shots"] > 0
    with pytest.raises(ClusterError, match="precision above 0"):
        estimate(circuit, observables, 2, 0)


@pytest.mark.parametrize("sampler", [None, aer])
@pytest.mark.parametrize("label", ["IZZI", "IIIZ"])
def test_a_lone_term_that_cannot_see_some_of_the_sampled_cuts(label, sampler):
    circuit = weak_links(steps=12, mark=CutGate)
    circuit.append(CutGate(RZZGate(0.03)), [1, 2])
    estimator = ClusterEstimator(max_qubits=2, sampler=sampler and sampler(), options={"seed": 1})
    assert estimator.plan(circuit, label).to_dict()["num_sampled_cuts"] > 0
    result = estimator.run([(circuit, label)], precision=0.05).result()[0]
    assert_within_errors(result, uncut(circuit, label))


def test_sampled_cuts_through_a_sampler():
    circuit = weak_links(steps=12, coupling=0.02)
    assert_within_errors(estimate(circuit, "IYZI", 2, 0.06, sampler=aer()), uncut(circuit, "IYZI"))


def test_unbound_weak_angles_are_priced_by_their_values():
    circuit = weak_links(steps=30, coupling=Parameter("j"))
    estimator = ClusterEstimator(max_qubits=2, options={"seed": 3})
    result = estimator.run([(circuit, "ZZZZ", [[0.01], [-0.02]])], precision=0.02).result()[0]
    assert result.metadata["precision_reached"] and result.metadata["num_fragments"] == 2
    assert_within_errors(
        result, [uncut(circuit.assign_parameters([j]), "ZZZZ") for j in (0.01, -0.02)]
    )


def test_max_shots_stops_a_run_with_a_warning_and_true_errors():
    with pytest.warns(UserWarning, match="max_shots"):
        result = estimate(chain(6), "Z" * 6, 3, 0.001, max_shots=5000)
    assert 4000 < result.metadata["shots"] <= 5000
    assert not result.metadata["precision_reached"]
    assert result.data.stds > 0.005
    assert_within_errors(result, uncut(chain(6), "Z" * 6))


def unbound():
    circuit = ghz(4)
    circuit.rx(1 / Parameter("t"), 0)
    return circuit


@pytest.mark.parametrize(
    ("pub", "message"),
    [
        ((ghz(4), "ZZZ"), r"number of qubits.*apply_layout"),
        ((unbound(), "ZZZZ"), r"number of values.*parameter values"),
        ((unbound(), "ZZZZ", [np.nan]), "parameter t has a NaN"),
        ((unbound(), "ZZZZ", [0.0]), "not a finite real number"),
        ((unbound(), "ZZZZ", {"other": 1.0}), "do not match the circuit"),
        ((ghz(4), SparsePauliOp("ZZZZ", 1j)), "Non-Hermitian"),
        ((ghz(4), SparsePauliOp("ZZZZ", np.nan)), "NaN or infinite"),
        ((ghz(4), {"ZZZZ": np.inf}), "NaN or infinite"),
        ((ghz(4), "ZZZZ", None, 0), "built-in simulator"),
        ((ghz(4), "ZZZZ", None, np.nan), "precision"),
        ((ghz(4), "ZZZZ", None, 1e-200), "precision"),
        ((ghz(4), {"ZZZZ": 1e200}), "Rescale"),
        ((dense(40), "Z" * 40), r"workable cost.*max_qubits=40.*Nothing was submitted"),
        ((chain(400), "Z" * 400), r"at least [\d,]+ shots, but max_shots"),
        (ghz(4), "PUB 1"),
    ],
)
def test_bad_input_is_refused_before_anything_is_submitted(pub, message):
    recorder = Recorder()
    estimator = ClusterEstimator(
        max_qubits=10, sampler=recorder, options={"max_shots": 20_000, "reuse_qubits": False}
    )
    with pytest.raises(ClusterError, match=message):
        estimator.run([(ghz(2), "ZZ"), pub]).result()
    assert not recorder.calls


@pytest.mark.parametrize("max_qubits", [0, -1, 2.5, "3", True])
def test_bad_widths_are_refused(max_qubits):
    with pytest.raises(ClusterError, match="max_qubits"):
        ClusterEstimator(max_qubits=max_qubits)
