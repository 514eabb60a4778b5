"""Decide how many shots each circuit gets in each round."""
