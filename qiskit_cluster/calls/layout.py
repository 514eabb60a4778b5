"""The device's qubit for each of a circuit's: from the option, or from the transpiler."""

from __future__ import annotations

from ..errors import InputError
from ..problem.inputs import Snapshot
from .setup import Setup


def layout_of(setup: Setup, snapshot: Snapshot) -> tuple[int, ...]:
    """Empty if the qubits are ours to choose."""
    given, size = setup.options.initial_layout, snapshot.dag.num_qubits()
    if given is None:
        return tuple(range(size)) if _is_transpiled(setup, snapshot) else ()
    device = setup.only_device("initial_layout")
    assert device.target is not None
    if len(given) != size:
        raise InputError(
            f"The initial_layout has {len(given)} qubits and the circuit has {size}. Give the "
            "device's qubit for each; those of different fragments may be the same."
        )
    if bad := [q for q in given if q >= device.target.num_qubits or (q,) in device.faults]:
        raise InputError(
            f"The initial_layout has the qubit {bad[0]}, which {device.name} lacks or has marked "
            "as out of order. Choose another."
        )
    return tuple(given)


def _is_transpiled(setup: Setup, snapshot: Snapshot) -> bool:
    """Whether it was laid out for the one device in use, as far as its gates show."""
    if not snapshot.is_laid_out or len(setup.devices) != 1:
        return False
    dag, target = snapshot.dag, setup.devices[0].target
    if target is None or target.num_qubits != dag.num_qubits():
        return False
    coupling = target.build_coupling_map()
    edges = {frozenset(edge) for edge in coupling.get_edges()} if coupling else set()
    pairs = (node.qargs for node in dag.two_qubit_ops() if node.is_standard_gate())
    return bool(edges) and all(
        frozenset(dag.find_bit(q).index for q in own) in edges for own in pairs
    )
