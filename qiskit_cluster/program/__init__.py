"""A circuit as typed operations, and observables as terms."""
