"""Gates run as what they are, whatever their names, modifiers or the form of their matrix."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Instruction, Parameter
from qiskit.circuit import InverseModifier as Inverse
from qiskit.circuit import PowerModifier as Power
from qiskit.circuit.library import (
    CXGate,
    HGate,
    MCMTGate,
    PauliEvolutionGate,
    RYGate,
    UnitaryGate,
    XGate,
)
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp, random_unitary
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler, CutGate, CutWire
from qiskit_cluster.common import limits
from qiskit_cluster.program.unrolling.evolution import is_one_rough_step

from ..circuits import assert_within_errors, estimate, tilt, uncut
from ..samplers import Recorder

OBSERVABLES = ["IIZX", "IXYZ", "ZZIY", "IIXI"]


def around(*operations):
    circuit = QuantumCircuit(4)
    tilt(circuit, np.random.default_rng(3))
    circuit.cx(2, 3)
    for operation in operations:
        circuit.append(operation, range(operation.num_qubits))
    return circuit


def assert_acts_as(operation, matrix, width=4, tolerance=1e-9):
    expected = [uncut(around(UnitaryGate(matrix)), label) for label in OBSERVABLES]
    found = estimate(around(operation), OBSERVABLES, width).data.evs
    assert found == pytest.approx(expected, abs=tolerance)


def named(name, width=1, angle=0.8):
    body = QuantumCircuit(width, name=name, global_phase=0.3)
    body.ry(angle, 0)
    body.t(0)
    if width > 1:
        body.cx(0, 1)
    return body.to_gate()


def wrapped(operation):
    body = QuantumCircuit(operation.num_qubits, name="wrapper")
    body.append(operation, body.qubits)
    return body.to_gate()


def controlled(matrix):
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))


class Matrix(Gate):
    """exp(-i (a G + b H)), known by its matrix alone."""

    def __init__(self, width, a, b=0.2, name="matrix"):
        super().__init__(name, width, [a, b])

    def to_matrix(self):
        g, h = (random_unitary(2**self.num_qubits, seed=seed).data for seed in (1, 2))
        generator = float(self.params[0]) * g + float(self.params[1]) * h
        return scipy.linalg.expm(-1j * (generator + generator.conj().T))


class Array(Gate):
    """A controlled phase, known by ``__array__`` alone."""

    def __init__(self, angle):
        super().__init__("array", 2, [angle])

    def __array__(self, dtype=None, copy=None):
        return np.diag([1, 1, 1, np.exp(1j * float(self.params[0]))])


NAMES = [
    *[(name, 1) for name in ("x", "h", "rz", "s", "x_dg", "measure", "unitary")],
    *[(name, 2) for name in ("cx", "swap", "qft", "mcx", "PauliEvolution", "clifford", "mcmt")],
    *[(name, 2) for name in ("permutation", "linear_function", "annotated", "ModularAdder")],
]
MODIFIERS = [
    [ControlModifier(1)],
    [Inverse()],
    [Power(2)],
    [Inverse(), ControlModifier(2, 1)],
    [ControlModifier(1, 0), Power(-2.0)],
    [Power(0.5), ControlModifier(1)],
]


@pytest.mark.parametrize(("name", "width"), NAMES)
def test_a_name_is_not_trusted_under_modifiers(name, width):
    matrix = UnitaryGate(Operator(named("plain", width)))
    assert_acts_as(named(name, width), matrix)
    for modifiers in MODIFIERS:
        expected = Operator(AnnotatedOperation(matrix, modifiers))
        for base in (named(name, width), wrapped(named(name, width))):
            assert_acts_as(AnnotatedOperation(base, modifiers), expected)
    inner = wrapped(named(name, width).control(1, annotated=True))
    assert_acts_as(inner.control(1, annotated=True), controlled(controlled(matrix.to_matrix())))


@pytest.mark.parametrize("name", ["x", "qft", "mcx", "clifford", "permutation", "linear_function"])
def test_a_name_does_not_stand_in_for_a_definition(name):
    matrix = Matrix(3, 0.4).to_matrix()
    assert_acts_as(Matrix(3, 0.4, name=name), matrix, tolerance=1e-7)
    small = Matrix(1, 0.4, name=name)
    assert_acts_as(small.control(1, annotated=True), controlled(small.to_matrix()))
    for opaque in (Gate(name, 2, []), Gate(name, 1, []).control(1, annotated=True)):
        with pytest.raises(ClusterError, match=f"'{name}' has no definition"):
            estimate(around(opaque), "ZZZZ", 4)


def test_a_controlled_gate_controls_its_base_gate():
    matrix = Operator(named("plain")).data
    for gate, expected in [
        (named("x").control(1, annotated=False), controlled(matrix)),
        (wrapped(named("s")).control(2, annotated=False), controlled(controlled(matrix))),
        (MCMTGate(named("h"), 1, 2), controlled(np.kron(matrix, matrix))),
    ]:
        with pytest.warns(UserWarning, match="for its own of that name"):
            assert_acts_as(gate, expected)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_controlled_gate_that_qiskit_built_rightly_runs_without_a_word():
    gate = named("rzz", 2, Parameter("a")).control(1, annotated=False)
    circuit = around(gate).assign_parameters([0.8])
    assert estimate(circuit, "IXYZ", 4).data.evs == pytest.approx(uncut(circuit, "IXYZ"))


def test_a_misnamed_gate_with_a_parameter():
    gate = named("x", angle=Parameter("a"))
    pub = (around(gate.control(1, annotated=True)), "IIZX", [[0.8], [2.0]])
    plain = [around(named("plain", angle=a).control(1, annotated=False)) for a in (0.8, 2.0)]
    found = ClusterEstimator(max_qubits=2).run([pub]).result()[0].data.evs
    assert found == pytest.approx([uncut(circuit, "IIZX") for circuit in plain])
    with pytest.raises(ClusterError, match="Rename that gate"):
        estimate(around(gate.control(1, annotated=False)).assign_parameters([0.8]), "IIZX", 4)


def test_powers_are_taken_in_their_order():
    assert_acts_as(AnnotatedOperation(XGate(), [Power(2), Power(0.5)]), np.eye(2))
    assert_acts_as(AnnotatedOperation(XGate(), [Inverse(), Power(0.5)]), XGate().power(0.5))
    assert_acts_as(AnnotatedOperation(XGate(), Power(-0.5)), XGate().power(0.5).inverse())


def test_an_empty_instruction_named_reset_does_nothing():
    impostor = Instruction("reset", 1, 0, [])
    impostor.definition = QuantumCircuit(1)
    assert_acts_as(impostor, np.eye(2))


def test_gates_of_one_name_are_not_taken_to_have_one_size(monkeypatch):
    monkeypatch.setattr(limits, "GATES", 200)
    long = RYGate(0.01).repeat(60)
    gates = [wrapped(long), *(wrapped(RYGate(0.1)) for _ in range(5))]
    circuit = around(*gates)
    assert estimate(circuit, "IIIX", 4).data.evs == pytest.approx(uncut(circuit, "IIIX"))


def test_definitions_that_double_are_refused_without_being_built():
    levels = "".join(f"gate g{i + 1}(t) a {{ g{i}(t/2) a; g{i}(t/3) a; }}" for i in range(60))
    circuit = qasm2.loads(f"gate g0(t) a {{ U(t,0,0) a; }} {levels} qreg q[1]; g60(1) q[0];")
    with pytest.raises(ClusterError, match="unrolls to more than"):
        estimate(circuit, "Z", 1)


@pytest.mark.parametrize("decimals", [13, 12, 10, 9])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_rounded_unitaries(width, decimals):
    for seed in range(4):
        matrix = random_unitary(2**width, seed=seed).data
        gate = UnitaryGate(matrix.round(decimals))
        assert_acts_as(gate, matrix, width=max(width, 2), tolerance=1e-7)
    assert_acts_as(gate.control(1, annotated=True), controlled(matrix), tolerance=1e-7)


ROUNDED = {
    "two qubits": [UnitaryGate(random_unitary(4, seed=1).data.round(9))],
    "in a run": [CXGate(), UnitaryGate(random_unitary(2, seed=1).data.round(9)), CXGate()],
    "six decimals": [UnitaryGate(HGate().to_matrix().round(6)), CXGate()],
    "six on a pair": [UnitaryGate(np.kron(HGate(), np.eye(2)).round(6) @ CXGate().to_matrix())],
    "six on three": [UnitaryGate(np.kron(HGate(), CXGate()).round(6))],
    "scaled columns": [UnitaryGate(random_unitary(4, seed=2).data * [1 + 4e-6, 1, 1 - 4e-6, 1])],
}


@pytest.mark.parametrize("sampler", [False, True])
@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("name", ROUNDED)
def test_rounded_unitaries_with_shots(name, width, sampler):
    circuit = around(*ROUNDED[name])
    result = estimate(circuit, "IXYZ", width, 0.05, sampler=Recorder() if sampler else None)
    assert_within_errors(result, uncut(circuit, "IXYZ"))


def test_rounding_adds_no_rotations_to_a_cut():
    local = np.kron(random_unitary(2, seed=1), random_unitary(2, seed=2))
    plans = []
    for decimals in (9, 16):
        circuit = QuantumCircuit(2)
        circuit.unitary((local @ CXGate().to_matrix()).round(decimals), [0, 1])
        plans.append(ClusterEstimator(max_qubits=1).plan(circuit).to_dict()["num_circuits"])
    assert plans[0] == plans[1]


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize(
    ("make", "width"),
    [
        (lambda a, b: Matrix(1, a, b), 2),
        (lambda a, b: Matrix(2, 2 * a, a - b), 1),
        (lambda a, b: Matrix(3, a, b), 3),
        (lambda a, b: Matrix(4, a, b), 4),
        (lambda a, b: wrapped(Array(a * b)), 1),
        (lambda a, b: CutGate(Array(a + b)), 4),
        (lambda a, b: Array(a + b).control(1, annotated=True), 3),
        (lambda a, b: AnnotatedOperation(named("g", 1, a + b), Power(0.5)), 2),
    ],
)
def test_an_unbound_gate_that_has_only_a_matrix(make, width, rows):
    values = np.array([[0.7, 0.3], [0, 0], [-1.9, 0.5], [0.7, 0.3]])[:rows]
    pub = (around(make(Parameter("a"), Parameter("b"))), OBSERVABLES, values[:, None])
    estimator = ClusterEstimator(max_qubits=width, options={"reuse_qubits": False})
    expected = [[uncut(around(make(*row)), label) for label in OBSERVABLES] for row in values]
    assert estimator.run([pub]).result()[0].data.evs == pytest.approx(np.array(expected), abs=1e-7)


def test_an_unbound_matrix_on_a_sampler_and_without_values():
    circuit, values = around(Array(Parameter("a"))), [0.4, 2.0]
    estimator = ClusterEstimator(max_qubits=1, sampler=Recorder(), options={"seed": 1})
    result = estimator.run([(circuit, "IIZX", values)], precision=0.05).result()[0]
    assert_within_errors(result, [uncut(around(Array(a)), "IIZX") for a in values])
    with pytest.raises(ClusterError, match=r"only a matrix.*assign_parameters"):
        estimator.plan(circuit)


@pytest.mark.parametrize("precision", [None, 0.1])
def test_the_identity_on_a_marked_circuit(precision):
    circuit = around(CutGate(CXGate()), CutWire(), CXGate())
    result = estimate(circuit, SparsePauliOp("IIII", 2.5), 2, precision)
    assert (result.data.evs, result.data.stds, result.metadata["shots"]) == (2.5, 0, 0)
    assert estimate(circuit, ["IIII", "IIZX"], 2).data.evs == pytest.approx(
        [1, uncut(circuit, "IIZX")]
    )
    plan = ClusterEstimator(max_qubits=2).plan(circuit, "IIII")
    assert plan.guaranteed_shots(0.1, 0.9) == plan.to_dict()["worst_case_shots"] == 0


CLASHING = SparsePauliOp(["ZZ", "XI", "IX"])


def warnings_of(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [warning for warning in caught if "product formula" in str(warning.message)]


@pytest.mark.parametrize(
    "nest", [lambda g: g, wrapped, CutGate, lambda g: wrapped(g).control(1, annotated=True)]
)
def test_one_step_of_a_product_formula_warns_once(nest):
    circuit = around(*[nest(PauliEvolutionGate(CLASHING, time)) for time in (1, 0.5)])
    estimator, sampler = ClusterEstimator(), ClusterSampler()
    (warning,) = warnings_of(lambda: estimator.run([(circuit, "IIIZ")] * 2).result())
    assert warning.filename == __file__
    assert len(warnings_of(lambda: estimator.plan(circuit))) == 1
    assert len(warnings_of(lambda: sampler.distribution(circuit))) == 1


def test_an_evolution_runs_as_its_product_formula():
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(CLASHING, 1), [0, 1])
    with pytest.warns(UserWarning, match="product formula"):
        assert estimate(circuit, "IZ", 1).data.evs == pytest.approx(np.cos(2))


@pytest.mark.parametrize(
    "gate",
    [
        PauliEvolutionGate(SparsePauliOp(["XX", "YY", "ZZ", "XI"], [1, 1, 1, 0])),
        PauliEvolutionGate(SparsePauliOp(["XX", "YY"])).control(1),
        PauliEvolutionGate(SparseObservable.from_list([("0Z", 1), ("11", 1)])),
        PauliEvolutionGate(CLASHING, synthesis=LieTrotter(reps=2)),
        PauliEvolutionGate(CLASHING, synthesis=SuzukiTrotter()),
    ],
)
def test_an_exact_or_chosen_formula_does_not_warn(gate):
    assert not warnings_of(lambda: estimate(around(gate), "IIIZ", 4))


def test_terms_that_clash_are_found():
    rng = np.random.default_rng(0)
    for _ in range(100):
        terms = [SparsePauliOp("".join(rng.choice(list("IXYZ"), 3))) for _ in range(3)]
        matrices = [term.to_matrix() for term in terms]
        clash = any(not np.allclose(a @ b, b @ a) for a in matrices for b in matrices)
        assert is_one_rough_step(PauliEvolutionGate(terms)) == clash
    assert is_one_rough_step(PauliEvolutionGate(SparseObservable.from_list([("00", 1), ("XX", 1)])))
