"""A checkpoint tells calls apart by what was given, and gives back any plan that it stored."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate, PauliEvolutionGate, UnitaryGate, XGate
from qiskit.quantum_info import SparsePauliOp, random_unitary
from qiskit.synthesis import LieTrotter

from qiskit_cluster import ClusterEstimator, ClusterSampler, CutGate, CutWire
from qiskit_cluster.planning import problems
from qiskit_cluster.problem.problem import Snapshot
from qiskit_cluster.run.storage.fingerprint import fingerprint

from ...circuits import chain, line, trotter, weak_links, z_on
from ...program.test_instructions import BUILDERS, OBSERVABLES
from ...samplers import Recorder


def nameless(angle):
    """Qiskit numbers such a gate's name anew each time."""
    body = QuantumCircuit(2)
    body.rzz(angle, 0, 1)
    return body.to_gate()


def evolution(label, reps):
    return PauliEvolutionGate(SparsePauliOp([label, "XI"]), 0.3, synthesis=LieTrotter(reps))


def operations():
    return [
        *(nameless(angle) for angle in (0.1, 0.1 + 1e-9, Parameter("a"), Parameter("b"))),
        *(UnitaryGate(random_unitary(4, seed)) for seed in (0, 1)),
        *(XGate().control(ctrl_state=state) for state in (0, 1)),
        *(evolution(*given) for given in (("ZZ", 1), ("ZZ", 2), ("ZY", 1))),
        *(XGate().power(power, annotated=True).control(1) for power in (0.5, 0.25)),
        CutGate(CXGate()),
        CutWire(),
    ]


def test_circuits_share_a_fingerprint_only_if_they_were_built_alike():
    def fingerprints():
        circuits = [build() for build in BUILDERS.values()]
        for operation in operations():
            for qubits in ([0, 1], [1, 0]):
                circuits.append(QuantumCircuit(2))
                circuits[-1].append(operation, qubits[: operation.num_qubits])
        return [fingerprint(Snapshot.of(circuit, None)) for circuit in circuits]

    first = fingerprints()
    assert first == fingerprints() and len(set(first)) == len(first)


ANGLE = Parameter("t")
CALLS = {
    "reuse": ((chain(9), "Z" * 9), 4, {"reuse_qubits": True}),
    "sampled cuts": ((weak_links(), "ZZZZ"), 2, {"reuse_qubits": False}),
    "windows": ((trotter(line(12), 4, 0.05), z_on(12, [3, 6])), 4, {"max_bias": np.inf}),
    "spare qubits": ((chain(6), "XZIZ1Z"), 4, {"mid_circuit_measurement": False}),
    "rows": ((trotter(line(4), 1, ANGLE, ANGLE), "ZZYZ", [[0.3], [0.9]]), 2, {}),
    "conditions": ((BUILDERS["if_and_else"](), OBSERVABLES), 3, {}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_any_plan_replays_without_the_planner(name, tmp_path, monkeypatch):
    pub, width, options = CALLS[name]
    options = options | {"checkpoint": tmp_path / "run.sqlite", "max_shots": 3000}

    def results(sampler):
        given = {"max_qubits": width, "sampler": sampler, "options": options}
        result = ClusterEstimator(**given).run([pub], precision=0.2).result()[0]
        found = [result.data.evs.tolist(), result.data.stds.tolist(), result.metadata]
        if name in ("reuse", "spare qubits"):
            found.append(ClusterSampler(**given).distribution(pub[0]).most_likely(3))
        return found

    first = results(Recorder())
    monkeypatch.setattr(problems, "make_plan", None)
    assert results(idle := Recorder()) == first and not idle.calls
