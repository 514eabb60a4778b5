"""The standard errors of a distribution, and the warnings for one that is mostly noise."""

import re
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy import stats

from qiskit_cluster import ClusterSampler, CutGate, CutWire

from ..circuits import SIGMAS, chain, dense, ghz, random_circuit, weak_links
from ..samplers import aer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sampler(width, seed=1, inner=None, **options):
    options = {"seed": seed, "reuse_qubits": False} | options
    return ClusterSampler(max_qubits=width, sampler=inner, options=options)


def shredded():
    """Two multi-controlled gates that three qubits can only run in dozens of pieces."""
    circuit = QuantumCircuit(6)
    circuit.ry(1.0, range(6))
    circuit.mcx([3, 0, 2, 1], 4)
    circuit.ry(0.5, range(6))
    circuit.mcp(0.7, [3, 1, 5, 4], 2)
    circuit.ry(0.5, range(6))
    return circuit


def named(option, record):
    return int(re.search(rf"\b{option}=([\d,]*\d)", str(record[-1].message))[1].replace(",", ""))


CASES = {
    "no cuts": (dense(4), 4),
    "wire and gate cuts": (chain(6, spread=1), 3),
    "marked gates": (random_circuit(np.random.default_rng(5), 4, 4, marks=2), 3),
    "sampled cuts": (weak_links(steps=12, mark=CutGate), 2),
}


@pytest.mark.parametrize("name", CASES)
def test_standard_errors_are_the_true_scatter(name):
    """The squared errors over the variances add up to a chi-squared of as many runs."""
    (circuit, width), runs = CASES[name], 100
    state, primitive = Statevector(circuit), sampler(width)
    string, chance = max(state.probabilities_dict().items(), key=lambda item: item[1])
    pair, pair_chance = max(state.probabilities_dict([0, 2]).items(), key=lambda item: item[1])
    warnings.filterwarnings("ignore", ".*whole strings are mostly noise")
    scores = []
    for _ in range(runs):
        found = primitive.distribution(circuit, shots=20_000)
        whole = (found.probability(string) - chance) / found.std(string)
        part = (found.marginal([0, 2])[pair] - pair_chance) / found.marginal_stds([0, 2])[pair]
        scores.append([whole, part])
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], runs)
    for total in np.square(scores).sum(axis=0):
        assert low < total < high


def test_without_cuts_the_error_is_the_binomial_one():
    found = sampler(3, inner=aer()).distribution(ghz(3), shots=1024)
    chance, shots = found.probability("111"), found.metadata["shots"]
    assert found.std("111") == pytest.approx(np.sqrt(chance * (1 - chance) / (shots - 1)))
    assert (found.probability("101"), found.std("101")) == (0, pytest.approx(1 / shots))


def test_every_probability_is_within_its_errors_even_where_all_is_noise():
    with pytest.warns(UserWarning, match="mostly noise"):
        found = sampler(3).distribution(shredded(), shots=60_000)
    for string, chance in list(Statevector(shredded()).probabilities_dict().items())[::4]:
        assert abs(found.probability(string) - chance) <= SIGMAS * found.std(string)


def test_an_exact_distribution_has_no_errors():
    found = sampler(2).distribution(ghz(5))
    assert found.std("11111") == found.std("10101") == 0
    assert found.marginal_stds([0, 4]) == {"00": 0, "11": 0}
    assert found.metadata["shots_needed"] is None


def test_a_noisy_distribution_names_shots_that_do():
    with pytest.warns(UserWarning, match="whole strings are mostly noise") as record:
        found = sampler(3).distribution(shredded(), shots=60_000)
    with pytest.warns(UserWarning, match="These strings are mostly noise"):
        found.most_likely(2)
    shots = named("shots", record)
    assert found.metadata["shots_needed"] <= shots <= 1.1 * found.metadata["shots_needed"]
    found = sampler(3).distribution(shredded(), shots=shots)
    ((string, chance),) = found.most_likely(1)
    assert found.metadata["shots_needed"] is None
    assert chance == pytest.approx(Statevector(shredded()).probabilities_dict()[string], rel=0.5)


def test_a_peak_that_stands_out_of_a_noisy_floor_is_given_without_a_warning():
    circuit = QuantumCircuit(12)
    circuit.ry(2 * np.arccos(0.2**0.5), 0)
    circuit.ch(0, range(1, 12))
    with pytest.warns(UserWarning, match="whole strings are mostly noise"):
        found = sampler(12).distribution(circuit, shots=1000)
    assert found.most_likely(2)[0][0] == "0" * 12


def test_noisy_strings_are_flagged_with_options_that_do():
    circuit = shredded().measure_all(inplace=False)
    pubs = [ghz(3).measure_all(inplace=False), chain(40, spread=3).measure_all(inplace=False)]
    with pytest.warns(UserWarning, match="within max_shots|PUB 1 are largely noise") as record:
        results = sampler(8, inner=aer(), max_shots=20_000).run(pubs).result()
    assert "largely noise" in str(record[-1].message)
    assert results[0].metadata["shots_needed"] is None
    assert 20_000 < results[1].metadata["shots_needed"] <= named("max_shots", record)
    assert sampler(3).run([circuit]).result()[0].metadata["shots_needed"] is None


def test_the_share_that_the_warning_names_is_that_of_impossible_strings():
    """Most strings of a GHZ state that noise misplaces are neither all 0 nor all 1."""
    shots = 2000
    with warnings.catch_warnings(record=True) as record:
        warnings.simplefilter("always")
        job = sampler(3, inner=aer(), max_shots=4000).run(
            [ghz(150).measure_all(False)], shots=shots
        )
        counts = job.result()[0].data.meas.get_counts()
    share = float(re.search(r"about (\d+)% of them", str(record[-1].message))[1]) / 100
    impossible = 1 - (counts.get("0" * 150, 0) + counts.get("1" * 150, 0)) / shots
    assert share / 2 < impossible < 2 * share


def test_strings_too_long_for_their_probability_to_be_a_float():
    """A prefix of more than 1,074 fair coins has a probability that rounds to 0."""
    circuit = QuantumCircuit(1300)
    circuit.h(range(1200))
    circuit.ry(2 * np.arcsin(0.1**0.5), range(1200, 1300))
    circuit.append(CutWire(), [0])
    circuit.h(0)
    strings = sampler(4).distribution(circuit).sample(100)
    ones = sum(string[:100].count("1") for string in strings)
    assert stats.binomtest(ones, 100 * 100, 0.1).pvalue > 1e-4
