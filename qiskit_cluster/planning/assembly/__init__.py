"""From marked cuts to fragments."""
