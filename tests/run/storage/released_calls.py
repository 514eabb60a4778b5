"""The calls in ``tests/data/released_checkpoints``, which ``write_released.py`` had releases make.

A checkpoint knows a call by what it was given, so no call here may change. Each is a function of a
``Bench``, and returns JSON: a dict for each result. Only the public interface is used, as the same
code runs on every release.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeOurenseV2

from qiskit_cluster import ClusterEstimator, ClusterSampler
from qiskit_cluster.hamiltonian import correlation

from ...circuits import ROOT, chain, line, trotter, uncut, weak_links, z_on
from ...cloud import Cloud
from ...samplers import Recorder

FOLDER = ROOT / "tests" / "data" / "released_checkpoints"
_METADATA = (
    "shots",
    "device_shots",
    "job_ids",
    "qpu_seconds",
    "num_cuts",
    "width",
    "precision_reached",
    "bias_bound",
    "bias_estimate",
)
_CHAIN = chain(4, reps=1, seed=3, spread=0.9)
_ANGLE = Parameter("t")
_STEP, _LABELS, _ROWS = trotter(line(4), 1, _ANGLE, _ANGLE), ["ZZYZ", "IZZI"], [[0.3], [0.9], [1.4]]
_SWEEP = (_STEP, [[label] for label in _LABELS], _ROWS)


@dataclass
class Bench:
    """A checkpoint, and where the jobs of a call go."""

    path: Path
    cloud: Cloud
    recorder: Recorder = field(default_factory=Recorder)

    def on(self, mode, kind=ClusterEstimator, width=2, sampler=None, **options):
        options = {"checkpoint": self.path, "seed": 1, "reuse_qubits": False} | options
        return kind(mode, max_qubits=width, sampler=sampler, options=options)

    def estimator(self, **options):
        return self.on(None, sampler=self.recorder, **options)

    def sampler(self, **options):
        return self.on(None, ClusterSampler, sampler=self.recorder, **options)


def _summary(metadata, **arrays):
    kept = {name: metadata[name] for name in _METADATA if name in metadata}
    return {name: np.asarray(value).tolist() for name, value in (arrays | kept).items()}


def _estimate(estimator, *pubs, precision=0.1):
    results = estimator.run(pubs or [(_CHAIN, "ZZZZ")], precision=precision).result()
    return [_summary(r.metadata, values=r.data.evs, errors=r.data.stds) for r in results]


def _sample(sampler, circuit):
    result = sampler.run([circuit.measure_all(inplace=False)], shots=40).result()[0]
    bits = result.data.meas
    strings = " ".join(bits.get_bitstrings())
    return [_summary(result.metadata, strings=strings, counts=bits.get_counts())]


def _distribution(sampler, shots=None):
    found = sampler.distribution(_CHAIN, shots=shots)
    return [_summary(found.metadata, values=[found.probability(f"{n:04b}") for n in range(16)])]


def _parity(bits):
    return (-1) ** bits.count("1")


def _average(sampler, precision):
    found = sampler.average(_CHAIN, _parity, precision=precision)
    return [_summary(found.metadata, values=found.value, errors=found.std)]


def _two_pubs(estimator, precision=0.1):
    terms = SparsePauliOp(["XZIZ", "ZZZZ", "IIII"], [0.5, -0.7, 0.2])
    return _estimate(estimator, _SWEEP, (_CHAIN, terms), precision=precision)


def _twice(estimator):
    return _estimate(estimator, precision=0.15) + _estimate(estimator, precision=0.15)


def _correlation(bench):
    terms = [("ZZ", edge, 0.3) for edge in line(4)] + [("X", [q], 1.0) for q in range(4)]
    hamiltonian, parties = SparsePauliOp.from_sparse_list(terms, 4), [[0, 1], [2, 3]]
    found = correlation(
        hamiltonian, parties, "IZZI", [0.2, 0.4], estimator=bench.estimator(), precision=0.3
    )
    return [_summary({}, values=found.value, errors=found.std, shots=found.shots)]


def _on_the_service(bench, **options):
    return _estimate(bench.on(bench.cloud.backend(), **options), precision=0.02)


_IN_BOTH = {
    "two PUBs with parameter sets": lambda b: _two_pubs(b.estimator()),
    "several rounds": lambda b: _estimate(b.estimator(), precision=0.015),
    "stopped by max_shots": lambda b: _estimate(b.estimator(max_shots=3000), precision=0.005),
    "the same call twice": lambda b: _twice(b.estimator()),
    "the same call twice without a seed": lambda b: _twice(b.estimator(seed=None)),
    "readout mitigation": lambda b: _estimate(b.on(FakeManilaV2(), resilience_level=1)),
    "sampled cuts": lambda b: _estimate(b.estimator(), (weak_links(), "ZZZZ"), precision=0.25),
    "qubit reuse": lambda b: _estimate(
        b.estimator(width=3, reuse_qubits=True), (chain(6, reps=1), "Z" * 6)
    ),
    "confidence": lambda b: _estimate(b.estimator(confidence=0.9), precision=0.4),
    "two backends": lambda b: _estimate(
        b.on([FakeManilaV2(), FakeOurenseV2()], resilience_level=0)
    ),
    "twirling": lambda b: _estimate(
        b.on(
            FakeOurenseV2(),
            resilience_level=0,
            twirling={"enable_gates": True, "enable_measure": True, "num_randomizations": 2},
        ),
        precision=0.2,
    ),
    "the service": _on_the_service,
    "the simulator with shots": lambda b: _two_pubs(b.on(None, seed=None), precision=0.02),
    "the simulator, exact": lambda b: _two_pubs(b.on(None), precision=0),
    "correlation": _correlation,
    "sampler, cut": lambda b: _sample(b.sampler(), _CHAIN),
    "sampler, uncut": lambda b: _sample(b.sampler(width=4), _CHAIN),
    "distribution": lambda b: _distribution(b.sampler()),
    "distribution with given shots": lambda b: _distribution(b.sampler(), 3000),
    "average": lambda b: _average(b.sampler(), 0.05),
}
_ONLY_IN_FORMAT_2 = {
    "zero-noise extrapolation": lambda b: _estimate(
        b.on(FakeManilaV2(), resilience_level=2), precision=0.2
    ),
    "joint cuts": lambda b: _estimate(
        b.estimator(width=3), (weak_links(steps=12, coupling=0.12), "ZZZZ"), precision=0.4
    ),
    "windows": lambda b: _estimate(
        b.estimator(width=3, max_bias=math.inf), (trotter(line(10), 8, 0.5, 0.5), z_on(10, [5]))
    ),
    "max_total_shots": lambda b: _two_pubs(b.estimator(max_total_shots=8000), precision=0.01),
    "private jobs": lambda b: _on_the_service(b, seed=2, environment={"private": True}),
}
FINISHED = {1: _IN_BOTH, 2: _IN_BOTH | _ONLY_IN_FORMAT_2}
"""By format. The calls of one format share a file."""

_PARITY, _PROBABILITIES = uncut(_CHAIN, "ZZZZ"), Statevector(_CHAIN).probabilities()
UNFINISHED = {
    "estimator": (
        lambda b: _estimate(b.estimator(), _SWEEP, precision=0.03),
        [[uncut(_STEP.assign_parameters(row), label) for row in _ROWS] for label in _LABELS],
    ),
    "average": (lambda b: _average(b.sampler(), 0.03), _PARITY),
    "distribution": (lambda b: _distribution(b.sampler(), 12_000), _PROBABILITIES),
    "estimator on the service": (_on_the_service, _PARITY),
    "distribution on the service": (
        lambda b: _distribution(b.on(b.cloud.backend(), ClusterSampler)),
        _PROBABILITIES,
    ),
}
"""Each call, and its true value."""
