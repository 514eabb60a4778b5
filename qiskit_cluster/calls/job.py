"""The path of ``ClusterJob`` that the manual names, and that pickled jobs may refer to."""

from ..run.job import ClusterJob

__all__ = ["ClusterJob"]
