"""Rewrite the multi-controlled gates of an unrolled circuit that lie across several sides."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from qiskit.circuit import ControlledGate, QuantumCircuit
from qiskit.circuit.library import UGate

from ...cuts.controlled import split
from ...cuts.instructions import split_controls
from ...errors import InputError
from .definitions import as_circuit, is_from_qiskit, nested_operations, suppress_with_panics
from .modifiers import NeedsValues, agree, targets_of
from .unroll import Controlled, Step, Unrolled, flattened, steps_of

Sides = tuple[tuple[Hashable, ...], ...]
"""For each multi-controlled gate, the side of each of its qubits. Each side has one spare qubit."""


def with_split_gates(circuit: Unrolled, sides: Sides) -> Unrolled:
    """Rewrite each multi-controlled gate that spans several sides, with only phases between them.

    Args:
        circuit: The unrolled circuit.
        sides: For each gate in ``circuit.controlled``, the side of each of its qubits.

    Returns:
        An equal circuit that ends in the sides' spare qubits. Its ``controlled`` lists only the
        gates that were split.
    """
    steps: list[Step] = []
    spare_of: dict[Hashable, int] = {}
    split_gates: list[Controlled] = []
    # The position in the given steps up to which they have been copied or replaced.
    position = 0
    phase = circuit.global_phase
    for gate, qubit_sides in zip(circuit.controlled, sides, strict=True):
        distinct_sides = list(dict.fromkeys(qubit_sides))
        if len(distinct_sides) == 1:
            continue
        body = _split(gate, [distinct_sides.index(side) for side in qubit_sides])
        if body is None:
            continue
        spares = [
            spare_of.setdefault(side, circuit.num_qubits + len(spare_of)) for side in distinct_sides
        ]
        steps += circuit.steps[position : gate.steps.start]
        position = gate.steps.stop
        phase = phase - gate.phase
        first_step = len(steps)
        for step in steps_of(body, (*gate.qubits, *spares)):
            # One mark for the whole gate, with a number that no other has.
            mark = step.mark and step.mark._replace(number=~len(split_gates), by_hand=gate.by_hand)
            steps.append(step._replace(mark=mark))
        split_gates.append(gate._replace(steps=range(first_step, len(steps))))
    steps += circuit.steps[position:]
    return circuit._replace(
        steps=steps,
        global_phase=phase,
        num_qubits=circuit.num_qubits + len(spare_of),
        controlled=tuple(split_gates),
        num_spare=len(spare_of),
    )


def _split(gate: Controlled, sides: Sequence[int]) -> QuantumCircuit | None:
    """Split one gate, or return ``None`` if it is not certain what it does to its target.

    Such a gate is refused instead if the user marked it.
    """
    operation = gate.operation
    states_and_base = split_controls(operation)
    assert states_and_base is not None
    states, base = states_and_base
    try:
        if isinstance(operation, ControlledGate):
            target, is_sure = targets_of(operation)
        else:
            target, is_sure = as_circuit(base), True
        if is_sure and _is_controlled_base(operation, states, base):
            return split(flattened(target), states, sides)
    except (InputError, NeedsValues):
        pass
    if gate.by_hand:
        raise InputError(
            f"The marked gate {operation.name!r} cannot be cut as a whole, since it is not certain "
            "what it does to its target. Bind its parameters before controlling it, or leave it "
            "unmarked."
        )
    return None


def _is_controlled_base(operation: Any, states: Sequence[int], base: Any) -> bool:
    """Return whether a gate is just its base gate with controls.

    One that was built by hand need not be, and Qiskit's ``cu`` has a phase that its base lacks.
    """
    controlled_gates = [
        inner for inner in nested_operations(operation) if isinstance(inner, ControlledGate)
    ]
    if isinstance(base, UGate) and any(len(gate.params) != 3 for gate in controlled_gates):
        return False
    if all(map(is_from_qiskit, controlled_gates)):
        return True
    state = sum(bit << place for place, bit in enumerate(states))
    with suppress_with_panics(Exception):
        rebuilt = base.control(len(states), ctrl_state=state, annotated=False)
        return bool(rebuilt == operation) or agree(as_circuit(rebuilt), as_circuit(operation))
    return False
