"""A device of another maker, which refuses what such devices refuse. Aer does its work."""

import threading
import uuid

from qiskit.providers import BackendV2, JobError, JobStatus, JobV1, Options
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator

from .samplers import measures_midway

IONS = ["r", "rz", "rxx", "measure"]
TRANSMONS = ["r", "cz", "measure"]


class Job(JobV1):
    """Waits in a queue for as long as its backend's ``open`` is not set."""

    def __init__(self, backend, inner):
        super().__init__(backend, uuid.uuid4().hex)
        self.inner, self.state = inner, JobStatus.QUEUED

    def submit(self):
        raise NotImplementedError

    def status(self):
        return self.state

    def cancel(self):
        self.state = JobStatus.CANCELLED

    def result(self):
        while self.state is JobStatus.QUEUED:
            if self.backend().open.wait(0.01):
                self.state = self.backend().fate(self)
        if self.state is not JobStatus.DONE:
            raise JobError(f"the job ended as {self.state.name}")
        return self.inner.result()


class Maker(BackendV2):
    """Gives counts and no memory, and takes only its target's instructions.

    Args:
        shots: The range that it takes, which it declares only with ``declares``.
        is_dynamic: Whether it can measure in mid-circuit, whatever its target shows.

    Attributes:
        sent: The circuits and shots of each job.
        fate: Gives the state in which a job ends.
    """

    def __init__(
        self,
        gates=IONS,
        *,
        line=False,
        shots=(1, 10**6),
        declares=False,
        max_circuits=50,
        is_dynamic=False,
        noise=None,
    ):
        super().__init__(name="maker")
        self._target = Target.from_configuration(
            gates, 4, CouplingMap.from_line(4) if line else None
        )
        self._shots, self._max_circuits, self._is_dynamic = shots, max_circuits, is_dynamic
        self._aer = AerSimulator(noise_model=noise)
        self.sent, self.jobs, self.fate = [], {}, lambda job: JobStatus.DONE
        self.open = threading.Event()
        self.open.set()
        if declares:
            self.set_options(shots=shots[0])
            self.options.set_validator("shots", shots)

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: self._max_circuits)

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    @property
    def shots(self):
        return sum(len(circuits) * shots for circuits, shots in self.sent)

    @property
    def circuits(self):
        return [circuit for circuits, _ in self.sent for circuit in circuits]

    def run(self, circuits, shots):
        if not self._shots[0] <= shots <= self._shots[1] or len(circuits) > self.max_circuits:
            raise ValueError("the request is out of bounds")
        for circuit in circuits:
            self._check(circuit)
        self.sent.append((circuits, shots))
        # Seeded by its own count of jobs, so that tests repeat.
        inner = self._aer.run(circuits, shots=shots, seed_simulator=len(self.sent) << 32)
        job = Job(self, inner)
        self.jobs[job.job_id()] = job
        return job

    def _check(self, circuit):
        names = [step.name for step in circuit.data]
        ends_with_all = set(names[names.index("measure") :]) == {"measure"}
        if not self._is_dynamic and (measures_midway(circuit) or not ends_with_all):
            raise ValueError("measurements must come last")
        for step in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if step.is_parameterized() or not self.target.instruction_supported(step.name, qubits):
                raise ValueError(f"{step.name} on {qubits} is not supported")


class FindingMaker(Maker):
    def retrieve_job(self, job_id):
        return self.jobs[job_id]
