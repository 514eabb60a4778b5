"""Run quantum circuits wider than the device."""
