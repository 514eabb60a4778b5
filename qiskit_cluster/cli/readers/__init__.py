"""Read circuits and observables as people save and type them, or say what is wrong and where."""

from qiskit_cluster.cli.readers.circuits import read_circuit
from qiskit_cluster.cli.readers.observables import read_observable

__all__ = ["read_circuit", "read_observable"]
