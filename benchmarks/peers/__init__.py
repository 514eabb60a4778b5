"""Code that runs in the peers' own environment, where qiskit-cluster is not installed."""
