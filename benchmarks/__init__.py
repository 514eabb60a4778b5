"""Measurements of qiskit-cluster, alone and beside other tools. See docs/benchmarks.md."""
