"""``ClusterBackend``: a wide virtual backend over a small device."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import BoxOp, ForLoopOp, IfElseOp, Instruction, SwitchCaseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..backends.targets import VirtualBackend, bounded_target
from ..common.checks import check_count, check_max_qubits
from ..cuts.marks import KINDS
from ..errors import InputError

PLUGIN = "cluster"
"""The name of the stage plugins among the package's entry points."""


class ClusterTarget(Target):
    """An all-to-all target with the standard gates and the marks, which informs the plugin.

    Attributes:
        max_qubits: The width of the widest fragment.
        long_range: The device's target, if the gates that the device would have to route are to be
            cut too, and otherwise ``None``.
    """

    max_qubits: int
    long_range: Target | None = None

    def __getstate__(self) -> Any:
        return super().__getstate__(), self.max_qubits, self.long_range

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self.max_qubits = state[1]
        self.long_range = state[2] if len(state) > 2 else None


class ClusterBackend(VirtualBackend):
    """A backend that makes a small device look wide to ``transpile`` and the preset pass managers.

    Transpiling for it marks the cuts and leaves the rest to the primitives, which take it as their
    ``mode`` and transpile each fragment for the device. It runs nothing itself.

    Args:
        device: The backend that runs the fragments.
        num_qubits: The number of qubits that this backend shows.
        max_qubits: The width of the widest fragment. By default it is the device's.
        cut_long_range: Whether also to mark the gates that the device would have to route, where
            that should lower the error.

    Raises:
        ClusterError: If ``device`` is not a ``BackendV2`` or is itself a ``ClusterBackend``, if a
            width is not a whole number above 0, or if ``max_qubits`` is more than the device has.

    Example:
        >>> from qiskit import QuantumCircuit, transpile
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> from qiskit_cluster import ClusterBackend
        >>> backend = ClusterBackend(GenericBackendV2(3, seed=1), num_qubits=6)
        >>> circuit = QuantumCircuit(6)
        >>> _ = circuit.cx(range(5), range(1, 6))
        >>> transpile(circuit, backend).count_ops()["cut_gate"]
        1
    """

    def __init__(
        self,
        device: BackendV2,
        num_qubits: int,
        *,
        max_qubits: int | None = None,
        cut_long_range: bool = False,
    ) -> None:
        if not isinstance(device, BackendV2) or isinstance(device, ClusterBackend):
            raise InputError(f"ClusterBackend takes a device's backend first, not {device!r}.")
        check_count("num_qubits", num_qubits)
        self.max_qubits = resolve_max_qubits(max_qubits, [device])
        self.device = device
        target = ClusterTarget(num_qubits=int(num_qubits))
        target.max_qubits = self.max_qubits
        target.long_range = device.target if cut_long_range else None
        for name, gate in get_standard_gate_name_mapping().items():
            if gate.num_qubits <= min(num_qubits, 2):
                target.add_instruction(gate, name=name)
        classes = {"if_else": IfElseOp, "switch_case": SwitchCaseOp, "for_loop": ForLoopOp}
        classes |= {"box": BoxOp, **{kind.name: Instruction for kind in KINDS}}
        for name, operation_class in classes.items():
            target.add_instruction(operation_class, name=name)
        super().__init__(f"cluster({device.name})", target)

    def get_scheduling_stage_plugin(self) -> str:
        """Select the plugin that marks the cuts, for the transpiler's scheduling stage.

        That stage is the last, so no optimisation can absorb the marks.

        Returns:
            The plugin's name, ``"cluster"``.
        """
        return PLUGIN


def resolve_max_qubits(max_qubits: int | None, backends: list[BackendV2]) -> int:
    """Return the width that fragments may have: ``max_qubits``, or else the widest backend's.

    Raises:
        InputError: If ``max_qubits`` is not a whole number above 0, or no backend is that wide.
    """
    width, name = max((bounded_target(backend).num_qubits, backend.name) for backend in backends)
    if max_qubits is None:
        return width
    check_max_qubits(max_qubits)
    if max_qubits > width:
        raise InputError(
            f"max_qubits is {max_qubits}, but {name} has only {width} qubits. "
            "Lower it, or leave it out to use them all."
        )
    return int(max_qubits)
