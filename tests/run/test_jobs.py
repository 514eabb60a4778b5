"""A job owns its input from the moment of ``run``, and can be stored once it has ended."""

import copy
import pickle
import threading

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import CUGate, PauliEvolutionGate, RYGate, UnitaryGate
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import JobStatus
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler
from qiskit_cluster.common import limits
from qiskit_cluster.problem import inputs

from ..circuits import estimate, ghz


def held():
    """A circuit that keeps its job from planning further, and the event that lets it go on."""
    release = threading.Event()

    class Slow(Gate):
        def _define(self):
            assert release.wait(30)
            self.definition = QuantumCircuit(1)

    circuit = QuantumCircuit(1)
    circuit.append(Slow("slow", 1, []), [0])
    return circuit, release


def value_despite(change, *pub):
    slow, release = held()
    job = ClusterEstimator().run([(slow, "Z"), pub])
    try:
        change()
    finally:
        release.set()
    return job.result()[1].data.evs


def turn(angle):
    body = QuantumCircuit(1)
    body.ry(angle, 0)
    return body.to_gate()


def as_circuit(operation):
    """Qubit 1 is set, and comes first in an operation on two qubits."""
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.append(operation, [1, 0][-operation.num_qubits :], copy=False)
    return circuit


def in_blocks(operation):
    circuit = QuantumCircuit(2, 1)
    with circuit.if_test((0, 0)), circuit.for_loop(range(1)), circuit.box():
        circuit.append(operation, [0], copy=False)
    return circuit


@pytest.mark.parametrize(
    "build",
    [
        lambda a: as_circuit(PauliEvolutionGate(Pauli("Y"), a / 2)),
        lambda a: as_circuit(turn(a)),
        lambda a: as_circuit(turn(a).control(1, annotated=True)),
        lambda a: as_circuit(turn(a).control(1, annotated=False)),
        lambda a: as_circuit(CUGate(a, 0, 0, 0)),
        lambda a: in_blocks(turn(a)),
        lambda a: in_blocks(RYGate(a)),
    ],
)
def test_binding_in_place_after_run_changes_nothing(build):
    circuit, values = build(Parameter("a")), np.array([0.7])

    def change():
        circuit.assign_parameters([2.0], inplace=True)
        values[0] = 3.0

    assert value_despite(change, circuit, "IZ", values) == pytest.approx(np.cos(0.7))


class Held(Gate):
    def __init__(self, matrix):
        super().__init__("held", 1, [])
        self.matrix = matrix

    def __array__(self, dtype=None, copy=None):
        return self.matrix


@pytest.mark.parametrize("place", [as_circuit, in_blocks])
@pytest.mark.parametrize(
    ("make", "change"),
    [
        (lambda: turn(0.7), lambda gate: gate.definition.x(0)),
        (lambda: turn(0.7), lambda gate: setattr(gate, "definition", QuantumCircuit(1))),
        (lambda: turn(0.35).power(2, annotated=True), lambda op: op.base_op.definition.x(0)),
        (lambda: turn(0.35).power(2, annotated=True), lambda op: op.modifiers.clear()),
        (
            lambda: turn(0.35).power(2, annotated=True),
            lambda op: setattr(op.modifiers[0], "power", 3),
        ),
        (lambda: UnitaryGate(RYGate(0.7)), lambda gate: gate.params[0].fill(0)),
        (lambda: Held(RYGate(0.7).to_matrix()), lambda gate: gate.matrix.fill(0)),
        (lambda: PauliEvolutionGate(Pauli("Y"), 0.35), lambda gate: gate.operator.coeffs.fill(2)),
    ],
)
def test_changing_an_operation_after_run_changes_nothing(make, change, place):
    operation = make()
    found = value_despite(lambda: change(operation), place(operation), "IZ")
    assert found == pytest.approx(np.cos(0.7))


def test_changing_an_observable_after_run_changes_nothing():
    observable = SparsePauliOp("IZ", 2)
    found = value_despite(lambda: observable.coeffs.fill(5), as_circuit(turn(0.7)), observable)
    assert found == pytest.approx(2 * np.cos(0.7))


COPIERS = [copy.deepcopy, lambda job: pickle.loads(pickle.dumps(job))]


@pytest.mark.parametrize("copier", COPIERS)
def test_a_finished_job_can_be_stored(copier):
    job = ClusterEstimator(max_qubits=2).run([(ghz(3), ["XXX", "IIZ"])])
    job.result()
    stored = copier(job)
    assert (stored.job_id(), stored.done(), stored.cancel()) == (job.job_id(), True, False)
    assert copier(stored).result()[0].data.evs == pytest.approx([1, 0])
    job = ClusterSampler(max_qubits=2).run([ghz(3).measure_all(inplace=False)])
    assert job.result()[0].data.meas == copier(job).result()[0].data.meas


@pytest.mark.parametrize("copier", COPIERS)
def test_a_stored_job_keeps_its_failure(copier):
    job = ClusterEstimator().run([(as_circuit(Gate("opaque", 1, [])), "IZ")])
    with pytest.raises(ClusterError):
        job.result()
    assert copier(job).status() is JobStatus.ERROR
    with pytest.raises(ClusterError, match="no definition"):
        copier(job).result()


@pytest.mark.parametrize("copier", COPIERS)
def test_a_running_job_cannot_be_stored_until_it_is_cancelled(copier):
    slow, release = held()
    job = ClusterEstimator().run([(slow, "Z")])
    try:
        with pytest.raises(ClusterError, match=r"still runs.*result\(\)"):
            copier(job)
        job.cancel()
        stored = copier(job)
    finally:
        release.set()
    assert stored.cancelled()
    with pytest.raises(ClusterError, match="was cancelled"):
        stored.result()


LABELS = ["XX", "YY", "ZZ"]
MANY, WEIGHTS = ["XX", "II", "YY", "YY"] * 500, [0.004, 0.002, 1, -1] * 500


@pytest.mark.parametrize(
    "observables",
    [
        LABELS,
        [[Pauli(label)] for label in LABELS],
        np.array(LABELS),
        PauliList(LABELS),
        SparsePauliOp(LABELS),
        [SparsePauliOp(LABELS[:2]), SparsePauliOp("ZZ")],
        SparseObservable(SparsePauliOp(LABELS)),
        SparsePauliOp(["XI", "IX", "II"] * 500),
        SparseObservable.from_list([("0I", 1), ("ZI", 1), ("II", 1)] * 500),
        dict.fromkeys(LABELS, 1.0),
        dict.fromkeys(map(Pauli, LABELS), 1.0),
        ObservablesArray(LABELS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_too_many_terms_are_refused_before_qiskit_reads_them(observables, monkeypatch):
    def slow(*_):
        pytest.fail("the observables were coerced")

    monkeypatch.setattr(limits, "TERMS", 2)
    monkeypatch.setattr(inputs.EstimatorPub, "coerce", slow)
    monkeypatch.setattr(inputs.ObservablesArray, "coerce", slow)
    with pytest.raises(ClusterError, match="3 terms and the limit is 2"):
        ClusterEstimator().run([(ghz(2), observables)])
    with pytest.raises(ClusterError, match="3 terms and the limit is 2"):
        ClusterEstimator().plan(ghz(2), observables)


@pytest.mark.parametrize(
    "observable",
    [
        SparsePauliOp(["XX", "ZZ", "XX"], [1, 1, 1]),
        SparseObservable.from_list([("XX", 2), ("ZZ", 1), ("YY", 1), ("YY", -1)]),
        SparsePauliOp(MANY, WEIGHTS),
        SparseObservable(SparsePauliOp(MANY, WEIGHTS)),
        {"XX": 2, "ZZ": 1, "YY": 1e-9},
        {"XX": 1, Pauli("XX"): 1, "ZZ": 1},
    ],
)
def test_terms_that_merge_or_vanish_do_not_count(observable, monkeypatch):
    monkeypatch.setattr(limits, "TERMS", 2)
    assert estimate(ghz(2), observable, 2).data.evs == pytest.approx(3)
