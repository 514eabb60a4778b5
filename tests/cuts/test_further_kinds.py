"""Kinds of cut that only this module knows, with bonds of other sizes, run like the others."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import CXGate, RZZGate
from qiskit.quantum_info import SparseObservable, Statevector
from qiskit.transpiler import PassManager

from qiskit_cluster import ClusterEstimator, ClusterSampler, CutWire, FindCuts
from qiskit_cluster.common.letters import PAULIS, X, Y, Z
from qiskit_cluster.cuts import marks
from qiskit_cluster.cuts.gate import GATE
from qiskit_cluster.cuts.kind import CutKind, Expansion
from qiskit_cluster.cuts.ports import measuring_port, preparing_port, rotating_port

from ..circuits import assert_within_errors, estimate, tilt, uncut, weak_links
from ..samplers import Recorder, active_width

CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / math.sqrt(3)
TURNS = np.linalg.eigh(-np.tensordot(CORNERS, PAULIS[[X, Y, Z]], 1))[1].conj().mT


def named(name, width, *gate):
    mark = Instruction(name, width, 0, [])
    mark.definition = QuantumCircuit(width)
    if gate:
        mark.definition.append(*gate, [0, 1])
    return mark


class Tetrahedral(CutKind):
    """A wire measured along the corners n of a tetrahedron, whose n n^T add up to 4/3."""

    name = "cut_tetrahedral"
    ports = measuring_port("corner out", TURNS, range(4)), preparing_port("corner in", TURNS)

    def instruction(self):
        return named(self.name, 1)

    def gamma(self, angle):
        return 4.0

    def bond(self, angle):
        return np.diag([1, 0.75, 0.75, 0.75, 0.75])

    def expansion(self, angle):
        settings = [(0, 0), (0, 1), *((event // 2 * 2, event) for event in range(8))]
        weights = np.array([4, 4, *[3, -3] * 4]) / 8
        return Expansion(weights, np.array(settings), np.arange(10) >= 2)

    def event_weights(self, angle, side):
        return np.full(8, 0.5)

    def reach(self, clashes):
        return (clashes[0][0],)

    @property
    def masks(self):
        return np.array([np.diag([1, 0, 0, 0, 0]), np.eye(5)], dtype=bool)


class Slanted(CutKind):
    """A gate whose first port has a further index N = (E + C) / sqrt(2), used in place of C."""

    name = "cut_slanted"
    ports = rotating_port("slanted", np.pi / 4 * np.array([0, 4, 2, 6, 1, 5])), GATE.ports[1]
    commutes_with = (Z, Z)

    def instruction(self, gate):
        return named(self.name, 2, gate)

    def gamma(self, angle):
        return GATE.gamma(angle)

    def bond(self, angle):
        d, e, c, m = GATE.bond(angle)
        return np.array([d, e - c, 0 * c, math.sqrt(2) * c, m])

    def expansion(self, angle):
        plain = GATE.expansion(angle)
        return Expansion(
            plain.weights, plain.settings + (plain.settings == 4) * [2, 0], plain.signed
        )

    def event_weights(self, angle, side):
        return np.full(6 if side else 8, 0.5)

    def reach(self, clashes):
        return (clashes[0][Z] | clashes[1][Z],)

    @property
    def masks(self):
        return np.array([np.eye(1, 20).reshape(5, 4), self.bond(1.0)]) != 0


TETRAHEDRAL, SLANTED = Tetrahedral(), Slanted()
OBSERVABLES = [SparseObservable(x) for x in ("ZZZZZZZ", "XYZIIXY", "IIIIIIZ", "IIYX0II")]


@pytest.fixture(autouse=True)
def known(monkeypatch):
    monkeypatch.setattr(marks, "KINDS", [*marks.KINDS, TETRAHEDRAL, SLANTED])


def three_fragments(wire=TETRAHEDRAL.instruction, gate=SLANTED.instruction):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(7)
    tilt(circuit, rng)
    for qubit in range(6):
        if qubit == 2:
            circuit.append(wire(), [qubit])
        circuit.append(gate(CXGate()) if qubit == 4 else CXGate(), [qubit, qubit + 1])
        circuit.ry(0.3, [qubit, qubit + 1])
    circuit.cz(3, 4)
    return circuit


@pytest.mark.parametrize("light_cone", [True, False])
@pytest.mark.parametrize("precision", [0, 0.02])
def test_values(precision, light_cone):
    circuit = three_fragments()
    result = estimate(circuit, OBSERVABLES, 3, precision, light_cone=light_cone)
    assert_within_errors(result, [uncut(circuit, own) for own in OBSERVABLES])
    assert (result.metadata["num_cuts"], result.metadata["num_fragments"]) == (2, 3)
    assert result.metadata["precision_reached"]


def test_the_plan_has_their_settings_and_is_not_taken_for_another():
    estimator = ClusterEstimator(max_qubits=3)
    plain = estimator.plan(three_fragments(CutWire, GATE.instruction)).to_dict()
    further = estimator.plan(three_fragments()).to_dict()
    assert [own["circuits"] for own in plain["fragments"]] == [3, 6 * 5, 5]
    assert [own["circuits"] for own in further["fragments"]] == [4, 8 * 5, 5]


@pytest.mark.parametrize("midway", [True, False])
def test_through_a_sampler(midway):
    circuit, sampler = three_fragments(), Recorder()
    result = estimate(circuit, "XYZIIXY", 4, 0.05, None, sampler, mid_circuit_measurement=midway)
    assert_within_errors(result, uncut(circuit, "XYZIIXY"))
    assert max(map(active_width, sampler.circuits)) <= 4


def test_sampled():
    circuit = weak_links(steps=12, mark=SLANTED.instruction)
    assert ClusterEstimator(max_qubits=2).plan(circuit, "IYZI").to_dict()["num_sampled_cuts"]
    assert_within_errors(estimate(circuit, "IYZI", 2, 0.02), uncut(circuit, "IYZI"))


def test_distributions_and_averages():
    circuit, sampler = three_fragments(), ClusterSampler(max_qubits=3, options={"seed": 1})
    chances = Statevector(circuit).probabilities()
    exact = sampler.distribution(circuit)
    found = [exact.probability(f"{i:07b}") for i in range(128)]
    np.testing.assert_allclose(found, chances, atol=1e-10)
    sampler.options.confidence = 1 - 1e-6
    sampler.options.max_shots = 10**7
    mean = sampler.average(circuit, lambda bits: bits[2] == bits[5], precision=0.05)
    equal = [(i >> 4 ^ i >> 1) & 1 == 0 for i in range(128)]
    assert abs(mean.value - chances[equal].sum()) <= 0.05


def test_the_pass_keeps_them_beside_its_own():
    circuit = three_fragments()
    circuit.append(RZZGate(0.3), [0, 6])
    marked = PassManager([FindCuts(3)]).run(circuit)
    assert {"cut_tetrahedral", "cut_slanted", "cut_gate"} <= set(marked.count_ops())
    assert estimate(marked, "ZZZZZZZ", 3).data.evs == pytest.approx(uncut(circuit, "ZZZZZZZ"))
