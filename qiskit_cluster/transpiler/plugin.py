"""The transpiler's stage plugins named ``cluster``, for the stages ``init`` and ``scheduling``."""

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
    """The circuit must be transpiled for a ``ClusterBackend``.

    Code that expects either a ``ClusterError`` or a ``TranspilerError`` catches this.
    """


class _CheckWidth(AnalysisPass):
    """A pass that refuses a circuit wider than the backend, and says how to cut it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self._width = width

    def run(self, dag: DAGCircuit) -> None:
        """Raise an error if the circuit has more qubits than the backend."""
        needed = dag.num_qubits()
        if needed > self._width:
            raise _NeedsClusterBackend(
                f"The circuit has {needed} qubits and the backend shows {self._width}. To cut it, "
                f"transpile for qiskit_cluster.ClusterBackend(device, num_qubits={needed}), and "
                "run the result with ClusterEstimator or ClusterSampler."
            )


def _default_stage(stage: str, config: PassManagerConfig, level: int | None) -> PassManager:
    """Return Qiskit's default passes for a stage. A target without a width is refused."""
    if config.target is None or not config.target.num_qubits:
        raise _NeedsClusterBackend(
            "The cluster plugin needs to know the device's width. Transpile for "
            "ClusterBackend(device, num_qubits), or run the pass FindCuts(max_qubits)."
        )
    plugins = PassManagerStagePluginManager()
    return plugins.get_passmanager_stage(stage, "default", config, level) or PassManager()


class ClusterSchedulingPlugin(PassManagerStagePlugin):
    """The plugin that marks the cuts, which a ``ClusterBackend`` selects."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return the pass that finds cuts, if the backend is a ``ClusterBackend``.

        Any other backend's circuits already fit, so it gets Qiskit's default scheduling.
        """
        target = pass_manager_config.target
        if isinstance(target, ClusterTarget):
            return PassManager([FindCuts(target.max_qubits, cut_long_range=target.long_range)])
        return _default_stage("scheduling", pass_manager_config, optimization_level)


class ClusterInitPlugin(PassManagerStagePlugin):
    """The plugin that says what to do with a too wide circuit, before the layout stage fails."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        """Return a check of the circuit's width, followed by Qiskit's default ``init`` stage."""
        default = _default_stage("init", pass_manager_config, optimization_level)
        return PassManager([_CheckWidth(pass_manager_config.target.num_qubits)]) + default
