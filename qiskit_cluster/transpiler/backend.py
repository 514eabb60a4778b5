"""A wide virtual backend over a small device."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import BoxOp, ForLoopOp, IfElseOp, Instruction, SwitchCaseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from ..backends.targets import bounded_target
from ..backends.virtual import VirtualBackend
from ..common.checks import check_count, check_max_qubits
from ..cuts.marks import KINDS
from ..errors import InputError

PLUGIN = "cluster"


class ClusterTarget(Target):
    """All-to-all, with the standard gates and the marks. It informs the plugin.

    Attributes:
        long_range: The device, if the gates that it would have to route are to be cut too.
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
    """Makes a small device look wide to ``transpile`` and the preset pass managers.

    Transpiling for it marks the cuts and leaves the rest to the primitives, which take it as their
    ``mode`` and transpile each fragment for the device.

    Args:
        device: The backend that runs the fragments.
        num_qubits: The width to show.
        max_qubits: The width of the widest fragment; by default the device's.
        cut_long_range: Also mark the gates that the device would have to route, where that pays.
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
        self.max_qubits = fragment_width(max_qubits, [device])
        self.device = device
        target = ClusterTarget(num_qubits=int(num_qubits))
        target.max_qubits = self.max_qubits
        target.long_range = device.target if cut_long_range else None
        for name, gate in get_standard_gate_name_mapping().items():
            if gate.num_qubits <= min(num_qubits, 2):
                target.add_instruction(gate, name=name)
        by_class = {"if_else": IfElseOp, "switch_case": SwitchCaseOp, "for_loop": ForLoopOp}
        by_class |= {"box": BoxOp, **{kind.name: Instruction for kind in KINDS}}
        for name, kind in by_class.items():
            target.add_instruction(kind, name=name)
        super().__init__(f"cluster({device.name})", target)

    def get_scheduling_stage_plugin(self) -> str:
        """Name the plugin for the last stage, where no optimisation can absorb its marks."""
        return PLUGIN


def fragment_width(max_qubits: int | None, backends: list[BackendV2]) -> int:
    """The given width, checked against the widest device, or else that device's."""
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
