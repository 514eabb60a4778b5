"""Turn fragments into circuits for a device, and pack their rows into jobs."""
