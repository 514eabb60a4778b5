"""A backend that is not IBM's runs through its own ``run``, within its own limits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RZZGate
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import Batch, Sampler
from scipy.linalg import expm

from qiskit_cluster import ClusterBackend, ClusterError, ClusterEstimator, ClusterSampler, CutGate
from qiskit_cluster.hamiltonian import correlation

from ..circuits import SIGMAS, assert_within_errors, chain, ghz, line, uncut, weak_links
from ..providers import IONS, TRANSMONS, FindingMaker, Maker
from ..samplers import Recorder, measures_midway
from .on_cloud import wait_until

CIRCUIT = chain(6, reps=1).compose(weak_links(2, 3, steps=1, coupling=0.5))
PUB = (CIRCUIT, "Z" * 6, None, 0.05)
DONE = JobStatus.DONE
TRUTH = uncut(*PUB[:2])
WAYS = {
    "as mode": lambda backend: {"mode": backend},
    "in a sampler": lambda backend: {"sampler": BackendSamplerV2(backend=backend)},
    "in a wrapped sampler": lambda b: {"sampler": Recorder(inner=BackendSamplerV2(backend=b))},
}


def run(backend, way="as mode", pub=PUB, **options):
    estimator = ClusterEstimator(**WAYS[way](backend), options={"seed": 1} | options)
    return estimator.run([pub]).result()[0]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("gates", "is_line"), [(IONS, False), (TRANSMONS, True)])
def test_every_shot_comes_from_the_backend(way, gates, is_line):
    result = run(backend := Maker(gates, line=is_line), way)
    assert_within_errors(result, TRUTH)
    assert result.metadata["precision_reached"] and result.metadata["num_cuts"]
    assert result.metadata["shots"] == backend.shots
    assert way != "as mode" or set(result.metadata["job_ids"]) == set(backend.jobs)


def test_the_samplers_methods_pair_shots_at_random():
    """Two independent coins would agree nearly always if their counts were paired in order."""
    circuit, backend = QuantumCircuit(2), Maker()
    circuit.h([0, 1])
    sampler = ClusterSampler(backend, max_qubits=1, options={"seed": 1})
    bits = sampler.run([circuit.measure_all(inplace=False)], shots=1001).result()[0].data.meas
    agreeing = np.isin(bits.get_bitstrings(), ["00", "11"]).mean()
    assert backend.shots == 2002 and abs(agreeing - 0.5) < SIGMAS * 0.5 / 1001**0.5
    mean = sampler.average(circuit, lambda bits: bits[0] == bits[1], precision=0.03)
    assert abs(mean.value - 0.5) < SIGMAS * mean.std
    sampler.max_qubits = 3
    assert {bits for bits, _ in sampler.distribution(ghz(5)).most_likely(2)} == {"0" * 5, "1" * 5}


@pytest.mark.parametrize("make", [Maker, BasicSimulator])
def test_the_plugin_and_correlation_reach_the_backend(make):
    backend = make()
    calls, own_run = [], backend.run
    backend.run = lambda *args, **kwargs: calls.append(1) or own_run(*args, **kwargs)
    wide = ClusterBackend(backend, 6, max_qubits=4, cut_long_range=True)
    marked = transpile(CIRCUIT, wide)
    pub = (marked, SparsePauliOp(PUB[1]).apply_layout(marked.layout), None, 0.1)
    assert_within_errors(run(wide, pub=pub), TRUTH)
    assert calls
    calls.clear()
    terms = [("ZZ", edge, 0.2) for edge in line(4)] + [("X", [q], 1.0) for q in range(4)]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 4)
    estimator = ClusterEstimator(backend, options={"seed": 1})
    found = correlation(hamiltonian, None, "IZII", 0.3, estimator=estimator, precision=0.15)
    state = expm(-0.3j * hamiltonian.to_matrix())[:, 0]
    expected = (state.conj() @ SparsePauliOp("IZII").to_matrix() @ state).real
    assert calls and abs(found.value - expected) < SIGMAS * found.std + found.trotter_bound


@pytest.mark.parametrize("way", ["as mode", "in a sampler"])
@pytest.mark.parametrize("declares", [True, False])
@pytest.mark.parametrize("shots", [(100, 10**4), (1, 200), (2, 3), (150, 150), (3000, 9000)])
def test_the_range_of_shots_is_kept(way, declares, shots):
    backend = Maker(shots=shots, declares=declares, max_circuits=20)
    options = {} if declares else {"shots_per_circuit": shots}
    result = run(backend, way, (ghz(5), "XXXXX", None, 0.15), **options)
    assert_within_errors(result, 1)
    assert result.metadata["shots"] == backend.shots


def test_shots_that_a_minimum_forces_are_used():
    backend = Maker(shots=(2000, 2000), declares=True)
    result = run(backend, pub=(ghz(5), "XXXXY", None, 0.1), resilience_level=0)
    assert result.metadata["rounds"] == 1 and result.data.stds < 0.1 / 2
    sampler = ClusterSampler(Maker(shots=(2000, 2000), declares=True), options={"seed": 1})
    mean = sampler.average(ghz(3), lambda bits: bits == "000", precision=0.2)
    assert mean.metadata["shots"] == 2000 and abs(mean.value - 0.5) < SIGMAS * 0.5 / 2000**0.5
    assert sampler.plan(ghz(3), shots=10).to_dict()["expected_shots"] == 2000


@pytest.mark.filterwarnings("ignore:.* did not reach the precision")
@pytest.mark.parametrize("cap", ["max_shots", "max_total_shots"])
def test_a_minimum_never_takes_sampled_cuts_past_a_cap(cap):
    circuit = weak_links(steps=12, coupling=0.05, mark=CutGate)
    backend = Maker([*IONS, "reset"], shots=(100, 1000), declares=True, is_dynamic=True)
    estimator = ClusterEstimator(backend, max_qubits=2, options={"seed": 1, cap: 30_000})
    assert estimator.plan(circuit, "IZZI").to_dict()["num_sampled_cuts"]
    result = estimator.run([(circuit, "IZZI")], precision=0.01).result()[0]
    assert_within_errors(result, uncut(circuit, "IZZI"))
    assert 10_000 < result.metadata["shots"] == backend.shots <= 30_000
    sampler = ClusterSampler(backend, max_qubits=2, options={"seed": 1, cap: 30_000})
    assert sampler.average(circuit, lambda _: 1, precision=0.01).metadata["shots"] <= 30_000


def test_devices_with_different_ranges_share_a_run():
    backends = [Maker(shots=shots, declares=True) for shots in ((100, 900), (1, 64))]
    result = run(backends, max_total_shots=40_000)
    assert_within_errors(result, TRUTH)
    assert all(one.shots for one in backends)
    assert result.metadata["shots"] == sum(one.shots for one in backends)


def test_ranges_that_leave_no_shots_are_refused():
    for value in [(0, 5), (9, 5), 100, (1.5, 3), (1, 2, 3)]:
        with pytest.raises(ClusterError, match="shots_per_circuit must be"):
            ClusterEstimator(options={"shots_per_circuit": value})
    with pytest.raises(ClusterError, match="no number of shots in that range suits maker"):
        run(Maker(shots=(100, 200), declares=True), shots_per_circuit=(1, 50))


def test_reuse_and_mid_circuit_measurement_need_the_targets_word_or_the_users():
    def sent(backend, **options):
        assert_within_errors(run(backend, pub=(chain(6), "Z" * 6, None, 0.2), **options), expected)
        return (
            any(map(measures_midway, backend.circuits)),
            any("reset" in circuit.count_ops() for circuit in backend.circuits),
        )

    expected = uncut(chain(6), "Z" * 6)
    assert sent(Maker(is_dynamic=True), reuse_qubits=True) == (False, False)
    assert sent(Maker([*IONS, "reset"], is_dynamic=True), reuse_qubits=True) == (True, True)
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.h(0)
    pub, backend = (circuit, "Z", None, 0.1), Maker(is_dynamic=True)
    with pytest.raises(ClusterError, match=r"mid_circuit_measurement=True.*Nothing was submitted"):
        run(backend, pub=pub)
    assert not backend.sent
    assert_within_errors(run(backend, pub=pub, mid_circuit_measurement=True), 0)
    assert_within_errors(run(backend, "in a sampler", pub), 0)


@pytest.mark.parametrize("way", ["as mode", "in a sampler"])
@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (lambda: Maker(shots=(100, 200)), {"shots_per_circuit": (100, 200)}),
        (lambda: Maker([*IONS, "reset"]), {"mid_circuit_measurement": False}),
    ],
)
def test_a_refusal_names_the_option_that_helps(way, make, remedy):
    circuit = chain(6, reps=1)
    circuit.append(CutGate(RZZGate(0.5)), [2, 3])
    circuit.compose(chain(6, reps=1), inplace=True)
    pub = (circuit, "IIZZII", None, 0.2)
    with pytest.raises(ClusterError, match=f"set {next(iter(remedy))}="):
        run(make(), way, pub)
    assert_within_errors(run(make(), way, pub, **remedy), uncut(*pub[:2]))


def test_readout_errors_are_undone_by_default():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.95, 0.05], [0.1, 0.9]]))
    pub = (ghz(5), "XXXXX", None, 0.04)
    assert_within_errors(run(Maker(noise=noise), pub=pub), 1)
    assert run(Maker(noise=noise), pub=pub, resilience_level=0).data.evs < 0.7


@pytest.mark.parametrize("seeded_by", ["option", "backend"])
@pytest.mark.parametrize("name", ["basic", "ddsim"])
def test_seeded_simulators_repeat_and_give_each_circuit_its_own_stream(name, seeded_by):
    def bits():
        backend = BasicSimulator()
        if name == "ddsim":
            backend = pytest.importorskip("mqt.ddsim").DDSIMProvider().get_backend("qasm_simulator")
        if seeded_by == "backend":
            backend.set_options(seed_simulator=3)
        options = {"seed": 3 if seeded_by == "option" else None, "shots_per_circuit": (1, 2)}
        return ClusterSampler(backend, options=options).run([coin], shots=200).result()[0].data.meas

    coin = QuantumCircuit(3)
    coin.h(coin.qubits)
    coin.measure_all()
    # A hundred circuits of two shots with one stream would show two of the eight outcomes at most.
    assert bits() == bits() and len(bits().get_counts()) == 8


def test_cancelling_reaches_the_backends_jobs():
    backend = Maker()
    backend.open.clear()
    job = ClusterEstimator(backend).run([PUB])
    wait_until(lambda: job.status() is JobStatus.QUEUED)
    assert job.cancel()
    wait_until(lambda: {one.status() for one in backend.jobs.values()} == {JobStatus.CANCELLED})


def test_a_failed_job_is_bought_again_only_when_the_user_asks(tmp_path):
    backend, path = Maker(), tmp_path / "run.sqlite"
    backend.fate = lambda job: JobStatus.ERROR if job is next(iter(backend.jobs.values())) else DONE
    with pytest.raises(ClusterError, match="failed, and may have been billed"):
        run(backend, checkpoint=path)
    circuits, shots = backend.sent[0]
    result = run(backend, checkpoint=path)
    assert result.metadata["shots"] == backend.shots - len(circuits) * shots
    before = backend.shots
    assert run(backend, checkpoint=path).data.evs == result.data.evs and backend.shots == before


@pytest.mark.parametrize("kind", [FindingMaker, Maker])
def test_a_job_of_an_earlier_run_is_fetched_if_the_backend_can(
    kind, tmp_path, recwarn, monkeypatch
):
    def offline(job):
        raise ConnectionError("no route")

    monkeypatch.setattr("qiskit_cluster.backends.retries._PAUSE", 0)
    backend, path = kind(), tmp_path / "run.sqlite"
    backend.fate = offline
    with pytest.raises(ClusterError, match="could not be fetched"):
        run(backend, checkpoint=path)
    backend.fate, unread = lambda job: DONE, backend.shots
    result = run(backend, checkpoint=path)
    assert_within_errors(result, TRUTH)
    assert result.metadata["shots"] == backend.shots - unread * (kind is Maker)
    assert any("bought again" in str(one.message) for one in recwarn) == (kind is Maker)


def test_a_result_that_lacks_shots_gives_no_value():
    class Heralding(Maker):
        def run(self, circuits, shots):
            return super().run(circuits, max(shots - 1, 1))

    for way in ("as mode", "in a sampler"):
        with pytest.raises(ClusterError, match=r"got \d+ of its \d+ shots"):
            run(Heralding(), way)


def test_runtime_never_stands_in_for_the_backend():
    class Subclass(GenericBackendV2):
        pass

    for backend in (Maker(), Subclass(4)):
        with pytest.raises(ClusterError, match="twirling is for Runtime's Sampler"):
            run(backend, twirling={"enable_gates": True})
    with Batch(backend=(backend := Maker())) as batch:
        assert run(batch).metadata["shots"] + run(None).metadata["shots"] == backend.shots
    with pytest.warns(UserWarning, match="never calls maker"):
        ClusterEstimator(sampler=Sampler(Maker(TRANSMONS, line=True))).plan(ghz(3))
