"""Correlation functions of clustered Hamiltonians: Theorem 3 of the paper."""

from .correlate import correlation

__all__ = ["correlation"]
