"""Check and copy what the user passes to a primitive."""
