"""Run quantum circuits wider than the device.

The names below, ``qiskit_cluster.hamiltonian.correlation`` and
``qiskit_cluster.ansatz.clustered_ansatz`` are the public interface. All else may change.
"""

from .cut_plan import CutPlan
from .cuts.instructions import CutGate, CutWire
from .errors import ClusterError
from .estimator import ClusterEstimator
from .options import ClusterOptions
from .sampler import ClusterSampler
from .transpiler.backend import ClusterBackend
from .transpiler.passes import FindCuts

__all__ = [
    "ClusterBackend",
    "ClusterError",
    "ClusterEstimator",
    "ClusterOptions",
    "ClusterSampler",
    "CutGate",
    "CutPlan",
    "CutWire",
    "FindCuts",
]
