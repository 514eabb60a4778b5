"""Multi-controlled gates are cut as wholes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Parameter
from qiskit.circuit import library as gates
from qiskit.quantum_info import Operator, Statevector, random_unitary
from qiskit.transpiler import PassManager
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler, CutGate
from qiskit_cluster.transpiler.passes import FindCuts

from ..circuits import assert_within_errors, estimate, tilt, uncut
from ..samplers import Recorder, active_width, measures_midway
from .test_instructions import through_qpy

ANGLE = Parameter("t")


def around(gate, qubits=None, size=None):
    """The controls are nearly sure to hold, so that the gate matters."""
    circuit = QuantumCircuit(size or gate.num_qubits)
    tilt(circuit, rng := np.random.default_rng(0), [-1])
    circuit.ry(2.4, circuit.qubits[:-1])
    circuit.append(gate, qubits or circuit.qubits)
    for qubit in circuit.qubits:
        circuit.rx(rng.uniform(0.3, 1), qubit)
    return circuit


def labels(size):
    return ["Z" * size, "X" + "I" * (size - 2) + "Y", "YX" + "Z" * (size - 2)]


def defined():
    body = QuantumCircuit(1, global_phase=0.3)
    body.h(0)
    body.t(0)
    return body.to_gate()


GATES = {
    "x": gates.MCXGate(5),
    "open controls": gates.MCXGate(5, ctrl_state="10110"),
    "phase": gates.MCPhaseGate(0.7, 5),
    "h": gates.HGate().control(5, annotated=False),
    "ry": gates.RYGate(1.1).control(5, ctrl_state=29, annotated=False),
    "u": gates.UGate(0.4, 1, 2).control(5, annotated=False),
    "matrix": gates.UnitaryGate(random_unitary(2, 1)).control(5, annotated=False),
    "defined": defined().control(5, annotated=False),
    "annotated": gates.SXGate().control(2, ctrl_state=1, annotated=True).control(3, ctrl_state=6),
    "annotated cx": gates.CRXGate(2, ctrl_state=0).control(4, annotated=True),
}


@pytest.mark.parametrize("mark", [CutGate, lambda gate: gate], ids=["marked", "found"])
@pytest.mark.parametrize("name", GATES)
def test_any_base_and_control_state_takes_one_cut(name, mark):
    circuit = around(mark(GATES[name]))
    result = estimate(circuit, labels(6), 4)
    assert result.data.evs == pytest.approx([uncut(around(GATES[name]), x) for x in labels(6)])
    assert (result.metadata["num_cuts"], result.metadata["width"]) == (1, 4)


def test_seven_controls_cost_what_one_cx_does():
    circuit = around(gates.MCXGate(7))
    plan = ClusterEstimator(max_qubits=5, options={"reuse_qubits": False}).plan(circuit, "Z" * 8)
    assert (plan.num_gate_cuts, plan.num_wire_cuts, plan.overhead) == (1, 0, pytest.approx(36))
    assert plan.to_dict()["num_qubits"] == 8 and plan.draw()
    assert_within_errors(
        estimate(circuit, labels(8), 5, 0.02), [uncut(circuit, x) for x in labels(8)]
    )


@pytest.mark.parametrize(
    ("base", "circuits"),
    [(gates.PhaseGate(ANGLE), 5), (gates.RXGate(2 * ANGLE), 25), (gates.RGate(ANGLE, 0.4), None)],
    ids=["p", "rx", "r"],
)
def test_unbound_angles(base, circuits):
    gate, values = base.control(4, annotated=True), [[0.4], [2.2]]
    circuit, estimator = around(CutGate(gate)), ClusterEstimator(max_qubits=4)
    result = estimator.run([(circuit, "XZIZY", values)]).result()[0]
    truth = [uncut(around(gate).assign_parameters(row), "XZIZY") for row in values]
    assert result.data.evs == pytest.approx(truth) and result.metadata["num_cuts"] == 1
    assert circuits in (None, estimator.plan(circuit).to_dict()["num_circuits"] / 2)


def test_a_gate_that_is_more_than_its_base_is_not_taken_for_it():
    body = QuantumCircuit(3)
    body.ccz(0, 1, 2)
    body.cs(0, 2)
    odd = ControlledGate("odd", 3, [], num_ctrl_qubits=2, definition=body, base_gate=gates.ZGate())
    for gate in (gates.CUGate(0.4, 1, 2, 0.9).control(1, annotated=own) for own in (False, True)):
        assert estimate(around(gate), "XYZ", 2).data.evs == pytest.approx(
            uncut(around(gate), "XYZ")
        )
    wide = around(odd, [0, 2, 3], 4)
    wide.cx([0, 2], [1, 3])
    assert estimate(wide, "XYZX", 3).data.evs == pytest.approx(uncut(wide, "XYZX"))
    with pytest.raises(ClusterError, match="cannot be cut as a whole"):
        estimate(around(CutGate(odd)), "XYZ", 3)


def grover(size):
    circuit = QuantumCircuit(size)
    circuit.h(circuit.qubits)
    oracle = QuantumCircuit(size)
    oracle.append(gates.ZGate().control(size - 1, ctrl_state=5, annotated=True), oracle.qubits)
    return circuit.compose(gates.grover_operator(oracle))


def test_a_grover_iteration_across_two_fragments():
    circuit, sampler = grover(6), ClusterSampler(max_qubits=4, options={"reuse_qubits": False})
    assert sampler.plan(circuit).num_gate_cuts == 2
    ((bits, chance),) = sampler.distribution(circuit).most_likely(1)
    assert (bits, chance) == ("100101", pytest.approx(np.sin(3 * np.arcsin(1 / 8)) ** 2))
    assert_within_errors(estimate(circuit, "100101", 4, 0.01), chance)


def test_an_adder_is_right_and_no_dearer_than_unrolled():
    circuit = QuantumCircuit(8)
    circuit.ry(1.2, range(6))
    for a, b, carry in ((0, 1, 6), (2, 3, 7)):
        circuit.ccx(a, b, carry)
        circuit.cx(a, b)
    circuit.ccx(6, 3, 7)
    circuit.cx([4, 5], [6, 7])
    estimator = ClusterEstimator(max_qubits=5, options={"reuse_qubits": False})
    whole, unrolled = (estimator.plan(own, "Z" * 8) for own in (circuit, circuit.decompose("ccx")))
    assert whole.overhead <= unrolled.overhead
    assert estimate(circuit, "ZXZIZZXZ", 5).data.evs == pytest.approx(uncut(circuit, "ZXZIZZXZ"))


def test_the_sides_follow_the_rest_of_the_circuit():
    circuit = QuantumCircuit(8)
    for _ in range(3):
        circuit.ry(0.9, circuit.qubits)
        circuit.cz(range(6), range(2, 8))
    circuit.mcx(list(range(7)), 7)
    circuit.h(circuit.qubits)
    result = estimate(circuit, "Z" * 8, 5)
    assert result.data.evs == pytest.approx(uncut(circuit, "Z" * 8))
    assert result.metadata["num_cuts"] == 1


def test_three_sides():
    circuit = around(gates.MCXGate(8))
    assert estimate(circuit, "Z" * 9, 5).data.evs == pytest.approx(uncut(circuit, "Z" * 9))
    assert_within_errors(estimate(circuit, "Z" * 9, 4, 0.05), uncut(circuit, "Z" * 9))


@pytest.mark.parametrize("midway", [True, False])
def test_on_a_device_and_from_a_checkpoint(midway, tmp_path):
    circuit, options = around(gates.MCXGate(5)), {"checkpoint": tmp_path / "run.sqlite"}
    options |= {"mid_circuit_measurement": midway, "resilience_level": 1}
    sent, idle = Recorder(), Recorder()
    first, again = (
        estimate(circuit, "XZZZZY", 5 - midway, 0.1, FakeManilaV2(), sampler, **options)
        for sampler in (sent, idle)
    )
    assert_within_errors(first, uncut(circuit, "XZZZZY"))
    assert first.metadata["num_cuts"] == 1 and again.data.evs == first.data.evs and not idle.calls
    assert max(map(active_width, sent.circuits)) == 5 - midway
    assert any(map(measures_midway, sent.circuits)) == midway


def test_a_mark_is_honoured_in_a_circuit_that_fits_and_after_storing():
    marked = through_qpy(around(CutGate(gates.CCXGate())))
    assert Operator(marked) == Operator(around(gates.CCXGate()))
    result = estimate(marked, "XYZ", 5)
    assert (
        result.data.evs == pytest.approx(uncut(marked, "XYZ")) and result.metadata["num_cuts"] == 1
    )


def test_the_pass_marks_the_whole_gate():
    circuit = around(gates.MCXGate(7))
    marked = PassManager(FindCuts(5)).run(circuit)
    assert [step.operation.num_qubits for step in marked.data if step.name == "cut_gate"] == [8]
    assert Statevector(marked) == Statevector(circuit)
    assert ClusterEstimator(max_qubits=5).plan(marked).overhead == pytest.approx(36)
