"""Correlation functions of clustered Hamiltonians, by Theorem 3 of the paper.

A *party* is a set of qubits that runs on the device together. A Hamiltonian is clustered if only
weak terms join its parties. Its evolution is written as a product formula, in which the gates for
those terms are cut.
"""

from .correlate import correlation

__all__ = ["correlation"]
