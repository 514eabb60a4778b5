"""The stage plugins named ``cluster``."""

from __future__ import annotations

from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, PassManager, PassManagerConfig, TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
)

from ..errors import ClusterError
from .backend import ClusterTarget
from .passes import FindCuts


class _NeedsClusterBackend(ClusterError, TranspilerError):
    """Caught by code that expects either kind."""


class _CheckWidth(AnalysisPass):
    def __init__(self, width: int) -> None:
        super().__init__()
        self._width = width

    def run(self, dag: DAGCircuit) -> None:
        if (needed := dag.num_qubits()) > self._width:
            raise _NeedsClusterBackend(
                f"The circuit has {needed} qubits and the backend shows {self._width}. To cut it, "
                f"transpile for qiskit_cluster.ClusterBackend(device, num_qubits={needed}), and "
                "run the result with ClusterEstimator or ClusterSampler."
            )


def _default(stage: str, config: PassManagerConfig, level: int | None) -> PassManager:
    if config.target is None or not config.target.num_qubits:
        raise _NeedsClusterBackend(
            "The cluster plugin needs to know the device's width. Transpile for "
            "ClusterBackend(device, num_qubits), or run the pass FindCuts(max_qubits)."
        )
    plugins = PassManagerStagePluginManager()
    return plugins.get_passmanager_stage(stage, "default", config, level) or PassManager()


class ClusterSchedulingPlugin(PassManagerStagePlugin):
    """Marks the cuts. A ``ClusterBackend`` selects it; any other backend's circuits already fit."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        if isinstance(target := pass_manager_config.target, ClusterTarget):
            return PassManager([FindCuts(target.max_qubits, cut_long_range=target.long_range)])
        return _default("scheduling", pass_manager_config, optimization_level)


class ClusterInitPlugin(PassManagerStagePlugin):
    """Says what to do with a circuit that is too wide, before the layout stage fails on it."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        default = _default("init", pass_manager_config, optimization_level)
        return PassManager([_CheckWidth(pass_manager_config.target.num_qubits)]) + default
