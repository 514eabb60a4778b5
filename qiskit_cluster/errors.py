"""The errors that a user can cause or must handle."""


class ClusterError(Exception):
    """Base of every error that a user can cause or must handle."""


class InputError(ClusterError, ValueError):
    """An argument, option or file cannot be used. Nothing was submitted."""


class PlanError(InputError):
    """No plan fits the limits at a workable cost."""


class CancelledError(ClusterError):
    """The run was cancelled before it had a result."""
