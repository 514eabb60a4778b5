"""Circuits and observables for the tests, and their values from uncut simulation."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.circuit.library import RZZGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector, random_unitary

from qiskit_cluster import ClusterEstimator, CutGate, CutWire

ROOT = Path(__file__).parents[1]
CASES = ROOT.parent / "shared" / "cases"
BENCHMARK_CASES = ROOT / "benchmarks" / "data"
SIGMAS = 4.5
"""A normal error exceeds this many standard errors once in 150,000 times."""

needs_the_fixtures_qiskit = pytest.mark.skipif(
    qpy.QPY_VERSION < 18, reason="the stored files hold circuits that only Qiskit 2.6 can read"
)

GATES = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if name not in ("measure", "reset", "delay", "global_phase")
}
TWO_QUBIT = sorted(name for name, gate in GATES.items() if gate.num_qubits == 2)


def standard_gate(name, angles):
    return GATES[name].base_class(*angles[: len(GATES[name].params)])


def tilt(circuit, rng, qubits=None):
    for qubit in range(circuit.num_qubits) if qubits is None else qubits:
        circuit.u(*rng.uniform(-np.pi, np.pi, 3), qubit)


def random_circuit(rng, num_qubits, num_gates, marks=0):
    """Any standard gates and two-qubit unitaries on nearby qubits, some of them marked."""
    circuit = QuantumCircuit(num_qubits)
    tilt(circuit, rng)
    marked = set(rng.choice(num_gates, marks, replace=False))
    for number in range(num_gates):
        start = rng.integers(num_qubits - 1)
        pair = rng.permutation([start, start + 1]).tolist()
        if rng.random() < 0.1:
            gate = UnitaryGate(random_unitary(4, seed=rng))
        else:
            gate = standard_gate(rng.choice(TWO_QUBIT), rng.uniform(-3, 3, 4))
        if number in marked and rng.random() < 0.5:
            circuit.append(CutWire(), pair[:1])
        elif number in marked:
            gate = CutGate(gate)
        circuit.append(gate, pair)
        for qubit in pair:
            name = rng.choice(["u", "h", "s", "rz", "x", "id"])
            circuit.append(standard_gate(name, rng.uniform(-3, 3, 3)), [qubit])
    return circuit


def random_observable(rng, num_qubits, num_terms=4, letters="XYZ"):
    terms = []
    for _ in range(num_terms):
        qubits = rng.choice(num_qubits, rng.integers(1, num_qubits + 1), replace=False)
        terms.append(("".join(rng.choice(list(letters), len(qubits))), qubits, rng.normal()))
    return SparseObservable.from_sparse_list(terms, num_qubits)


def chain(num_qubits, reps=2, seed=0, spread=0.4):
    """Ladders of CX between small rotations, so that the parity stays well away from 0."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(num_qubits)
    for layer in range(reps + 1):
        for qubit in range(num_qubits):
            circuit.ry(rng.uniform(-spread, spread), qubit)
            circuit.rz(rng.uniform(-spread, spread), qubit)
        for qubit in range(num_qubits - 1 if layer < reps else 0):
            circuit.cx(qubit, qubit + 1)
    return circuit


def ghz(num_qubits):
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    for qubit in range(num_qubits - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def weak_links(parties=2, size=2, steps=10, coupling=0.03, mark=lambda gate: gate):
    """Trotter steps of an Ising chain whose parties are weakly coupled."""
    circuit = QuantumCircuit(parties * size)
    circuit.ry(0.5, circuit.qubits)
    for _ in range(steps):
        for qubit in range(circuit.num_qubits - 1):
            gate = RZZGate(0.4) if (qubit + 1) % size else mark(RZZGate(coupling))
            circuit.append(gate, [qubit, qubit + 1])
        circuit.rx(0.15, circuit.qubits)
    return circuit


def trotter(edges, steps, coupling=0.2, field=0.2):
    """An Ising model on a graph. The angles may be parameters."""
    circuit = QuantumCircuit(1 + max(map(max, edges)))
    for _ in range(steps):
        circuit.rx(field, circuit.qubits)
        for edge in edges:
            circuit.rzz(coupling, *edge)
    return circuit


def line(size):
    return [(qubit, qubit + 1) for start in (0, 1) for qubit in range(start, size - 1, 2)]


def grid(rows, columns):
    across = [(q, q + 1) for q in range(rows * columns) if (q + 1) % columns]
    return across + [(q, q + columns) for q in range((rows - 1) * columns)]


def z_on(size, qubits):
    """The mean of Z over some qubits."""
    return SparsePauliOp.from_sparse_list([("Z", [q], 1 / len(qubits)) for q in qubits], size)


def dense(num_qubits, seed=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(num_qubits)
    for _ in range(12):
        tilt(circuit, rng)
        for pair in rng.permutation(num_qubits).reshape(-1, 2).tolist():
            circuit.cx(*pair)
    return circuit


def as_operator(observable):
    if isinstance(observable, SparseObservable):
        return SparsePauliOp.from_sparse_observable(observable)
    return SparsePauliOp(observable)


def uncut(circuit, observable):
    return Statevector(circuit).expectation_value(as_operator(observable)).real


def estimate(circuit, observables, max_qubits, precision=None, mode=None, sampler=None, **options):
    """Qubit reuse is off unless it is named, since it would spare most small circuits any cut."""
    options = {"seed": 7, "reuse_qubits": False} | options
    estimator = ClusterEstimator(mode, max_qubits=max_qubits, sampler=sampler, options=options)
    return estimator.run([(circuit, observables)], precision=precision).result()[0]


def assert_within_errors(result, expected):
    errors = abs(result.data.evs - np.asarray(expected))
    assert (errors <= SIGMAS * result.data.stds + 1e-9).all(), (errors, result.data.stds)


def reference_case(name):
    """A circuit, its width and its observables with their values; skips if they are missing."""
    folders = [path for path in (CASES, BENCHMARK_CASES) if (path / f"{name}.qasm").exists()]
    if not folders:
        pytest.skip("this reference case is not beside this checkout")
    case = json.loads((folders[0] / "cases.json").read_text())[name]
    circuit = qasm2.load(
        folders[0] / f"{name}.qasm", custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    )
    observables = {
        key: (SparsePauliOp.from_sparse_list(data["terms"], circuit.num_qubits), data["exact"])
        for key, data in case["observables"].items()
    }
    return circuit, case["max_qubits"], observables
