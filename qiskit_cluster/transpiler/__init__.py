"""The cut-finding passes, the stage plugin, and the wide virtual backend."""
