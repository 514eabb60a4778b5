"""Unroll any of Qiskit's instructions into steps on one or two qubits."""
