"""The built-in noiseless simulator."""
