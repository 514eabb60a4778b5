import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, StatevectorEstimator
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from qiskit_cluster import ClusterError, ClusterEstimator
from qiskit_cluster.hamiltonian import correlation

from .truth import two_pairs

HAMILTONIAN, PARTIES = two_pairs()
PAIR = QuantumCircuit(2)


class Untouched(BaseSamplerV2):
    def run(self, pubs, *, shots=None):
        pytest.fail("Shots were spent.")


def circuit(width, name, *arguments):
    result = QuantumCircuit(width, 1)
    getattr(result, name)(*arguments)
    return result


CASES = [
    ({"parties": [[0, 1], [1, 2, 3]]}, "qubit 1 more than once"),
    ({"parties": [[0, 1], [3]]}, "Qubit 2 is in no party"),
    ({"parties": [[0, 1], [2, 3, 4]]}, "no qubit 4"),
    ({"parties": [[0, 1, 2, 3], []]}, "no party empty"),
    ({"parties": [2, 2]}, "list the qubits"),
    ({"parties": [[0, 1], [2, -1]]}, "list the qubits"),
    ({"hamiltonian": HAMILTONIAN + SparsePauliOp("XXII", 1j)}, "not Hermitian"),
    ({"hamiltonian": SparsePauliOp(["XXII", "ZIII"], [np.nan, 1])}, "NaN"),
    ({"hamiltonian": SparsePauliOp("XXII", np.array([Parameter("a")]))}, "numbers as coeff"),
    ({"hamiltonian": np.eye(16)}, "SparsePauliOp"),
    ({"hamiltonian": SparseObservable("0" * 40)}, "more than 100,000 Pauli terms"),
    ({"hamiltonian": SparsePauliOp("XXXI"), "parties": [[0, 1], [2], [3]]}, "spans 3 parties"),
    ({"observable": "ZZ"}, "on 2 qubits and the Hamiltonian on 4"),
    ({"observable": "ZZQZ"}, "cannot be used"),
    ({"observable": Pauli("iZZZZ")}, "not Hermitian"),
    ({"observable": SparsePauliOp("ZZZZ", 0)}, "coefficient"),
    ({"observable": ["ZZ"]}, "1 entries for 2 parties"),
    ({"observable": ["ZZ", "Z"]}, "party 1 is on 1 qubits"),
    ({"observable": ["ZZ", "ZZ"], "parties": None}, "Name the parties"),
    *(
        ({"time": time}, "time must be")
        for time in (np.nan, [0, np.inf], [], 1j, "1", None, [1, [2]])
    ),
    *(({"precision": value}, "precision must be") for value in (-1, np.nan, np.inf, None)),
    ({"precision": 0}, "set steps"),
    ({"precision": 0, "steps": 2, "hamiltonian": two_pairs(0)[0]}, "Set inner_steps"),
    ({"precision": 1e-30}, "more than 500,000 rotations"),
    ({"time": 1e200}, "Shorten the time"),
    ({"order": 3}, "order must be"),
    ({"steps": 0}, "steps must be"),
    ({"steps": 10**400}, "rotations"),
    ({"inner_steps": 2}, "Set steps as well"),
    ({"estimator": StatevectorEstimator()}, "must be a ClusterEstimator"),
    ({"estimator": ClusterEstimator(max_qubits=1)}, "largest party has 2 qubits"),
    ({"initial_state": circuit(4, "cx", 1, 2)}, r"cx gate on the qubits \[1, 2\]"),
    ({"initial_state": circuit(4, "ccx", 0, 1, 2), "parties": None}, "entangles 3 qubits"),
    ({"initial_state": circuit(4, "measure", 0, 0)}, "measures"),
    ({"initial_state": circuit(4, "rx", Parameter("a"), 0)}, "unbound"),
    ({"initial_state": PAIR}, "Give a circuit on 4"),
    ({"initial_state": "0101"}, "initial_state must be"),
    ({"initial_state": [PAIR]}, "1 entries for 2 parties"),
    ({"initial_state": [PAIR, PAIR], "parties": None}, "Name the parties"),
    ({"initial_state": [(0.5, PAIR), (0.5, PAIR)]}, "or a mixture"),
    ({"initial_state": [PAIR, [(0.5, PAIR)]]}, "sum to 1"),
    ({"initial_state": [PAIR, [(1.5, PAIR), (-0.5, PAIR)]]}, "0 or more"),
    ({"initial_state": [PAIR, [(np.nan, PAIR)]]}, "sum to 1"),
    *(
        ({"hamiltonian": two_pairs(1)[0], "time": [0.1, time]}, "too strong for the time")
        for time in (1.4, 2, 10)
    ),
]


@pytest.mark.parametrize("changes, message", CASES)
def test_bad_input_is_refused_before_any_shot(changes, message):
    arguments = {
        "hamiltonian": HAMILTONIAN,
        "parties": PARTIES,
        "observable": "ZZZZ",
        "time": 0.3,
        "estimator": ClusterEstimator(max_qubits=2, sampler=Untouched()),
        "precision": 0.03,
    }
    with pytest.raises(ClusterError, match=message):
        correlation(**arguments | changes)
