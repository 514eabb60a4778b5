"""A sampler for the tests that records what it is sent and can be made to fail."""

import threading
import uuid

from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.primitives import SamplerV2

_FAST = {"shot_branching_enable": True, "shot_branching_sampling_enable": True}


def aer(seed=None, branching=True):
    return SamplerV2(seed=seed, options={"backend_options": _FAST if branching else {}})


class Job:
    """Stands between a real job and its user, and gives statuses as strings like Runtime's."""

    def __init__(self, owner, number, inner):
        self.owner, self.number, self.inner = owner, number, inner
        self.state, self.id = "QUEUED", f"job-{number}-{uuid.uuid4().hex[:6]}"

    def job_id(self):
        return self.id

    def status(self):
        return self.state

    def cancel(self):
        self.state = "CANCELLED"

    def result(self):
        self.owner.events.append(("await", self.number))
        while not self.owner.open.wait(0.01):
            if self.state == "CANCELLED":
                raise RuntimeError("the job was cancelled")
        self.owner.fault(self)
        self.state = "DONE"
        return self.inner.result()


class Recorder(BaseSamplerV2):
    """Runs on Aer. Jobs finish only while ``open`` is set, and ``fault`` may raise in each."""

    def __init__(self, fault=lambda job: None, inner=None):
        self.inner, self.fault = inner or aer(), fault
        self.calls, self.jobs, self.events = [], [], []
        self.open = threading.Event()
        self.open.set()

    def run(self, pubs, *, shots=None):
        self.calls.append([SamplerPub.coerce(pub, shots) for pub in pubs])
        self.events.append(("submit", len(self.jobs)))
        self.jobs.append(Job(self, len(self.jobs), self.inner.run(self.calls[-1])))
        return self.jobs[-1]

    @property
    def circuits(self):
        return [pub.circuit for call in self.calls for pub in call]

    def shots(self, state=None):
        done = [
            c for c, job in zip(self.calls, self.jobs, strict=True) if state in (None, job.state)
        ]
        return sum(pub.shots * pub.size for call in done for pub in call)


def active_width(circuit):
    return len({qubit for step in circuit.data for qubit in step.qubits})


def measures_midway(circuit):
    measured = set()
    for step in circuit.data:
        if measured & set(step.qubits):
            return True
        if step.name == "measure":
            measured.update(step.qubits)
    return False
