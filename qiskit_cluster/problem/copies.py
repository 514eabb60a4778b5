"""Copy a circuit so that nothing done to the original reaches the copy.

Qiskit's deep copy repeats a definition for each use of it, which can take exponential time, and it
shares a gate's other attributes, such as the operator of an evolution.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    ControlFlowOp,
    Operation,
    QuantumCircuit,
)
from qiskit.circuit.annotated_operation import Modifier
from qiskit.quantum_info import SparseObservable
from qiskit.quantum_info.operators.base_operator import BaseOperator
from qiskit.quantum_info.states.quantum_state import QuantumState
from qiskit.synthesis import EvolutionSynthesis

from ..common import limits

_DATA = (np.ndarray, BaseOperator, QuantumState, SparseObservable)
_HOLDERS = (Operation, Modifier, EvolutionSynthesis)


def detached(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return an equal circuit that shares no operation which can be changed."""
    return _Copier().copy(circuit, 0)


def _is_fixed(instruction: CircuitInstruction) -> bool:
    """Return whether a circuit holds an instruction by value, or it has nothing to change."""
    if instruction.is_standard_gate():
        return True
    operation = instruction.operation
    return isinstance(operation, Barrier) or not getattr(operation, "mutable", True)


class _Copier:
    """Copies each object once, however often it is used."""

    def __init__(self) -> None:
        # The original is kept too, so that its id is not given to another object.
        self._done: dict[int, tuple[Any, Any]] = {}

    def copy(self, value: Any, depth: int) -> Any:
        """Return a copy. Objects of unknown kinds are shared, as is what lies too deep to run."""
        kinds = (QuantumCircuit, list, dict, *_DATA, *_HOLDERS)
        if isinstance(value, float | complex) or not isinstance(value, kinds):
            return value
        if depth > 2 * limits.NESTING + 4 or not getattr(value, "mutable", True):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, value
            self._done[id(value)] = value, self._fresh(value, depth + 1)
        return self._done[id(value)][1]

    def _fresh(self, value: Any, depth: int) -> Any:
        if isinstance(value, _DATA):
            return copy.deepcopy(value)
        if isinstance(value, list):
            return [self.copy(item, depth) for item in value]
        if isinstance(value, dict):
            fresh = copy.copy(value)
            fresh.update({key: self.copy(item, depth) for key, item in value.items()})
            return fresh
        if isinstance(value, ControlFlowOp):
            return value.replace_blocks([self.copy(block, depth) for block in value.blocks])
        if isinstance(value, QuantumCircuit):
            if all(map(_is_fixed, value.data)):
                return value.copy()
            fresh = value.copy_empty_like()
            for item in value.data:
                if not _is_fixed(item):
                    item = item.replace(operation=self.copy(item.operation, depth))
                fresh._append(item)
            return fresh
        if not hasattr(value, "__dict__") or getattr(value, "__slots__", None):
            return copy.copy(value)
        # copy.copy would make a gate that was read from OpenQASM build its definition.
        fresh = object.__new__(type(value))
        for name, item in vars(value).items():
            vars(fresh)[name] = self.copy(item, depth)
        return fresh
