"""The makers' own offline backends. Each test skips where its provider is not installed."""

import pytest
from qiskit.primitives import BackendSamplerV2

from qiskit_cluster import ClusterEstimator, ClusterSampler

from ..circuits import assert_within_errors, chain, ghz, uncut, weak_links

CIRCUIT = chain(6, reps=1).compose(weak_links(2, 3, steps=1, coupling=0.5))
LABELS = ["ZZZZZZ", "IIXZII"]


def braket():
    return pytest.importorskip("qiskit_braket_provider").BraketLocalBackend()


def ddsim():
    return pytest.importorskip("mqt.ddsim").DDSIMProvider().get_backend("qasm_simulator")


def aqt():
    """The offline simulator, behind the check of each job that the cloud's client makes."""
    backend = pytest.importorskip("qiskit_aqt_provider").AQTProvider().offline.ideal()
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job

    def run(circuits, **options):
        circuits_to_aqt_job(circuits, options["shots"])
        return type(backend).run(backend, circuits, **options)

    backend.run = run
    return backend


@pytest.fixture(params=[braket, ddsim, aqt])
def backend(request):
    """It counts its shots."""
    backend = request.param()
    backend.shots_run, run = 0, backend.run

    def counting(circuits, **options):
        backend.shots_run += len(circuits) * options["shots"]
        return run(circuits, **options)

    backend.run = counting
    return backend


@pytest.mark.parametrize("in_a_sampler", [False, True])
def test_values(backend, in_a_sampler):
    given = {"sampler": BackendSamplerV2(backend=backend)} if in_a_sampler else {"mode": backend}
    estimator = ClusterEstimator(**given, max_qubits=4, options={"seed": 1})
    result = estimator.run([(CIRCUIT, LABELS)], precision=0.05).result()[0]
    assert_within_errors(result, [uncut(CIRCUIT, label) for label in LABELS])
    assert result.metadata["shots"] == backend.shots_run


def test_each_bit_is_in_its_place(backend):
    circuit = ghz(3)
    circuit.x(0)
    circuit.measure_all()
    result = ClusterSampler(backend, options={"seed": 1}).run([circuit], shots=2501).result()[0]
    assert set(result.data.meas.get_counts()) == {"001", "110"} and backend.shots_run == 2501
