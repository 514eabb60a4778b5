"""``max_total_shots`` caps a whole call."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler
from qiskit_cluster.shots.budget import Claim, allot

from ..circuits import assert_within_errors, chain, ghz, uncut
from ..samplers import Recorder

ANSATZ = real_amplitudes(4, reps=1)
VALUES = np.random.default_rng(0).uniform(-1, 1, (3, 8))
PUBS = [(ANSATZ, "ZZZZ", VALUES, 0.01), (chain(4), "ZZZZ", None, 0.01), (ghz(2), "ZI", None, 0.1)]
TRUTH = [[uncut(ANSATZ.assign_parameters(row), "ZZZZ") for row in VALUES], uncut(*PUBS[1][:2]), 0]


def on(sampler=None, kind=ClusterEstimator, **options):
    options = {"seed": 3, "reuse_qubits": False} | options
    return kind(max_qubits=2, sampler=sampler, options=options)


@pytest.mark.parametrize("cap", [1000, 8000, 40_000])
@pytest.mark.parametrize("options", [{}, {"adaptive": False}, {"resilience_level": 1}], ids=str)
def test_the_cap_holds_over_pubs_and_rows_and_is_mostly_used(cap, options):
    cap += 1500 * ("resilience_level" in options)
    with pytest.warns(UserWarning, match=f"share of max_total_shots={cap:,}"):
        results = on(sent := Recorder(), max_total_shots=cap, **options).run(PUBS).result()
    assert 0.75 * cap <= sent.shots() == sum(one.metadata["shots"] for one in results) <= cap
    for result, truth in zip(results, TRUTH, strict=True):
        assert_within_errors(result, truth)


def test_a_pub_that_needs_little_gets_all_of_it_and_the_others_fall_short_alike():
    with pytest.warns(UserWarning, match="max_total_shots"):
        rows, other, cheap = on(max_total_shots=40_000).run(PUBS).result()
    stds = np.append(rows.data.stds, other.data.stds)
    assert cheap.metadata["precision_reached"] and stds.max() < 2 * stds.min()


def test_an_ample_cap_changes_nothing():
    capped, free = (on(**own).run(PUBS).result() for own in ({"max_total_shots": 10**8}, {}))
    for a, b in zip(capped, free, strict=True):
        assert (a.data.evs == b.data.evs).all() and a.metadata == b.metadata


def test_a_raised_cap_keeps_the_shots_so_far(tmp_path):
    sent, path = Recorder(), tmp_path / "run.sqlite"
    with pytest.warns(UserWarning, match="max_total_shots"):
        on(sent, max_total_shots=8000, checkpoint=path).run(PUBS).result()
    results = on(sent, max_total_shots=10**6, checkpoint=path).run(PUBS).result()
    assert all(one.metadata["precision_reached"] for one in results)
    assert sum(one.metadata["shots"] for one in results) == sent.shots()


def test_what_cannot_fit_is_refused_before_any_shot():
    sent, measured = Recorder(), ghz(2).measure_all(inplace=False)
    for attempt in (
        lambda: on(sent, max_total_shots=100).run(PUBS).result(),
        lambda: on(sent, max_total_shots=40).plan(*PUBS[0][:2], parameter_values=VALUES),
        lambda: (
            on(sent, max_total_shots=10**4, confidence=0.9)
            .run([(ghz(4), "XXXX", None, 0.1)])
            .result()
        ),
        lambda: on(sent, ClusterSampler, max_total_shots=1500).run([measured] * 2).result(),
    ):
        with pytest.raises(ClusterError, match=r"max_total_shots.*Nothing was submitted"):
            attempt()
    assert not sent.calls


@pytest.mark.parametrize("method", ["run", "distribution", "average"])
def test_the_sampler_keeps_to_the_cap(method):
    sampler, circuit = on(sent := Recorder(), ClusterSampler, max_total_shots=900), ghz(4)
    with pytest.warns(UserWarning, match="max_total_shots"):
        if method == "run":
            sampler.run([circuit.measure_all(inplace=False)] * 2).result()
        elif method == "distribution":
            sampler.distribution(circuit, shots=5000)
        else:
            sampler.average(circuit, lambda bits: bits[0] == bits[3], precision=0.01)
    assert 700 <= sent.shots() <= 900


def test_shots_go_as_the_root_of_the_need():
    shares = allot([Claim(10, 100), Claim(10, 10_000), Claim(10, 90_000)], 8100)
    assert shares == pytest.approx([100, 2000, 6000], abs=1)
