"""Everything that is stored: checkpoints in every format, and their in-memory stand-in."""
