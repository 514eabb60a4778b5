"""From any of Qiskit's instructions to steps on one or two qubits."""
