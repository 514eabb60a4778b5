"""Rewrite the multi-controlled gates of an unrolled circuit that lie across several sides."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from qiskit.circuit import ControlledGate, QuantumCircuit
from qiskit.circuit.library import UGate

from ...cuts.controlled import split
from ...cuts.instructions import controls_of
from ...errors import InputError
from .definitions import attempt, holding, is_from_qiskit, parts
from .modifiers import NeedsValues, agree, targets_of
from .unroll import Controlled, Step, Unrolled, flattened, steps_of

Sides = tuple[tuple[Hashable, ...], ...]
"""For each multi-controlled gate, the side of each of its qubits. Each side has one spare qubit."""


def with_split_gates(circuit: Unrolled, sides: Sides) -> Unrolled:
    """An equal circuit, whose ``controlled`` are the gates that were split."""
    steps: list[Step] = []
    spares: dict[Hashable, int] = {}
    done: list[Controlled] = []
    position, phase = 0, circuit.global_phase
    for gate, own in zip(circuit.controlled, sides, strict=True):
        names = list(dict.fromkeys(own))
        if len(names) == 1 or (body := _split(gate, [*map(names.index, own)])) is None:
            continue
        extra = [spares.setdefault(name, circuit.num_qubits + len(spares)) for name in names]
        steps += circuit.steps[position : gate.steps.start]
        first, position, phase = len(steps), gate.steps.stop, phase - gate.phase
        for step in steps_of(body, (*gate.qubits, *extra)):
            # One mark for the whole gate, with a number that no other has.
            mark = step.mark and step.mark._replace(number=~len(done), by_hand=gate.by_hand)
            steps.append(step._replace(mark=mark))
        done.append(gate._replace(steps=range(first, len(steps))))
    steps += circuit.steps[position:]
    size = circuit.num_qubits + len(spares)
    return Unrolled(
        steps, phase, size, circuit.notes, tuple(done), len(spares), circuit.keeps_swaps
    )


def _split(gate: Controlled, sides: Sequence[int]) -> QuantumCircuit | None:
    """``None`` where it is not certain what the gate does to its target."""
    operation, found = gate.operation, controls_of(gate.operation)
    assert found is not None
    states, base = found
    try:
        if isinstance(operation, ControlledGate):
            target, is_sure = targets_of(operation)
        else:
            target, is_sure = holding(base), True
        if is_sure and _is_its_base(operation, states, base):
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


def _is_its_base(operation: Any, states: Sequence[int], base: Any) -> bool:
    """Whether a gate is just its base gate with controls.

    One that was built by hand need not be, and Qiskit's ``cu`` has a phase that its base lacks.
    """
    inside = [own for own in parts(operation) if isinstance(own, ControlledGate)]
    if isinstance(base, UGate) and any(len(own.params) != 3 for own in inside):
        return False
    if all(map(is_from_qiskit, inside)):
        return True
    state = sum(bit << place for place, bit in enumerate(states))
    with attempt(Exception):
        rebuilt = base.control(len(states), ctrl_state=state, annotated=False)
        return bool(rebuilt == operation) or agree(holding(rebuilt), holding(operation))
    return False
