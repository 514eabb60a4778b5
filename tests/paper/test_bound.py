import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qiskit_cluster.hamiltonian import suzuki
from qiskit_cluster.hamiltonian.circuits import evolution_circuit
from qiskit_cluster.hamiltonian.formula import SplitHamiltonian, choose_formula
from qiskit_cluster.hamiltonian.operators import read_hamiltonian
from qiskit_cluster.hamiltonian.paulis import PauliTerm, commuting_layers

from .truth import random_clusters

PARTIES = ((3, 0, 4), (2, 1))


def distance(hamiltonian, split, formula):
    """Between the circuit and the evolution, without the Hamiltonian's constant."""
    matrix = hamiltonian.to_matrix()
    matrix -= np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    circuit = Operator(evolution_circuit(split, formula)).data
    return np.linalg.norm(circuit - expm(-1j * formula.time * matrix), 2)


def problem(seed):
    hamiltonian = random_clusters(PARTIES, np.random.default_rng(seed), between=3, link=0.3)
    return hamiltonian, SplitHamiltonian.from_terms(read_hamiltonian(hamiltonian)[0], PARTIES)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_bounds(order, seed):
    hamiltonian, split = problem(seed)
    for time, steps, inner in [(0.05, 1, 1), (-0.4, 2, 3), (0.9, 3, 1)]:
        formula = choose_formula(split, time, 0, order, steps, inner)
        assert distance(hamiltonian, split, formula) <= formula.error


@pytest.mark.parametrize("order, budget", [(1, 0.05), (2, 1e-3), (4, 1e-5), (None, 1e-4)])
def test_chosen_steps_meet_the_budget(order, budget):
    hamiltonian, split = problem(3)
    formula = choose_formula(split, 0.5, budget, order, None, None)
    assert distance(hamiltonian, split, formula) <= formula.error <= budget


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_error_falls_with_the_order(order):
    hamiltonian, split = problem(4)
    formulas = [choose_formula(split, 0.2, 0, order, steps, 2) for steps in (2, 4)]
    coarse, fine = (distance(hamiltonian, split, formula) for formula in formulas)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


def test_the_constants_are_those_of_the_literature():
    """|[B, A]| / 2 and |[B, [B, A]]| / 12 + |[A, [A, B]]| / 24, here on qubits past one word."""
    a, b = 0.7, 0.2
    layers = ((PauliTerm("XY", (1, 70), a),), (PauliTerm("Z", (70,), b),))
    assert suzuki.error_constant(layers, 71, 1) == pytest.approx(2 * a * b / 2)
    assert suzuki.error_constant(layers, 71, 2) == pytest.approx(4 * a * b * (b / 12 + a / 24))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_fallback_for_long_commutators_is_looser(order, monkeypatch):
    layers = problem(5)[1].outer_layers
    tight = suzuki.error_constant(layers, 5, order)
    monkeypatch.setattr(suzuki, "_MAX_WORK", 0)
    assert 0 < tight < suzuki.error_constant.__wrapped__(layers, 5, order)


def test_layers_commute_and_hold_every_term():
    terms, _ = read_hamiltonian(random_clusters(PARTIES, np.random.default_rng(6), 12, 12))
    layers = commuting_layers(terms, 5)
    assert sorted(term for layer in layers for term in layer) == sorted(terms)
    for layer in layers:
        paulis = SparsePauliOp.from_sparse_list(layer, 5).paulis
        assert all(paulis.commutes(pauli).all() for pauli in paulis)
