"""Circuits of the kinds that people bring, on the built-in simulator and through a sampler."""

import itertools

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Gate, Instruction, Parameter, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import (
    CXGate,
    GlobalPhaseGate,
    PauliEvolutionGate,
    PermutationGate,
    QFTGate,
    RYGate,
    SGate,
)
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, random_clifford

from qiskit_cluster import ClusterError, ClusterSampler, CutGate, CutWire
from qiskit_cluster.common import limits

from ..circuits import assert_within_errors, chain, estimate, ghz, tilt, uncut
from ..samplers import Recorder, active_width

BUILDERS = {}


def case(build):
    """Register a function that adds to a 4-qubit circuit, and may return an equal plain one."""
    BUILDERS[build.__name__] = build
    return build


def base(*bits):
    circuit = QuantumCircuit(*bits or (4, 3))
    tilt(circuit, np.random.default_rng(5))
    circuit.cx(0, 1)
    circuit.cx(2, 3)
    return circuit


@case
def separate_parts():
    return base()


@case
def empty():
    return QuantumCircuit(4)


@case
def untouched_qubits():
    return QuantumCircuit(4).compose(ghz(2), [3, 1])


@case
def zero_qubit_instructions():
    circuit = base()
    circuit.append(GlobalPhaseGate(0.3), [])
    circuit.append(QuantumCircuit(0, global_phase=1).to_gate(), [])
    circuit.cz(1, 2)
    return circuit


@case
def ring():
    circuit = base()
    circuit.append(CutWire(), [1])
    circuit.append(CutWire(), [3])
    circuit.cx(1, 2)
    circuit.cx(3, 0)
    return circuit


@case
def repeated_marks_and_marks_that_separate_nothing():
    circuit = base()
    circuit.append(CutWire(), [0])
    circuit.append(CutWire(), [0])
    circuit.append(CutGate(CXGate()), [3, 2])
    circuit.cy(1, 0)
    circuit.append(CutWire(), [3])
    return circuit


@case
def registers_and_loose_bits():
    circuit = base(
        QuantumRegister(1, "a"),
        [Qubit(), Clbit()],
        QuantumRegister(2, "b"),
        ClassicalRegister(2, "m"),
    )
    circuit.cx(1, 2)
    circuit.barrier()
    circuit.delay(100, 1)
    circuit.measure([3, 0], [0, 2])
    return circuit


@case
def initialize_and_reset():
    circuit = base()
    circuit.cx(1, 2)
    circuit.reset(1)
    circuit.initialize([0.6, 0, 0, 0.8j], [0, 1])
    return circuit


@case
def evolution_and_library_gates():
    circuit = base()
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XY", "IY"], [0.3, 0.5]), 0.8), [1, 2])
    circuit.append(QFTGate(1), [0])
    circuit.append(QFTGate(2), [3, 2])
    circuit.append(PermutationGate([1, 2, 0]), [0, 1, 3])
    return circuit


@case
def controlled_and_annotated():
    circuit = base()
    circuit.append(RYGate(0.9).control(1, ctrl_state=0, annotated=True), [1, 2])
    circuit.append(SGate().inverse(annotated=True), [2])
    circuit.append(random_clifford(2, seed=1), [0, 1])
    circuit.cx(2, 3, ctrl_state=0)
    return circuit


@case
def gates_named_like_instructions():
    circuit = base()
    for name in ("swap", "rz"):
        body = QuantumCircuit(2, name=name)
        body.cry(0.8, 0, 1)
        circuit.append(body.to_gate(), [1, 2])
    return circuit


@case
def boxes_and_loops():
    circuit = base()
    with circuit.box():
        circuit.cx(2, 1)
    with circuit.for_loop(range(1, 3)) as i:
        circuit.ry(0.3 * i, 1)
    return circuit


@case
def mid_circuit_measurement():
    circuit = base()
    circuit.measure(1, 0)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.measure(3, 0)
    circuit.ry(1.0, 3)
    return circuit


@case
def if_and_else():
    circuit = base()
    circuit.cx(1, 2)
    circuit.measure(0, 1)
    with circuit.if_test((circuit.clbits[1], 1)) as otherwise:
        circuit.ry(1.1, 1)
        circuit.reset(0)
    with otherwise:
        circuit.ch(1, 0)
    return circuit


@case
def conditions_on_registers_and_expressions():
    circuit = base()
    circuit.cx(1, 2)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((circuit.cregs[0], 2)):
        circuit.h(0)
    with circuit.if_test(expr.bit_xor(circuit.clbits[0], circuit.clbits[1])):
        circuit.rx(0.8, 1)
        circuit.measure(1, 2)
    with circuit.switch(circuit.clbits[2]) as option:
        with option(True):
            circuit.ry(0.5, 0)
        with option(option.DEFAULT):
            circuit.sx(1)
    return circuit


@case
def repeat_until_success():
    circuit = base()
    circuit.measure(0, 0)
    for _ in range(2):
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.ry(1.3, 0)
            circuit.cx(0, 1)
            circuit.measure(0, 0)
    circuit.cx(1, 2)
    circuit.h(0)
    return circuit


def evolve(branches, circuit, qubits, clbits):
    """Uncut simulation, with a density matrix for each value of the classical bits."""
    for step in circuit.data:
        on = [qubits[circuit.find_bit(qubit).index] for qubit in step.qubits]
        into = [clbits[circuit.find_bit(clbit).index] for clbit in step.clbits]
        operation, following = step.operation, []
        for bits, state in branches:
            body = None
            if step.name == "measure":
                for value in (0, 1):
                    projected = state.evolve(Operator(np.diag([1 - value, value])), on)
                    following.append(({**bits, into[0]: value}, projected))
            elif step.name == "if_else":
                condition = operation.condition
                if not isinstance(condition, tuple):
                    holds = bits.get(0, 0) ^ bits.get(1, 0)
                elif isinstance(condition[0], Clbit):
                    holds = bits.get(circuit.find_bit(condition[0]).index, 0) == condition[1]
                else:
                    holds = sum(value << i for i, value in bits.items()) == condition[1]
                body = [operation.params[0 if holds else 1] or QuantumCircuit()]
            elif step.name == "switch_case":
                body = [operation.blocks[1 - bits.get(2, 0)]]
            elif step.name == "for_loop":
                body = [operation.blocks[0].assign_parameters([i]) for i in operation.params[0]]
            elif step.name == "box":
                body = operation.blocks
            elif step.name == "initialize":
                body = [operation.definition]
            elif step.name == "reset":
                following.append((bits, state.reset(on)))
            else:
                passive = step.name in ("barrier", "delay") or not on
                following.append(
                    (bits, state if passive else state.evolve(Operator(operation), on))
                )
            if body is not None:
                inner = [(bits, state)]
                for block in body:
                    inner = evolve(inner, block, on, into)
                following += inner
        branches = following
    return branches


OBSERVABLES = [
    SparsePauliOp(["ZXYI", "IIZZ", "XIII", "IIII"], [0.5, -0.4, 0.6, 2]),
    SparsePauliOp("IIXY"),
    SparsePauliOp("IYZI"),
]


@pytest.mark.parametrize("route", ["exact", "shots", "sampler"])
@pytest.mark.parametrize("name", BUILDERS)
def test_gives_the_uncut_value(name, route):
    circuit = BUILDERS[name]()
    plain = circuit.remove_final_measurements(inplace=False) if "loose" in name else circuit
    branches = evolve([({}, DensityMatrix.from_label("0000"))], plain, range(4), range(3))
    expected = [
        sum(np.trace(state.data @ o.to_matrix()).real for _, state in branches) for o in OBSERVABLES
    ]
    recorder = Recorder() if route == "sampler" else None
    precision = {"exact": None, "shots": 0.005, "sampler": 0.05}[route]
    result = estimate(circuit, OBSERVABLES, 2, precision, sampler=recorder)
    assert_within_errors(result, expected)
    assert result.metadata["width"] <= 2
    assert not recorder or max(map(active_width, recorder.circuits)) <= 2


def test_a_hamiltonian_really_runs_cut():
    hamiltonian = SparsePauliOp(["ZZZZZZ", "IIIXXI", "YIIIIZ", "IIIIII"], [0.7, -1.3, 0.2, 4])
    recorder = Recorder()
    result = estimate(chain(6, reps=1), hamiltonian, 3, 0.04, sampler=recorder)
    assert_within_errors(result, uncut(chain(6, reps=1), hamiltonian))
    assert result.metadata["num_cuts"] >= 1
    assert max(map(active_width, recorder.circuits)) == 3


def test_marks_in_any_order_give_the_same_value():
    for order in itertools.permutations(range(3)):
        circuit = base()
        for qubit in order:
            circuit.append(CutWire(), [qubit])
        circuit.cx(1, 2)
        result = estimate(circuit, "XYZY", 2)
        assert result.data.evs == pytest.approx(uncut(circuit, "XYZY"))
        assert result.metadata["num_cuts"] == 3


def test_many_resets_on_few_qubits_need_no_cuts():
    circuit, rng = QuantumCircuit(2), np.random.default_rng(6)
    for _ in range(40):
        tilt(circuit, rng)
        circuit.cx(0, 1)
        circuit.reset(1)
    result = estimate(circuit, "IY", 2)
    assert result.data.evs == pytest.approx(
        DensityMatrix(circuit).expectation_value(SparsePauliOp("IY"))
    )
    assert result.metadata["num_cuts"] == 0


@pytest.mark.parametrize("name", ["barrier", "delay", "measure", "reset"])
def test_a_gate_named_like_a_directive_is_run(name):
    body = QuantumCircuit(1, name=name)
    body.x(0)
    assert estimate(as_circuit(body.to_gate()), "IIIZ", 2).data.evs == pytest.approx(-1)


@pytest.mark.filterwarnings("error")
def test_a_measurement_into_no_register_warns():
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(1, "kept"), [Clbit()])
    circuit.x([0, 1])
    circuit.measure(0, 0)
    ClusterSampler(max_qubits=1).run([circuit]).result()
    circuit.measure(1, 1)
    with pytest.warns(UserWarning, match="clbit 1, which is in no register"):
        result = ClusterSampler(max_qubits=1).run([circuit], shots=5).result()[0]
    assert result.data.kept.get_counts() == {"1": 5}


def with_variable():
    circuit = QuantumCircuit(4)
    circuit.add_var("flag", True)
    return circuit


def feed_forward():
    circuit = QuantumCircuit(4, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x([1, 2, 3])
    return circuit


def with_while_loop():
    circuit = QuantumCircuit(4, 1)
    with circuit.while_loop((0, 0)):
        circuit.h(0)
        circuit.measure(0, 0)
    return circuit


def as_circuit(operation):
    circuit = QuantumCircuit(4)
    circuit.append(operation, range(operation.num_qubits))
    return circuit


def nested(depth, copies):
    gate = RYGate(0.1)
    for level in range(depth):
        body = QuantumCircuit(1)
        for _ in range(copies):
            body.append(gate, [0], copy=False)
        gate = Gate(f"level_{level}", 1, [])
        gate.definition = body
    return as_circuit(gate)


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (feed_forward(), r"classical bit cannot be separated.*max_qubits=4"),
        (with_while_loop(), "while_loop"),
        (with_variable(), "classical variable"),
        (as_circuit(Gate("opaque", 2, [])), "'opaque' has no definition"),
        (as_circuit(Instruction("odd", 1, 0, [])), "'odd' has no definition"),
        (as_circuit(RYGate(np.nan)), "angle nan"),
        (
            as_circuit(RYGate(Parameter("t")))
            .assign_parameters([1.0])
            .compose(as_circuit(RYGate(np.inf))),
            "angle inf",
        ),
        (nested(limits.NESTING + 5, 1), "nested more than"),
        (nested(60, 2), "unrolls to more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_clear_refusals(circuit, message):
    recorder = Recorder()
    with pytest.raises(ClusterError, match=message):
        estimate(circuit, "ZZZZ", 2, sampler=recorder)
    assert not recorder.calls


def test_limits_on_qubits_and_terms(monkeypatch):
    monkeypatch.setattr(limits, "TERMS", 2)
    with pytest.raises(ClusterError, match="3 terms and the limit is 2"):
        estimate(ghz(2), ["XX", "YY", "ZZ"], 2)
    monkeypatch.setattr(limits, "QUBITS", 3)
    with pytest.raises(ClusterError, match="4 qubits and the limit is 3"):
        estimate(ghz(4), "ZZZZ", 2)
