import _thread
import signal
import threading
import time

import pytest
from qiskit.providers import JobStatus
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError, RuntimeJobMaxTimeoutError

from qiskit_cluster import ClusterError, ClusterEstimator
from qiskit_cluster.backends import retries

from ..circuits import chain
from ..samplers import Recorder

PUB = (chain(4, reps=1), "ZZZZ", None, 0.02)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "_PAUSE", 0)


def on(sampler):
    return ClusterEstimator(max_qubits=2, sampler=sampler, options={"seed": 1})


def failing(which, error=RuntimeJobFailureError):
    def fault(job):
        if which(job.number):
            job.state = "ERROR"
            raise error("the device went away")

    return fault


@pytest.fixture(scope="module")
def clean():
    return on(Recorder()).run([PUB]).result()[0]


def assert_same(result, clean, recorder):
    assert (result.data.evs, result.metadata["shots"]) == (clean.data.evs, clean.metadata["shots"])
    assert recorder.shots("DONE") == clean.metadata["shots"]


def test_a_failed_job_is_run_again(clean):
    recorder = Recorder(failing(lambda number: number in (0, 2)))
    assert_same(on(recorder).run([PUB]).result()[0], clean, recorder)


def test_a_result_that_is_hard_to_fetch_is_not_bought_again(clean):
    seen = set()

    def fault(job):
        if job.number not in seen:
            seen.add(job.number)
            raise ConnectionError("the network blinked")

    recorder = Recorder(fault)
    assert_same(on(recorder).run([PUB]).result()[0], clean, recorder)
    assert recorder.shots() == clean.metadata["shots"]


def test_a_refused_submission_is_tried_again(clean):
    class Busy(Recorder):
        refusals = 2

        def run(self, pubs, *, shots=None):
            self.refusals -= 1
            if self.refusals >= 0:
                raise ConnectionError("try later")
            return super().run(pubs, shots=shots)

    recorder = Busy()
    assert_same(on(recorder).run([PUB]).result()[0], clean, recorder)


@pytest.mark.parametrize(
    ("error", "tries"), [(RuntimeJobFailureError, 3), (RuntimeJobMaxTimeoutError, 1)]
)
def test_retries_are_bounded_and_the_error_names_the_job(error, tries):
    recorder = Recorder(failing(lambda number: True, error))
    job = on(recorder).run([PUB])
    with pytest.raises(ClusterError, match=rf"Job job-{tries - 1}-\w+ .*went away[\s\S]*same call"):
        job.result()
    assert len(recorder.jobs) == tries
    assert job.status() is JobStatus.ERROR and job.in_final_state() and not job.done()


def test_the_same_call_resumes_after_a_failure(clean):
    recorder = Recorder(failing(lambda number: number >= 1))
    estimator = on(recorder)
    with pytest.raises(ClusterError):
        estimator.run([PUB]).result()
    recorder.fault = lambda job: None
    assert_same(estimator.run([PUB]).result()[0], clean, recorder)


def test_a_job_that_could_not_be_fetched_is_fetched_on_resuming(clean):
    def offline(job):
        raise ConnectionError("no route")

    recorder = Recorder(offline)
    estimator = on(recorder)
    with pytest.raises(ClusterError, match="could not be fetched"):
        estimator.run([PUB]).result()
    recorder.fault = lambda job: None
    assert_same(estimator.run([PUB]).result()[0], clean, recorder)
    assert recorder.shots() == clean.metadata["shots"]


def stalled():
    recorder = Recorder()
    recorder.open.clear()
    job = on(recorder).run([PUB])
    while ("await", 0) not in recorder.events and not job.in_final_state():
        time.sleep(0.01)
    return recorder, job


def test_status_follows_the_jobs_and_run_does_not_block():
    recorder, job = stalled()
    assert job.status() is JobStatus.QUEUED
    recorder.jobs[0].state = "RUNNING"
    assert job.running()
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    recorder.open.set()
    job.result()
    assert job.done() and not job.cancel() and job.status() is JobStatus.DONE


@pytest.mark.parametrize("interrupt", [False, True], ids=["cancel", "ctrl-c"])
def test_cancelling_reaches_the_jobs_under_way(interrupt):
    recorder, job = stalled()
    if interrupt:
        # A process that a script starts in the background ignores Ctrl-C.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, _thread.interrupt_main).start()
            job.result()
    else:
        assert job.cancel()
    assert job.cancelled()
    with pytest.raises(ClusterError, match="cancelled"):
        job.result()
    assert {one.state for one in recorder.jobs} == {"CANCELLED"}
