from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from scipy.linalg import expm

from qiskit_cluster import ClusterError, ClusterEstimator
from qiskit_cluster.hamiltonian import correlation

from .truth import agrees, evolved, seeded, tilted, two_pairs


def mixture(size, seed):
    rng = np.random.default_rng(seed)
    components = []
    for chance in rng.dirichlet(np.ones(size)):
        circuit = QuantumCircuit(2)
        circuit.ry(rng.uniform(0, 2.5), 0)
        circuit.cx(0, 1)
        circuit.rx(rng.uniform(0, 1.5), 1)
        components.append((chance, circuit))
    return components


def density(components):
    return reduce(lambda a, b: a + b, (float(p) * DensityMatrix(c) for p, c in components))


def mixed_truth(hamiltonian, label, time, mixtures):
    state = reduce(DensityMatrix.expand, map(density, mixtures))
    unitary = expm(-1j * time * hamiltonian.to_matrix())
    return state.evolve(unitary).expectation_value(Pauli(label)).real


@pytest.mark.parametrize("sizes", [(1, 1), (2, 3), (5, 4), (1, 17)])
def test_mixtures_agree_with_the_density_matrix(sizes):
    hamiltonian, parties = two_pairs(0.2)
    mixtures = [mixture(size, seed) for seed, size in enumerate(sizes)]
    result = correlation(
        *(hamiltonian, parties, "IZYZ", 0.3),
        estimator=seeded(),
        initial_state=mixtures,
        precision=0.01,
    )
    assert agrees(result, mixed_truth(hamiltonian, "IZYZ", 0.3, mixtures))
    assert result.width == 2 and result.std + result.trotter_bound <= 0.01


@pytest.mark.parametrize("sizes", [(2, 2), (5, 4)])
def test_std_covers_the_scatter(sizes):
    """The mean of 40 squared scores is chi-squared: within [0.42, 1.9] with probability 0.999."""
    hamiltonian, parties = two_pairs()
    mixtures = [mixture(size, seed) for seed, size in enumerate(sizes)]
    result = correlation(
        *(hamiltonian, parties, "IZIZ", np.zeros(40)),
        estimator=seeded(),
        initial_state=mixtures,
        precision=0.02,
    )
    scores = (result.value - mixed_truth(hamiltonian, "IZIZ", 0, mixtures)) / result.std
    assert 0.42 < np.mean(scores**2) < 1.9


def test_many_mixed_parties_take_one_pub():
    class Counting(ClusterEstimator):
        def run(self, pubs, **options):
            counts.append(len(pubs))
            return super().run(pubs, **options)

    counts, flipped = [], QuantumCircuit(2)
    flipped.x(1)
    terms = [("ZZ", [q, q + 1], 0.02 if q % 2 else 1) for q in range(39)]
    result = correlation(
        SparsePauliOp.from_sparse_list(terms, 40),
        [[q, q + 1] for q in range(0, 40, 2)],
        "Z" * 40,
        0.5,
        estimator=Counting(options={"seed": 1}),
        initial_state=[[(0.98, QuantumCircuit(2)), (0.02, flipped)]] * 20,
        precision=0.02,
    )
    assert counts == [1] and result.width == 2 and agrees(result, 0.96**20)


def test_small_mixtures_need_no_dynamic_circuits():
    hamiltonian, parties = two_pairs()
    mixtures = [mixture(2, 0), mixture(2, 1)]
    estimator = seeded(max_qubits=2, sampler=StatevectorSampler())
    result = correlation(
        hamiltonian, parties, "IZIZ", 0, estimator=estimator, initial_state=mixtures, precision=0.03
    )
    assert agrees(result, mixed_truth(hamiltonian, "IZIZ", 0, mixtures))


def test_large_mixtures_say_what_the_device_lacks():
    with pytest.raises(ClusterError, match=r"mixtures.*dynamic circuits"):
        correlation(
            *(*two_pairs(), "IZIZ", 0),
            estimator=seeded(FakeOurenseV2()),
            initial_state=[mixture(5, 0), mixture(4, 1)],
            precision=0.1,
        )


def test_forms_of_a_pure_state():
    hamiltonian, parties = two_pairs()[0], [[1, 0], [2, 3]]
    party = mixture(1, 0)[0][1]
    whole = QuantumCircuit(4).compose(party, parties[0])
    nested = QuantumCircuit(4)
    nested.append(whole.to_gate(), range(4))
    nested.barrier()
    labelled = QuantumCircuit(4)
    labelled.initialize("01+r")
    for given, meant in [([party, None], whole), (nested, whole), (labelled, labelled)]:
        result = correlation(
            *(hamiltonian, parties, "ZIXY", 0.1),
            estimator=seeded(),
            initial_state=given,
            precision=0,
            steps=3,
        )
        assert agrees(result, evolved(hamiltonian, "ZIXY", 0.1, meant))


def test_found_parties_keep_entangled_qubits_together():
    hamiltonian, state = two_pairs()[0], tilted(4)
    state.cx(1, 2)
    result = correlation(
        *(hamiltonian, None, "ZZZZ", 0.1),
        estimator=seeded(max_qubits=3),
        initial_state=state,
        precision=0.05,
    )
    assert any({1, 2} <= set(party) for party in result.parties)
    assert agrees(result, evolved(hamiltonian, "ZZZZ", 0.1, state))
