"""The tables of ports and bonds against the channels that they stand for."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RZGate, RZZGate
from qiskit.quantum_info import Operator, Pauli, Statevector, random_density_matrix, random_unitary

from qiskit_cluster.common.gates import rotation_form, zz_form
from qiskit_cluster.cuts.gate import GATE
from qiskit_cluster.cuts.wire import WIRE

from ..circuits import GATES, TWO_QUBIT, standard_gate

STATES = [Statevector.from_label(label).to_operator().data for label in "+-rl01"]


def test_lemma_1_is_eight_products_of_weight_one_half():
    rho = random_density_matrix(2, seed=1).data
    terms = WIRE.expansion()
    total = 0
    for weight, (upstream, downstream), signed in zip(
        terms.weights, terms.settings, terms.signed, strict=True
    ):
        observable = Pauli("XYZ"[upstream // 2] if signed else "I").to_matrix()
        total += weight * np.trace(rho @ observable) * STATES[downstream]
    np.testing.assert_allclose(total, rho, atol=1e-12)
    assert abs(terms.weights).tolist() == [0.5] * 8


def test_wire_ports_and_bond_are_the_identity():
    rho = random_density_matrix(2, seed=2).data
    measured = np.einsum("iab,ab->i", WIRE.ports[0].superoperator(), rho)
    np.testing.assert_allclose(
        measured, [np.trace(rho @ Pauli(p).to_matrix()) for p in "IXYZ"], atol=1e-12
    )
    prepared = np.einsum("i,ij,jab->ab", measured, WIRE.bond(), WIRE.ports[1].superoperator())
    np.testing.assert_allclose(prepared, rho, atol=1e-12)


@pytest.mark.parametrize("angle", [0, 0.1, -0.7, np.pi / 2, 2.5])
def test_gate_ports_and_bond_are_the_rotation(angle):
    rho, rotation = random_density_matrix(4, seed=3).data, RZZGate(angle).to_matrix()
    expected = rotation @ rho @ rotation.conj().T
    port = GATE.ports[0].superoperator()
    mask = np.einsum("ij,iab,jcd->acbd", GATE.bond(angle), port, port).reshape(4, 4)
    np.testing.assert_allclose(mask * rho, expected, atol=1e-12)

    def operators(setting):
        if setting == 4:
            return [(1, STATES[4]), (-1, STATES[5])]
        return [(1, RZGate([0, np.pi, np.pi / 2, -np.pi / 2][setting]).to_matrix())]

    terms = GATE.expansion(angle)
    total = sum(
        weight * sign_a * sign_b * np.kron(a, b) @ rho @ np.kron(a, b).conj().T
        for weight, (first, second) in zip(terms.weights, terms.settings, strict=True)
        for sign_a, a in operators(first)
        for sign_b, b in operators(second)
    )
    np.testing.assert_allclose(total, expected, atol=1e-12)
    assert abs(terms.weights).sum() == pytest.approx(GATE.gamma(angle))


@pytest.mark.parametrize("name", [*TWO_QUBIT, "random"])
def test_zz_form_equals_the_gate(name):
    gate = (
        random_unitary(4, seed=4)
        if name == "random"
        else standard_gate(name, [0.3, 1.1, -0.6, 0.2])
    )
    layers, angles = zz_form(Operator(gate).data)
    circuit = QuantumCircuit(2)
    for number, layer in enumerate(layers):
        circuit.unitary(layer[0], [0])
        circuit.unitary(layer[1], [1])
        if number < len(angles):
            circuit.rzz(angles[number], 0, 1)
    assert Operator(circuit).equiv(Operator(gate))
    needs_more = {"dcx": 2, "iswap": 2, "xx_plus_yy": 2, "xx_minus_yy": 2, "swap": 3, "random": 3}
    assert len(angles) == needs_more.get(name, 1)


@pytest.mark.parametrize(
    "name",
    [n for n, g in GATES.items() if g.params and n not in ("rx", "ry", "rz", "rzz", "cu", "cu3")],
)
def test_rotation_form_equals_the_gate_with_its_phase(name):
    parameters, values = ParameterVector("x", len(GATES[name].params)), [0.3, 1.1, -0.6]
    form = rotation_form(name, list(parameters)).assign_parameters(values[: len(parameters)])
    assert Operator(form) == Operator(standard_gate(name, values))
