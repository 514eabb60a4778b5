"""Circuits from qiskit-addon-cutting: on stand-ins, and on the addon itself where installed."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Reset
from qiskit.circuit import library as gates
from qiskit.quantum_info import PauliList, random_unitary

from qiskit_cluster import ClusterError

from ..circuits import assert_within_errors, chain, estimate, standard_gate, tilt, uncut


class QPDMeasure(Instruction):
    def __init__(self):
        super().__init__("qpd_measure", 1, 0, [])


def stand_in(terms, label):
    cut = Instruction("qpd_2q", 2, 0, [], label=label)
    cut.basis = SimpleNamespace(coeffs=[t[0] for t in terms], maps=[t[1:] for t in terms])
    cut.basis_id = None
    return cut


def rzx_terms(angle):
    """Mitarai and Fujii's decomposition."""
    c, s, h = np.cos(angle / 2), np.sin(angle / 2), gates.HGate()
    up, down, measure = [gates.SGate()], [gates.SdgGate()], [QPDMeasure()]
    terms = [(c * c, [], []), (s * s, [gates.ZGate()], [gates.ZGate()])]
    terms += [(c * s, measure, up), (-c * s, measure, down)]
    terms += [(c * s, up, measure), (-c * s, down, measure)]
    return [(weight, first, [h, *second, h]) for weight, first, second in terms]


def move_terms():
    terms = []
    for sign, turn, back in [
        (1, None, []),
        (-1, [gates.HGate()], [gates.HGate()]),
        (-1, [gates.SXGate()], [gates.SXdgGate()]),
        (-1, [], []),
    ]:
        read = [Reset()] if turn is None else [*turn, QPDMeasure(), Reset()]
        terms += [(0.5, read, [Reset(), *back]), (sign / 2, read, [Reset(), gates.XGate(), *back])]
    return terms


def around(*operations):
    circuit = QuantumCircuit(3)
    tilt(circuit, np.random.default_rng(1))
    for operation in operations:
        circuit.append(operation, [1, 0][: operation.num_qubits])
    circuit.cx(0, 2)
    return circuit


def test_a_cut_gate_is_read_from_its_decomposition_and_not_its_label():
    result = estimate(around(stand_in(rzx_terms(0.9), "cut_cx")), "ZXY", 3)
    assert result.data.evs == pytest.approx(uncut(around(gates.RZXGate(0.9)), "ZXY"))
    assert result.metadata["num_cuts"] == 1


def test_a_cut_move_is_a_cut_wire():
    moved, plain = QuantumCircuit(4), QuantumCircuit(3)
    for circuit in (moved, plain):
        circuit.ry(0.7, 0)
        circuit.cx(0, 1)
    moved.append(stand_in(move_terms(), "cut_cx"), [1, 2])
    moved.crx(1.1, 2, 3)
    plain.crx(1.1, 1, 2)
    result = estimate(moved, "YYZX", 2)
    assert result.data.evs == pytest.approx(uncut(plain, "YYX"))
    result = estimate(moved, "YZZI", 2)
    assert result.data.evs == pytest.approx(uncut(plain, "YZI"))
    assert result.metadata["num_cuts"] == 1


@pytest.mark.parametrize(
    ("operation", "call"),
    [
        (stand_in(rzx_terms(0.9)[:4], "cut_rzx"), "cut_gates"),
        (stand_in([(1, [Instruction("odd", 1, 0, [])], [])], "cut_move"), "cut_wires"),
        (Instruction("qpd_2q", 2, 0, [], label="cut_cx"), "cut_gates"),
        (Instruction("qpd_1q", 1, 0, []), "partition_problem"),
        (QPDMeasure(), "generate_cutting_experiments"),
    ],
)
def test_what_is_no_mark_names_the_call_to_leave_out(operation, call):
    with pytest.raises(ClusterError, match=f"eave out [^.]*{call}"):
        estimate(around(operation), "ZZZ", 3)


@pytest.fixture
def addon():
    return pytest.importorskip("qiskit_addon_cutting")


def test_cut_gates(addon):
    names = "cx cy cz ch cs csdg csx ecr swap iswap dcx rxx ryy rzz rzx crx cry crz cp"
    cut = [standard_gate(name, [0.9]) for name in names.split()]
    for gate in (*cut, gates.RZZGate(0), gates.UnitaryGate(random_unitary(4, seed=1))):
        plain = around(gate)
        marked, _ = addon.cut_gates(plain, [len(plain.data) - 2])
        assert estimate(marked, "ZXY", 2).data.evs == pytest.approx(uncut(plain, "ZXY"))


@pytest.mark.parametrize("wires_only", [False, True])
def test_find_cuts_and_cut_wires(addon, wires_only):
    plain, observables = chain(5, reps=1), PauliList(["ZXYZX", "IIZZI"])
    expected = [uncut(plain, label) for label in observables.to_labels()]
    settings = addon.OptimizationParameters(seed=1, gate_lo=not wires_only)
    marked, found = addon.find_cuts(plain, settings, addon.DeviceConstraints(3))
    moved = addon.cut_wires(marked)
    expanded = addon.expand_observables(observables, plain, moved)
    for circuit, paulis in ((marked, observables), (moved, expanded)):
        for precision in (None, 0.02):
            result = estimate(circuit, paulis, 3, precision)
            assert_within_errors(result, expected)
            assert result.metadata["num_cuts"] == len(found["cuts"])


def test_a_partitioned_problem_is_refused(addon):
    piece = addon.partition_problem(chain(4, reps=1), "AABB").subcircuits["A"]
    with pytest.raises(ClusterError, match="leave out partition_problem"):
        estimate(piece, "ZZ", 2)
