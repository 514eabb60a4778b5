"""A fragment as one parameterised circuit, in which every setting and basis is a row of values."""

from __future__ import annotations

import contextlib
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.circuit import ClassicalRegister, Gate, Parameter, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import CXGate, CZGate, ECRGate, UnitaryGate
from qiskit.synthesis import OneQubitEulerDecomposer

from ..backends.aer import job_order
from ..backends.job_limits import Dressed, JobLimits
from ..backends.jobs import REGISTER
from ..backends.targets import MIDWAY_MEASURE, places
from ..backends.tariff import Tariff
from ..batch import Request, columns
from ..common.arrays import ComplexArray, FloatArray, IntArray, distinct_rows
from ..common.cache import Cache
from ..common.gates import NEGLIGIBLE_ANGLE, exchanged
from ..common.letters import ROTATIONS, X, Y, Z
from ..cuts.ports import measuring_ports
from ..plan.fragment import Fragment
from ..program.ops import Measure, Op, PortOp, Read, Reset, Rotation, Unitary
from ..program.unrolling.conditions import as_condition
from .clifford import exact_quarter_turns
from .folding import folded, noise_factor

_MEASUREMENTS = ("measure", MIDWAY_MEASURE)
_EULER = OneQubitEulerDecomposer("U")
_NATIVE = [(gate, gate.to_matrix()) for gate in (CXGate(), CZGate(), ECRGate())]


@dataclass
class Blueprint:
    """A fragment's circuit before transpiling, with every port that can measure measuring.

    Parameter ``i`` is named ``p{i}``. Parameter 0 is always bound to 0.

    Attributes:
        slots: The parameter of each slot.
        switches: The operations whose gate depends on the row, with their first parameters.
        clbits: The clbit of each of a tally's columns, or -1.
        optional: The clbit of each port that measures in mid-circuit in only some rows.
    """

    fragment: Fragment
    circuit: QuantumCircuit = field(init=False)
    slots: dict[int, int] = field(default_factory=dict)
    switches: list[tuple[PortOp | Read, int]] = field(default_factory=list)
    optional: dict[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fragment = self.fragment
        self.parameters = [Parameter("p0")]
        self.clbits = np.full(len(fragment.ports) + len(fragment.sites), -1)
        self._num_clbits = 1 + max(
            (op.bit for op in fragment.ops if isinstance(op, Measure)), default=-1
        )
        size = self._num_clbits + sum(map(self._measures, fragment.ops))
        self.circuit = QuantumCircuit(
            QuantumRegister(fragment.width, "q"), ClassicalRegister(size, REGISTER), name="fragment"
        )
        self._final: list[tuple[int, int]] = []
        for position, op in enumerate(fragment.ops):
            with contextlib.ExitStack() as scope:
                if op.condition:
                    scope.enter_context(
                        self.circuit.if_test(as_condition(op.condition, self.circuit))
                    )
                self._add(op, position in fragment.last_uses)
        for qubit, clbit in self._final:
            self.circuit.measure(qubit, clbit)

    def with_idle_parameter(self) -> QuantumCircuit:
        """The circuit with a gate that does nothing. A PUB needs a parameter to repeat a row."""
        circuit = self.circuit.copy_empty_like()
        circuit.rx(self.parameters[0], 0)
        return circuit.compose(self.circuit)

    def _measures(self, op: Op) -> bool:
        if not isinstance(op, PortOp):
            return isinstance(op, Read)
        return op.port in self.fragment.tails or self.fragment.ports[op.port].ever_measures

    def _new(self, count: int) -> list[Parameter]:
        self.parameters += [Parameter(f"p{len(self.parameters) + i}") for i in range(count)]
        return self.parameters[-count:]

    def _add(self, op: Op, is_last: bool) -> None:
        circuit, qubit = self.circuit, op.wires[0]
        if isinstance(op, Unitary):
            circuit.append(*_as_gate(op))
        elif isinstance(op, Rotation):
            if op.slot not in self.slots:
                self.slots[op.slot] = len(self.parameters)
                self._new(1)
            gates = {X: circuit.rx, Y: circuit.ry, Z: circuit.rz}
            gate = circuit.rzz if len(op.wires) == 2 else gates[op.axis]
            gate(self.parameters[self.slots[op.slot]], *op.wires)
        elif isinstance(op, Reset):
            circuit.reset(qubit)
        elif isinstance(op, Measure):
            circuit.measure(qubit, op.bit)
            self.clbits[columns(self.fragment, op)] = op.bit
        elif isinstance(op, PortOp | Read):
            self._add_switch(op)
            if self._measures(op):
                self._add_measurement(op, is_last)

    def _add_switch(self, op: PortOp | Read) -> None:
        circuit, qubit = self.circuit, op.wires[0]
        if isinstance(op, Read) and len(bases := set(self.fragment.bases[:, op.site])) == 1:
            circuit.append(UnitaryGate(ROTATIONS[bases.pop()]), [qubit])
            return
        self.switches.append((op, len(self.parameters)))
        if not self.fragment.is_midway(op):
            circuit.u(*self._new(3), qubit)
            return
        angle, spare_angle = self._new(2)
        circuit.rz(angle, qubit)
        if isinstance(op, PortOp) and self.fragment.ports[op.port].kind.has_spare:
            circuit.cp(spare_angle, *op.wires)
        elif len(op.wires) == 2:
            # A spare qubit in 0 takes a copy; one in + is left alone by the CX.
            circuit.ry(spare_angle, op.wires[1])
            circuit.cx(*op.wires)

    def _add_measurement(self, op: PortOp | Read, is_last: bool) -> None:
        qubit, clbit = op.wires[-1], self._num_clbits
        self._num_clbits += 1
        self.clbits[columns(self.fragment, op)] = clbit
        if isinstance(op, PortOp) and len(op.wires) == 1 and self.fragment.is_midway(op):
            # The barriers keep the transpiler from relying on a measurement that may be removed.
            self.optional[op.port] = clbit
            self.circuit.barrier(qubit)
            self.circuit.measure(qubit, clbit)
            self.circuit.barrier(qubit)
        elif is_last or len(op.wires) == 2:
            self._final.append((qubit, clbit))
        else:
            self.circuit.measure(qubit, clbit)


def _as_gate(op: Unitary) -> tuple[Gate, tuple[int, ...]]:
    """A device's own gate is sent as it is. Synthesis would wrap it in needless one-qubit gates."""
    for gate, matrix in _NATIVE if len(op.wires) == 2 else ():
        for own, wires in ((matrix, op.wires), (exchanged(matrix), op.wires[::-1])):
            if abs(op.matrix - own).max() < 1e-14:
                return gate, wires
    return UnitaryGate(op.matrix, check_input=False), op.wires


def _euler_angles(gate: ComplexArray) -> tuple[float, float, float]:
    """Return the angles of a ``u`` gate. Those of a Clifford gate are multiples of pi / 2.

    Where theta is 0 or pi, only the sum or the difference of the other two matters, and Qiskit
    would give half of it to each.
    """
    theta, phi, lam = _EULER.angles(gate)
    if abs(math.sin(theta)) < NEGLIGIBLE_ANGLE:
        return theta, phi + math.cos(theta) * lam, 0.0
    return theta, phi, lam


class Template:
    """A blueprint transpiled for a device."""

    def __init__(self, blueprint: Blueprint, circuit: QuantumCircuit) -> None:
        self.blueprint, self.circuit = blueprint, circuit
        self._order = [int(parameter.name[1:]) for parameter in circuit.parameters]
        self._forms: Cache[QuantumCircuit] = Cache(256)
        self._orders: Cache[tuple[bool, int]] = Cache(4096)
        measured = {
            circuit.find_bit(step.clbits[0]).index: (
                step.name == MIDWAY_MEASURE,
                circuit.find_bit(step.qubits[0]).index,
            )
            for step in circuit.data
            if step.name in _MEASUREMENTS
        }
        self.readouts = [measured.get(clbit) for clbit in blueprint.clbits.tolist()]
        """For each of a tally's columns that is measured: whether by the device's own mid-circuit
        measurement, which has errors of its own, and on which qubit."""
        self._figures: Cache[Any] = Cache(8)

    @cached_property
    def places(self) -> set[tuple[int, ...]]:
        """The device's qubits and pairs that it uses."""
        return places(self.circuit)

    @cached_property
    def by_factor(self) -> list[Template]:
        """One for each of the fragment's noise factors."""
        return [
            self if factor == 1 else Template(self.blueprint, folded(self.circuit, factor))
            for factor in self.blueprint.fragment.noise_factors
        ]

    @cached_property
    def noise_factors(self) -> list[float]:
        return [noise_factor(own.circuit, self.circuit) for own in self.by_factor]

    @cached_property
    def as_qpy(self) -> bytes:
        """In the oldest format that Qiskit writes, so that an older Qiskit can read it too."""
        stream = io.BytesIO()
        qpy.dump(self.circuit, stream, version=qpy.QPY_COMPATIBILITY_VERSION)
        return stream.getvalue()

    def seconds(self, tariff: Tariff) -> float:
        """Of one shot."""
        return tariff.rep_delay + self._figures.fetch("length", lambda: tariff.length(self.circuit))

    def dressed(self, limits: JobLimits) -> Dressed:
        return self._figures.fetch(limits.dressing, lambda: limits.dressed(self.circuit))

    def values(self, request: Request) -> FloatArray:
        """Axes (row, parameter of the transpiled circuit)."""
        blueprint = self.blueprint
        values = np.zeros((len(request.shots), len(blueprint.parameters)))
        values[:, list(blueprint.slots.values())] = request.angles[list(blueprint.slots)]
        for op, first in blueprint.switches:
            switch = request.switch(op)
            if isinstance(op, PortOp) and request.fragment.is_midway(op):
                kind = request.fragment.ports[op.port].kind
                if kind.has_spare:
                    values[:, first : first + 2] = kind.angles[switch.options]
                else:
                    values[:, first] = kind.angles[switch.options]
                    values[:, first + 1] = np.where(switch.measures, 0, np.pi / 2)
            else:
                angles = np.array([_euler_angles(gate) for gate in switch.gates])
                values[:, first : first + 3] = angles[switch.options]
        return exact_quarter_turns(values[:, self._order])

    def forms(self, request: Request) -> Iterator[tuple[Template, tuple[int, ...], IntArray]]:
        """Each folded template and set of clbits left unmeasured that some rows need, and those."""
        optional, fragment = self.blueprint.optional, request.fragment
        skipped = ~measuring_ports(fragment.ports, request.settings)[:, list(optional)]
        clbits, folds = np.array(list(optional.values())), fragment.folds[request.bases]
        for number, template in enumerate(self.by_factor):
            own = np.flatnonzero(folds == number)
            first, inverse = distinct_rows(skipped[own])
            groups = np.split(
                own[np.argsort(inverse, kind="stable")], np.bincount(inverse).cumsum()
            )
            for row, rows in zip(own[first], groups, strict=False):
                yield template, tuple(clbits[skipped[row]].tolist()), rows

    def job_order(self, unmeasured: tuple[int, ...]) -> tuple[bool, int]:
        """Return the key by which a form is placed among the others of its job."""
        return self._orders.fetch(unmeasured, lambda: job_order(self.form(unmeasured)))

    def form(self, unmeasured: tuple[int, ...]) -> QuantumCircuit:
        """The circuit without its barriers, and without the measurements into some clbits."""

        def derive() -> QuantumCircuit:
            dropped = {self.circuit.clbits[clbit] for clbit in unmeasured}
            form = self.circuit.copy()
            for position, step in reversed(list(enumerate(self.circuit.data))):
                if step.name == "barrier" or (
                    step.name in _MEASUREMENTS and step.clbits[0] in dropped
                ):
                    del form.data[position]
            return form

        return self._forms.fetch(unmeasured, derive)
