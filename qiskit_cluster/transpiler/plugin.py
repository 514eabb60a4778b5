"""The stage plugin ``cluster``, selected by ``ClusterBackend`` or as ``scheduling_method``."""

from __future__ import annotations

from typing import Any

from qiskit.transpiler import PassManager, PassManagerConfig
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

from ..errors import InputError
from .backend import ClusterTarget
from .passes import FindCuts


class ClusterPlugin(PassManagerStagePlugin):
    """Marks the cuts that a circuit needs for the device behind a ``ClusterBackend``."""

    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: Any = None
    ) -> PassManager:
        target = pass_manager_config.target
        if isinstance(target, ClusterTarget):
            return PassManager([FindCuts(target.max_qubits)])
        if target is None or not target.num_qubits:
            raise InputError(
                "The cluster plugin needs to know the device's width. Transpile for "
                "ClusterBackend(device, num_qubits), or run the pass FindCuts(max_qubits)."
            )
        return PassManager()
