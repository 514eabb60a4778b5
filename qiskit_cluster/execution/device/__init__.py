"""Fragments as jobs, on Runtime or any Sampler."""
