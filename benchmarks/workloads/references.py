"""The value of a workload by a method that does not use qiskit_cluster."""

from qiskit import transpile
from qiskit.quantum_info import Pauli, StabilizerState
from qiskit_aer import AerSimulator

from ..worker import Answer
from .catalogue import Workload, workloads
from .contraction import contract
from .propagation import propagate

_SCHMIDT_WEIGHT = 1e-10
_COEFFICIENT = 1e-6


def _matrix_product_state(workload: Workload) -> Answer:
    gates = ["x", "rx", "ry", "rz", "cx", "rxx", "ryy", "rzz"]
    circuit = transpile(workload.circuit, basis_gates=gates, optimization_level=0)
    terms = workload.observable.to_sparse_list()
    for number, (label, qubits, _) in enumerate(terms):
        circuit.save_expectation_value(Pauli(label[::-1]), qubits, label=str(number))
    # Aer's estimate of the memory ignores the threshold, and its removal of qubits that seem idle
    # gives a wrong value for one Z of the Heisenberg chain.
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=_SCHMIDT_WEIGHT,
        max_memory_mb=-1,
        enable_truncation=False,
    )
    saved = simulator.run(circuit, shots=1).result().data()
    value = sum(weight.real * saved[str(number)] for number, (*_, weight) in enumerate(terms))
    return {"value": float(value), "method": "matrix product state"}


def _propagation(workload: Workload) -> Answer:
    threshold = _COEFFICIENT * abs(workload.observable.coeffs).max()
    fine, coarse = (
        propagate(workload.circuit, workload.observable, threshold * factor) for factor in (1, 10)
    )
    return {"value": fine, "method": "Pauli propagation", "change": abs(fine - coarse)}


def _contraction(workload: Workload) -> Answer:
    return {"value": contract(workload.circuit, workload.observable), "method": "contraction"}


def _stabiliser(workload: Workload) -> Answer:
    value = StabilizerState(workload.circuit).expectation_value(workload.observable)
    return {"value": float(value.real), "method": "stabiliser state"}


def _symmetry(_: Workload) -> Answer:
    """X on every qubit commutes with RZZ and RX, and is 1 in QAOA's initial state."""
    return {"value": 1.0, "method": "symmetry"}


_METHODS = {
    "mps": _matrix_product_state,
    "propagation": _propagation,
    "contraction": _contraction,
    "stabiliser": _stabiliser,
    "symmetry": _symmetry,
}


def warm_up() -> None:
    workloads()


def reference(name: str) -> Answer:
    workload = workloads()[name]
    return _METHODS[workload.reference](workload)
