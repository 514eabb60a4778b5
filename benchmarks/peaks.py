"""Find the likeliest strings of a wide reference case. Meant for a fresh process."""

import time

from qiskit import QuantumCircuit

from qiskit_cluster import ClusterSampler

from .cases import load
from .circuits import chain
from .probes import peak_megabytes
from .worker import Answer


def sampler(max_qubits: int, seed: int) -> ClusterSampler:
    options = {"seed": seed, "reuse_qubits": False, "progress": False}
    return ClusterSampler(max_qubits=max_qubits, options=options)


def warm_up() -> None:
    sampler(3, 0).distribution(chain(6, layers=1), shots=1000).most_likely(1)


def _hidden_string(circuit: QuantumCircuit) -> set[str]:
    """Bernstein-Vazirani's string has a 1 for each control of the oracle."""
    controls = {step.qubits[0] for step in circuit.data if step.name == "cx"}
    return {"".join("01"[qubit in controls] for qubit in reversed(circuit.qubits))}


def _classical_output(circuit: QuantumCircuit) -> set[str]:
    """Run a circuit of X, CX and Toffoli gates on plain bits."""
    bits = dict.fromkeys(circuit.qubits, False)
    for step in circuit.data:
        if step.name in ("x", "cx", "ccx"):
            *controls, target = step.qubits
            bits[target] ^= all(bits[control] for control in controls)
    return {"".join("01"[bits[qubit]] for qubit in reversed(circuit.qubits))}


def _all_equal(circuit: QuantumCircuit) -> set[str]:
    return {bit * circuit.num_qubits for bit in "01"}


CASES = {"bv_n70": _hidden_string, "adder_n64": _classical_output, "ghz_n127": _all_equal}
"""How to tell each case's peaks without simulating it."""


def find(folder: str, name: str, shots: int | None) -> Answer:
    problem = load(folder, name)
    expected, start = CASES[name](problem.circuit), time.perf_counter()
    distribution = sampler(problem.max_qubits, 0).distribution(problem.circuit, shots=shots)
    found = dict(distribution.most_likely(len(expected)))
    return {
        "seconds": time.perf_counter() - start,
        "peak": peak_megabytes(),
        "cuts": distribution.metadata["num_cuts"],
        "right": found.keys() == expected,
        "chances": list(found.values()),
    }
