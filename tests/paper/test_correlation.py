import dataclasses

import numpy as np
import pytest
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from benchmarks.paper.grids import grid_chain
from qiskit_cluster.hamiltonian import correlation

from .truth import agrees, evolved, random_clusters, seeded, tilted, two_pairs


def test_four_grids_agree_with_expm_multiply():
    hamiltonian, parties = grid_chain(2)
    times = [0.15, 0.3]
    result = correlation(hamiltonian, parties, "Z" * 16, times, estimator=seeded(), precision=0.01)
    assert agrees(result, [evolved(hamiltonian, "Z" * 16, time) for time in times])
    assert (result.trotter_bound + result.std <= 0.01).all() and result.precision_reached
    assert result.width == 4
    assert (result.num_cuts == 6 * result.steps).all()


def test_doubling_the_steps_adds_at_most_30_percent_to_the_shots():
    hamiltonian, parties = grid_chain(2)
    shots = [
        correlation(
            *(hamiltonian, parties, "Z" * 16, 0.5),
            estimator=seeded(),
            precision=0.005,
            steps=steps,
            inner_steps=1,
        ).shots
        for steps in (4, 8, 16)
    ]
    assert shots[1] <= 1.3 * shots[0] and shots[2] <= 1.3 * shots[1]


@pytest.mark.parametrize("order", [None, 1, 2, 4])
def test_the_couplings_are_felt_at_every_order(order):
    (hamiltonian, parties), state = two_pairs(0.4), tilted(4)
    result = correlation(
        *(hamiltonian, parties, "IXZI", 0.4),
        estimator=seeded(),
        initial_state=state,
        precision=0.015,
        order=order,
    )
    assert agrees(result, evolved(hamiltonian, "IXZI", 0.4, state))
    assert not agrees(result, evolved(two_pairs(0)[0], "IXZI", 0.4, state))
    assert result.order == (order or 2) and result.trotter_bound + result.std <= 0.015


@pytest.mark.parametrize("seed", range(3))
def test_terms_of_any_weight_on_scattered_parties(seed):
    parties, state = [[4, 0, 2], [3, 1]], tilted(5, seed)
    hamiltonian = random_clusters(parties, np.random.default_rng(seed))
    before = hamiltonian.copy(), state.copy()
    result = correlation(
        *(hamiltonian, parties, "ZXZZY", 0.15),
        estimator=seeded(),
        initial_state=state,
        precision=0,
        steps=2,
    )
    assert agrees(result, evolved(hamiltonian, "ZXZZY", 0.15, state))
    assert result.trotter_bound < 1e-3 and (result.std, result.shots) == (0, 0)
    assert (hamiltonian, state) == before


def test_many_times_keep_their_shape():
    (hamiltonian, parties), state = two_pairs(), tilted(4)
    times = np.array([[-0.4, 0], [0.4, 0.1]])
    result = correlation(
        hamiltonian, parties, "IIZY", times, estimator=seeded(), initial_state=state, precision=0.02
    )
    assert agrees(result, [[evolved(hamiltonian, "IIZY", t, state) for t in row] for row in times])
    assert (result.steps[0, 1], result.num_cuts[0, 1], result.trotter_bound[0, 1]) == (0, 0, 0)
    assert result.width == 2
    assert result.shots.shape == result.std.shape == (2, 2)
    with pytest.raises(ValueError, match="read-only"):
        result.value[0, 0] = 0


def test_one_time_gives_plain_frozen_numbers():
    result = correlation(*two_pairs(), "ZZZZ", 1, estimator=seeded(), precision=0.1)
    assert type(result.value) is type(result.std) is type(result.trotter_bound) is float
    assert type(result.steps) is type(result.shots) is type(result.num_cuts) is int
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


@pytest.mark.parametrize(
    "given, meant",
    [
        (Pauli("-XIZY"), SparsePauliOp("XIZY", -1)),
        (SparseObservable("II0Z"), SparsePauliOp(["IIIZ", "IIZZ"], 0.5)),
        (["ZY", Pauli("IX")], SparsePauliOp("IXYZ")),
        (
            [SparsePauliOp(["IZ", "II"], [2, 1]), "1I"],
            SparsePauliOp(["IIZI", "IIII", "ZIZI", "ZIII"], [1, 0.5, -1, -0.5]),
        ),
        ("IIII", SparsePauliOp("IIII")),
    ],
)
def test_forms_of_observable(given, meant):
    hamiltonian, state = two_pairs()[0], tilted(4)
    result = correlation(
        *(hamiltonian, [[1, 0], [2, 3]], given, 0.1),
        estimator=seeded(),
        initial_state=state,
        precision=0,
        steps=3,
    )
    assert agrees(result, evolved(hamiltonian, meant, 0.1, state)) and result.trotter_bound < 1e-3


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(unit):
    hamiltonian, parties = two_pairs()
    scaled = SparsePauliOp(hamiltonian.paulis, hamiltonian.coeffs * unit)
    one, other = (
        correlation(h, parties, "ZZZZ", t, estimator=seeded(), precision=0, steps=3, inner_steps=2)
        for h, t in [(hamiltonian, 0.5), (scaled, 0.5 / unit)]
    )
    assert (one.value, one.trotter_bound) == pytest.approx((other.value, other.trotter_bound))


def test_commuting_terms_take_one_step():
    hamiltonian, state = SparsePauliOp(["ZZII", "IZZI", "IIZZ"], [1, 0.3, 1]), tilted(4)
    result = correlation(
        *(hamiltonian, [[0, 1], [2, 3]], "IXZI", 50),
        estimator=seeded(),
        initial_state=state,
        precision=0.02,
    )
    assert (result.steps, result.num_cuts, result.trotter_bound) == (1, 1, 0)
    assert agrees(result, evolved(hamiltonian, "IXZI", 50, state))


def test_what_cannot_reach_the_observable_costs_nothing():
    weak, strong = two_pairs()[0], two_pairs(50)[0]
    both = weak.expand(SparsePauliOp("IIII")) + SparsePauliOp("IIII").expand(strong)
    parties = [[0, 1], [2, 3], [4, 5], [6, 7]]
    result = correlation(both, parties, "IIIIZZZZ", 0.5, estimator=seeded(), precision=0.02)
    assert agrees(result, evolved(weak, "ZZZZ", 0.5))


@pytest.mark.parametrize("max_qubits, size", [(None, 4), (4, 4), (7, 4), (8, 8)])
def test_parties_are_found_however_the_qubits_are_numbered(max_qubits, size):
    hamiltonian, _ = grid_chain(2)
    layout = np.random.default_rng(1).permutation(16)
    estimator = seeded(max_qubits=max_qubits)
    result = correlation(
        hamiltonian.apply_layout(layout.tolist()),
        None,
        "Z" * 16,
        0.1,
        estimator=estimator,
        precision=0.1,
    )
    grids = [set(row) for row in layout.reshape(4, 4).tolist()]
    assert all(any(grid <= set(party) for party in result.parties) for grid in grids)
    assert max(map(len, result.parties)) == size
    # A joint cut to each of two neighbours takes a spare qubit.
    assert result.width <= min(size + 2, max_qubits or 16)


def test_a_uniform_chain_is_not_split_without_need():
    result = correlation(two_pairs(1)[0], None, "ZZZZ", 0.2, estimator=seeded(), precision=0.1)
    assert result.parties == ((0, 1, 2, 3),) and result.num_cuts == 0


def test_max_shots_is_reported():
    with pytest.warns(UserWarning, match="max_shots"):
        result = correlation(
            *two_pairs(), "ZZZZ", 0.5, estimator=seeded(max_shots=3000), precision=0.01
        )
    assert not result.precision_reached and result.std > 0.01


def test_on_a_fake_device():
    """Noise biases the value, but at this depth by less than 0.15: 8 CX gates with errors of 1%."""
    hamiltonian, parties = two_pairs()
    result = correlation(
        hamiltonian,
        parties,
        "ZZZZ",
        0.3,
        estimator=seeded(FakeOurenseV2()),
        precision=0.05,
        steps=1,
    )
    assert result.width == 2
    assert abs(result.value - evolved(hamiltonian, "ZZZZ", 0.3)) < 0.15 + 4 * result.std
