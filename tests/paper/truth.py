"""Independent answers, from matrices."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from qiskit_cluster import ClusterEstimator


def seeded(mode=None, *, max_qubits=None, sampler=None, **options):
    options = {"seed": 1} | options
    return ClusterEstimator(mode, max_qubits=max_qubits, sampler=sampler, options=options)


def evolved(hamiltonian, observable, time, state=None):
    start = Statevector(QuantumCircuit(hamiltonian.num_qubits) if state is None else state)
    end = expm_multiply(-1j * time * hamiltonian.to_matrix(sparse=True), start.data)
    return Statevector(end).expectation_value(SparsePauliOp(observable)).real


def tilted(num_qubits, seed=0):
    """A random product state."""
    circuit = QuantumCircuit(num_qubits)
    for qubit, angles in enumerate(np.random.default_rng(seed).uniform(0, 1, (num_qubits, 3))):
        circuit.u(*angles, qubit)
    return circuit


def random_clusters(parties, rng, inside=5, between=2, link=0.1):
    """Random Pauli strings of any weight, inside each party and across the first two."""
    groups = [(party, 1.0) for party in parties for _ in range(inside)]
    groups += [([*parties[0], *parties[1]], link)] * between
    terms = [
        ("".join(rng.choice(list("IXYZ"), len(qubits))), qubits, size * rng.uniform(-1, 1))
        for qubits, size in groups
    ]
    return SparsePauliOp.from_sparse_list(terms, sum(map(len, parties)))


def two_pairs(link=0.1):
    terms = [("ZZ", [0, 1], 1), ("ZZ", [2, 3], 1), ("ZZ", [1, 2], link)]
    terms += [("X", [qubit], 0.6) for qubit in range(4)]
    return SparsePauliOp.from_sparse_list(terms, 4), [[0, 1], [2, 3]]


def agrees(result, exact):
    """Within the Trotter bound and four standard errors."""
    return np.all(
        abs(result.value - np.array(exact)) <= result.trotter_bound + 4 * result.std + 1e-9
    )
