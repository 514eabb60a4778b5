"""A run that needs only a few shots is still unbiased, and has a true error bar."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable

from qiskit_cluster import ClusterEstimator

from ..circuits import SIGMAS, estimate
from ..samplers import Recorder

ANGLE, BOTH_ONE = 1.2, SparseObservable("11")


def turned(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, circuit.qubits)
    return circuit


@pytest.mark.parametrize("calls, rows", [(500, 1), (1, 500)], ids=["calls", "rows"])
def test_those_that_follow_others_are_unbiased(calls, rows):
    """Thirty shots would do. Topping them up only when they came out high would bias them low."""
    estimator = ClusterEstimator(max_qubits=1, options={"seed": 0})
    pub = (turned(Parameter("t")), BOTH_ONE, np.full((rows, 1), ANGLE), 0.1)
    found = [estimator.run([pub]).result()[0].data for _ in range(calls)]
    errors = np.concatenate([data.evs for data in found]) - np.sin(ANGLE / 2) ** 4
    assert abs(errors.mean()) <= SIGMAS * errors.std() / np.sqrt(len(errors))


def test_a_later_call_on_one_fragment_is_one_round_of_enough_shots():
    estimator = ClusterEstimator(max_qubits=2, options={"seed": 0})
    for _ in "ab":
        metadata = estimator.run([(turned(ANGLE), "IZ")], precision=0.2).result()[0].metadata
    assert (metadata["rounds"], metadata["shots"]) == (1, 256)


def test_calibration_takes_no_shots_from_the_fragments():
    def shots_of_fragments(level):
        """In each round."""
        recorder = Recorder()
        result = estimate(turned(ANGLE), BOTH_ONE, 1, 0.1, sampler=recorder, resilience_level=level)
        return recorder.shots() / result.metadata["rounds"] - level * 2 * 128

    assert shots_of_fragments(1) >= shots_of_fragments(0) >= 128
