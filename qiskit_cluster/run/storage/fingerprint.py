"""A digest of a circuit as the user wrote it, which owes nothing to how it is unrolled or cut.

Checkpoints are keyed by it, so it must not change. Circuits that differ in what they do never share
one. It leaves out what differs between two runs of a program: labels, generated names, UUIDs.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import (
    AnnotatedOperation,
    ClassicalRegister,
    Clbit,
    Parameter,
    ParameterExpression,
    QuantumCircuit,
    library,
)
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Clifford, Operator

from ...common.cache import digest
from ...common.progress import ticking
from ...cuts.addon import as_marks
from ...cuts.marks import marked_kind
from ...errors import InputError
from ...problem.inputs import Snapshot
from ...program.unrolling.definitions import check_depth, definition, holding, operation_of
from ...program.unrolling.size import check_size, estimate_size

_KNOWN_BY_NAME = (
    library.DiagonalGate,
    library.Initialize,
    library.MCPhaseGate,
    library.MCXGate,
    library.PermutationGate,
    library.QFTGate,
    library.StatePreparation,
    library.UnitaryGate,
)
"""Their names and parameters say all, where their definitions change with Qiskit's version."""
_PARTS_OF_CONDITIONS = ("var", "value", "op", "type", "operand", "left", "right", "target", "index")


def rounded(values: Any) -> np.ndarray:
    """To 40 bits, since the last ones differ between processors and checkpoints move."""
    parts = np.ascontiguousarray(values, dtype=complex).view(float)
    mantissas, exponents = np.frexp(np.where(abs(parts) < 1e-14, 0.0, parts))
    return np.ldexp(np.rint(mantissas * 2.0**40), exponents - 40)


def fingerprint(snapshot: Snapshot) -> str:
    dag = snapshot.dag
    nodes = list(dag.topological_op_nodes(key=lambda node: ""))
    check_size(estimate_size(nodes))
    reader = _Reader(dict(zip(snapshot.names, snapshot.values[:1].ravel(), strict=False)))
    steps = ((node, node.qargs, node.cargs) for node in nodes)
    registers = [[dag.find_bit(bit).index for bit in own] for own in dag.cregs.values()]
    return digest(reader.steps(steps, dag, 0), registers, snapshot.names)


class _Reader:
    """Args: ``values`` of the parameters, at which to take the matrix of an unbound gate."""

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values
        # The operation is kept too, so that its id is not given to another object.
        self._done: dict[int, tuple[Any, str]] = {}

    def steps(self, steps: Iterable[tuple[Any, Any, Any]], owner: Any, depth: int) -> str:
        check_depth(depth)
        index = {bit: i for bits in (owner.qubits, owner.clbits) for i, bit in enumerate(bits)}
        shape, numbers = [], []
        for source, qubits, clbits in ticking(steps):
            if source.is_standard_gate():
                what = [source.name, *(str(p) for p in source.params if _is_unbound(p))]
                numbers += [np.inf if _is_unbound(p) else complex(p) for p in source.params]
            elif source.is_control_flow():
                what = self._control_flow(operation_of(source), index, depth + 1)
            else:
                what = [self._operation(operation_of(source), depth + 1)]
            shape.append((what, [index[bit] for bit in qubits], [index[bit] for bit in clbits]))
        phase = self._parameter(owner.global_phase) if depth else ""
        return digest(len(owner.qubits), len(owner.clbits), phase, shape, rounded(numbers))

    def _circuit(self, circuit: QuantumCircuit, depth: int) -> str:
        return self.steps(((one, one.qubits, one.clbits) for one in circuit.data), circuit, depth)

    def _control_flow(self, operation: Any, index: Mapping[Any, int], depth: int) -> list[str]:
        tested = [getattr(operation, name, None) for name in ("condition", "target")]
        if operation.name == "switch_case":
            tested += [labels for labels, _ in operation.cases_specifier()]
        bodies = operation.blocks
        if operation.name == "for_loop":
            indices, variable, body = operation.params
            tested.append(repr(list(indices)))
            if isinstance(variable, Parameter):
                # Qiskit numbers the variable's name anew each time.
                named = {variable: Parameter(f"the index at depth {depth}")}
                bodies = [body.assign_parameters(named, strict=False)]
            else:
                tested.append(variable)
        blocks = [self._circuit(body, depth) for body in bodies]
        return [operation.name, *_flattened(tested, index), *blocks]

    def _operation(self, operation: Any, depth: int) -> str:
        check_depth(depth)
        if id(operation) not in self._done:
            content = self._content(operation, depth)
            self._done[id(operation)] = operation, digest(operation.num_qubits, *content)
        return self._done[id(operation)][1]

    def _content(self, operation: Any, depth: int) -> list[Any]:
        kind, params = getattr(operation, "base_class", None), getattr(operation, "params", [])
        if isinstance(operation, AnnotatedOperation):
            return [self._operation(operation.base_op, depth + 1), operation.modifiers]
        if isinstance(operation, Clifford):
            return [operation.tableau]
        if kind in _KNOWN_BY_NAME:
            return [kind.__name__, operation.name, *map(self._parameter, params)]
        if kind is library.PauliEvolutionGate and (settings := _settings(operation.synthesis)):
            given = operation.operator
            terms = [own.to_sparse_list() for own in (given if type(given) is list else [given])]
            parts = [[(p, [*map(int, q)], self._parameter(c)) for p, q, c in t] for t in terms]
            return [parts, self._parameter(operation.time), settings]
        try:
            body = as_marks(operation) or definition(operation)
        except InputError:
            # A measurement, a reset, a barrier; or something that unrolling will refuse.
            return [operation.name, *map(self._parameter, params)]
        if body is not None:
            return [getattr(marked_kind(operation), "name", ""), self._circuit(body, depth)]
        holder, matrix = holding(operation), None
        # Unrolling says what is wrong with a gate that has no matrix.
        with contextlib.suppress(Exception):
            values = [self._values[parameter.name] for parameter in holder.parameters]
            matrix = rounded(Operator(holder.assign_parameters(values)).data)
        return [type(operation).__name__, matrix, *map(self._parameter, params)]

    @staticmethod
    def _parameter(value: Any) -> str:
        if _is_unbound(value) or isinstance(value, str):
            return str(value)
        try:
            return digest(rounded(complex(value) if np.ndim(value) == 0 else value))
        except (TypeError, ValueError):
            return type(value).__name__


def _is_unbound(value: Any) -> bool:
    return isinstance(value, ParameterExpression) and bool(value.parameters)


def _settings(synthesis: Any) -> list[Any] | None:
    """All that decides what one of Qiskit's product formulas does, or ``None`` for any other."""
    given = {name.lstrip("_"): value for name, value in vars(synthesis).items()}
    if type(synthesis).__name__ not in ("LieTrotter", "SuzukiTrotter"):
        return None
    if given.get("atomic_evolution") is not None:
        return None
    return [given.get(name) for name in ("order", "reps", "preserve_order", "cx_structure")]


def _flattened(condition: Any, index: Mapping[Any, int]) -> Iterator[str]:
    """A condition's parts in prefix order, with each clbit as its number."""
    stack = [condition]
    while stack:
        part = stack.pop()
        if isinstance(part, expr.Expr):
            yield type(part).__name__
            stack += [getattr(part, name) for name in _PARTS_OF_CONDITIONS if hasattr(part, name)]
        elif isinstance(part, ClassicalRegister | list | tuple):
            yield f"{len(part)} parts"
            stack += list(part)
        else:
            yield f"clbit {index.get(part)}" if isinstance(part, Clbit) else str(part)
