"""Circuits that people bring to circuit cutting, against independent references."""
