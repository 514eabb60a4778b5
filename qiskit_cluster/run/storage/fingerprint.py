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
from ...problem.problem import Snapshot
from ...program.unrolling.definitions import as_circuit, check_depth, definition, operation_of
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
    """Round numbers to 40 bits, since the last ones differ between processors and files move."""
    parts = np.ascontiguousarray(values, dtype=complex).view(float)
    mantissas, exponents = np.frexp(np.where(abs(parts) < 1e-14, 0.0, parts))
    return np.ldexp(np.rint(mantissas * 2.0**40), exponents - 40)


def fingerprint(snapshot: Snapshot) -> str:
    """Return the digest of a circuit, its registers and the names of its parameters."""
    dag = snapshot.dag
    nodes = list(dag.topological_op_nodes(key=lambda node: ""))
    check_size(estimate_size(nodes))
    reader = _Reader(dict(zip(snapshot.names, snapshot.values[:1].ravel(), strict=False)))
    steps = ((node, node.qargs, node.cargs) for node in nodes)
    registers = [[dag.find_bit(bit).index for bit in register] for register in dag.cregs.values()]
    return digest(reader.steps(steps, dag, 0), registers, snapshot.names)


class _Reader:
    """Digests instructions.

    Args:
        values: The values of the parameters, at which to take the matrix of an unbound gate.
    """

    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values
        # The operation is kept too, so that its id is not given to another object.
        self._done: dict[int, tuple[Any, str]] = {}

    def steps(self, steps: Iterable[tuple[Any, Any, Any]], owner: Any, depth: int) -> str:
        """Digest the instructions of a circuit or a DAG, each with its qubits and clbits."""
        check_depth(depth)
        index = {bit: i for bits in (owner.qubits, owner.clbits) for i, bit in enumerate(bits)}
        shape, numbers = [], []
        for source, qubits, clbits in ticking(steps):
            if source.is_standard_gate():
                parts = [source.name, *(str(p) for p in source.params if _is_unbound(p))]
                numbers += [np.inf if _is_unbound(p) else complex(p) for p in source.params]
            elif source.is_control_flow():
                parts = self._control_flow(operation_of(source), index, depth + 1)
            else:
                parts = [self._operation(operation_of(source), depth + 1)]
            shape.append((parts, [index[bit] for bit in qubits], [index[bit] for bit in clbits]))
        phase = self._parameter(owner.global_phase) if depth else ""
        return digest(len(owner.qubits), len(owner.clbits), phase, shape, rounded(numbers))

    def _circuit(self, circuit: QuantumCircuit, depth: int) -> str:
        steps = ((step, step.qubits, step.clbits) for step in circuit.data)
        return self.steps(steps, circuit, depth)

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
            operator = operation.operator
            parts = [
                [
                    (letters, [*map(int, qubits)], self._parameter(coefficient))
                    for letters, qubits, coefficient in summand.to_sparse_list()
                ]
                for summand in (operator if type(operator) is list else [operator])
            ]
            return [parts, self._parameter(operation.time), settings]
        try:
            body = as_marks(operation) or definition(operation)
        except InputError:
            # This is a measurement, a reset or a barrier, or something that unrolling will refuse.
            return [operation.name, *map(self._parameter, params)]
        if body is not None:
            return [getattr(marked_kind(operation), "name", ""), self._circuit(body, depth)]
        holder, matrix = as_circuit(operation), None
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
    """Return all that decides what one of Qiskit's product formulas does, or else ``None``."""
    attributes = {name.lstrip("_"): value for name, value in vars(synthesis).items()}
    if type(synthesis).__name__ not in ("LieTrotter", "SuzukiTrotter"):
        return None
    if attributes.get("atomic_evolution") is not None:
        return None
    return [attributes.get(name) for name in ("order", "reps", "preserve_order", "cx_structure")]


def _flattened(condition: Any, index: Mapping[Any, int]) -> Iterator[str]:
    """Yield a condition's parts in prefix order, with each clbit as its number."""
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
