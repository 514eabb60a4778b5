"""The contraction and its backward pass, against einsum and finite differences."""

import numpy as np
import pytest

from qiskit_cluster.reconstruction import network
from qiskit_cluster.reconstruction.network import Leaf, Network

LEGS = [[0, 1], [1, 2, 4], [2, 3], [3, 0, 4], []]
SIZES = {0: 4, 1: 2, 2: 5, 3: 4, 4: 3}
STEPS = [(0, 1), (2, 3), (5, 6), (7, 4)]
TERMS, DRAWS = 7, 5


def random_network(seed):
    """A ring with a chord and a scalar. Two of the leaves differ between draws."""
    rng = np.random.default_rng(seed)
    labels = [rng.permutation(np.arange(TERMS) % rng.integers(1, 4)) for _ in LEGS]
    leaves = [
        Leaf(
            rng.normal(size=(classes.max() + 1, 3 if n % 3 == 1 else 1, *map(SIZES.get, legs))),
            rng.permutation(np.arange(DRAWS) % 3) if n % 3 == 1 else None,
        )
        for n, (classes, legs) in enumerate(zip(labels, LEGS, strict=True))
    ]
    return rng, labels, leaves, Network(LEGS, SIZES, labels, STEPS, 4)


def by_einsum(labels, leaves):
    """Axes (term, draw)."""
    operands = []
    for classes, leaf, legs in zip(labels, leaves, LEGS, strict=True):
        of_draw = np.zeros(DRAWS, dtype=int) if leaf.of_draw is None else leaf.of_draw
        operands += [leaf.data[classes][:, of_draw], [10, 11, *legs]]
    return np.einsum(*operands, [10, 11])


@pytest.fixture(params=[2**23, 100], ids=["whole", "sliced"], autouse=True)
def budget(request, monkeypatch):
    monkeypatch.setattr(network, "_BUDGET", request.param)


@pytest.mark.parametrize("seed", range(4))
def test_values_are_those_of_einsum(seed):
    _, labels, leaves, net = random_network(seed)
    found = net.values(leaves, DRAWS)[net.term_classes]
    np.testing.assert_allclose(found, by_einsum(labels, leaves), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_environments_are_the_finite_differences(seed):
    """A value is linear in each leaf, so a step of any size gives the derivative."""
    rng, labels, leaves, net = random_network(seed)
    coefficients, weights = rng.normal(size=(net.num_classes, 2)), rng.dirichlet(np.ones(DRAWS))
    by_term = (coefficients / np.bincount(net.term_classes)[:, None])[net.term_classes]
    environments = net.environments(leaves, coefficients, weights)
    assert len(environments) == 4
    for n, environment in enumerate(environments):
        step, moved = rng.normal(size=leaves[n].data.shape), list(leaves)
        moved[n] = Leaf(leaves[n].data + step, leaves[n].of_draw)
        change = by_term.T @ (by_einsum(labels, moved) - by_einsum(labels, leaves)) @ weights
        found = np.tensordot(environment.swapaxes(0, 1), step, step.ndim)
        np.testing.assert_allclose(found, change, atol=1e-9)
