import io

import pytest
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import CSwapGate, CXGate, RXXGate
from qiskit.quantum_info import Operator

from qiskit_cluster import ClusterError, ClusterEstimator, CutGate, CutWire

from ..circuits import ROOT, estimate, needs_the_fixtures_qiskit, uncut


def marked_and_plain():
    marked, plain, angle = QuantumCircuit(4), QuantumCircuit(4), Parameter("t")
    for circuit, mark in ((marked, CutGate), (plain, lambda gate: gate)):
        circuit.ry(0.7, circuit.qubits)
        circuit.append(mark(CXGate()), [1, 0])
        circuit.cx(1, 2)
        if circuit is marked:
            circuit.append(CutWire(), [2])
        circuit.append(mark(RXXGate(2 * angle)), [2, 3])
    return marked, plain


def test_a_marked_circuit_equals_the_unmarked_one():
    marked, plain = (circuit.assign_parameters([0.4]) for circuit in marked_and_plain())
    assert Operator(marked) == Operator(plain)
    assert Operator(marked.inverse()) == Operator(plain.inverse())
    assert ClusterEstimator().plan(marked.inverse()).num_gate_cuts == 2


def through_qpy(circuit):
    qpy.dump(circuit, stream := io.BytesIO())
    return qpy.load(io.BytesIO(stream.getvalue()))[0]


def stored_in_format_1(_):
    with open(ROOT / "tests" / "data" / "marked_v1.qpy", "rb") as stream:
        return qpy.load(stream)[0]


def through_qasm(circuit):
    text = qasm2.dumps(circuit.assign_parameters([0.4]))
    return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@pytest.mark.parametrize(
    "store",
    [through_qpy, pytest.param(stored_in_format_1, marks=needs_the_fixtures_qiskit), through_qasm],
)
def test_stored_marks_are_honoured(store):
    marked, plain = marked_and_plain()
    loaded = store(marked)
    result = estimate(loaded.assign_parameters([0.4] * loaded.num_parameters), "YZZX", 4)
    assert result.data.evs == pytest.approx(uncut(plain.assign_parameters([0.4]), "YZZX"))
    assert result.metadata["num_cuts"] == 3


def test_a_gate_that_only_has_the_name_of_a_mark_is_run():
    impostor = Gate("cut_wire", 1, [])
    impostor.definition = QuantumCircuit(1)
    impostor.definition.x(0)
    circuit = QuantumCircuit(1)
    circuit.append(impostor, [0])
    assert estimate(circuit, "Z", 1).data.evs == pytest.approx(-1)


def test_cut_gate_refuses_any_other_wider_gate():
    with pytest.raises(ClusterError, match="two qubits"):
        CutGate(CSwapGate())


def test_marks_broadcast_like_gates():
    circuit = QuantumCircuit(4)
    circuit.append(CutGate(CXGate()), [[0, 2], [1, 3]])
    circuit.append(CutWire(), [circuit.qregs[0]])
    assert [len(step.qubits) for step in circuit.data] == [2, 2, 1, 1, 1, 1]
