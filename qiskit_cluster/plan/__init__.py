"""The data of a plan and its fragments. The search for one is in ``planning``."""
