"""Where each fragment of a call runs: its device, and its template on that device's qubits."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.circuit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..backends.backend import Device
from ..common.arrays import IntArray
from ..common.cache import Cache, digest
from ..common.graphs import components
from ..common.progress import stage, ticking
from ..errors import InputError
from ..plan.fragment import Fragment
from ..program.ops import Measure, Reset
from ..run.call import Call
from ..run.route import calibrating_fragment
from ..run.storage import format_1
from ..run.storage.journal import Checkpoint
from .compiler import Compiler, Scattered
from .templates import Blueprint, Template


@dataclass
class DeviceCaches:
    """What a primitive keeps from call to call."""

    compilers: Cache[Compiler] = field(default_factory=lambda: Cache(16))
    templates: Cache[Template] = field(default_factory=lambda: Cache(1024))
    handles: Cache[Any] = field(default_factory=lambda: Cache(4096))


class Placement:
    """Places fragments. A call that is resumed finds them where they first were.

    Attributes:
        first: Each fragment's device and template, as the call began with them.
        now: The same, away from the qubits that have gone bad since.
    """

    def __init__(
        self, call: Call, devices: Sequence[Device], max_qubits: int, caches: DeviceCaches
    ) -> None:
        self._call, self._devices, self._max_qubits = call, devices, max_qubits
        self._caches = caches
        self.first: dict[Fragment, tuple[int, Template]] = {}
        self.now: dict[Fragment, tuple[int, Template]] = {}
        self._loads = [0.0] * len(devices)
        self._calibrated: list[tuple[Fragment, Fragment]] = []

    def place(self, fragments: Sequence[Fragment], loads: Sequence[float]) -> None:
        """Give each fragment the least busy device that it fits, and transpile it."""
        pending = sorted(zip(fragments, loads, strict=True), key=lambda x: (-x[0].width, -x[1]))
        pending = [pair for pair in pending if pair[0] not in self.first and pair[0].num_rows]
        with stage("transpiling", "fragment", len(pending)) as progress:
            for fragment, load in ticking(pending):
                if fragment not in self.first:
                    chosen = min(able_devices(self._devices, fragment), key=self._loads.__getitem__)
                    self._loads[chosen] += load
                    self._put(fragment, chosen)
                progress.done += 1

    def calibrator(
        self, fragments: Sequence[Fragment]
    ) -> tuple[list[Fragment], list[tuple[int, IntArray]]]:
        """As :meth:`~qiskit_cluster.run.route.Route.calibrator`."""
        groups: list[tuple[int, list[tuple[bool, int]]]] = []
        cover = {}
        for fragment in sorted(fragments, key=lambda fragment: -fragment.width):
            device, template = self.first[fragment]
            needed = {readout for readout in template.readouts if readout}
            serving = (i for i, (d, own) in enumerate(groups) if d == device and needed <= {*own})
            if (group := next(serving, len(groups))) == len(groups):
                groups.append((device, sorted(needed) or [(False, 0)]))
            site = {readout: i for i, readout in enumerate(groups[group][1])}
            cover[fragment] = group, np.array([site[r] if r else -1 for r in template.readouts])
        calibrators = []
        for device, readouts in groups:
            qubits = sorted({qubit for _, qubit in readouts})
            sites = [(midway, qubits.index(qubit)) for midway, qubit in readouts]
            calibrators.append(calibrating_fragment(sites))
            self._put(calibrators[-1], device, qubits)
        self._calibrated += [(own, calibrators[cover[own][0]]) for own in fragments]
        return calibrators, [cover[fragment] for fragment in fragments]

    def avoid_faults(self, number: int) -> bool:
        """Move what uses a bad qubit of a device, and say whether there was any.

        Fragments that share a calibration move together, to qubits that are connected alike.
        """
        device = self._devices[number]
        device.refresh()
        compiler = self._compiler(number)
        index = {own: i for i, own in enumerate(self.now) if self.now[own][0] == number}
        ties = [(index[a], index[b]) for a, b in self._calibrated if a in index]
        sets = dict(zip(index, _sets(list(index.values()), ties), strict=True))
        bad = {sets[own] for own in index if not compiler.allows(self.now[own][1].places)}
        for fragments in ([own for own in index if sets[own] == label] for label in bad):
            templates = [self.now[own][1] for own in fragments]
            if len(fragments) == 1:
                templates = [self._transpiled(fragments[0], number, None)]
            else:
                circuits = compiler.moved([template.circuit for template in templates])
                templates = list(map(Template, (own.blueprint for own in templates), circuits))
            self.now |= {f: (number, t) for f, t in zip(fragments, templates, strict=True)}
        return bool(bad)

    def _compiler(self, number: int) -> Compiler:
        device = self._devices[number]
        given = device.faults, self._measures_midway(device), device.is_clifford
        return self._caches.compilers.fetch(
            (number, device.calibration, *given),
            lambda: Compiler(device.target, device.name, *given),
        )

    def _measures_midway(self, device: Device) -> bool:
        """Format 1 knows its calibrations by their content, which this would change."""
        return device.midway_measure and not self._call.is_format_1

    def _put(self, fragment: Fragment, number: int, layout: list[int] | None = None) -> None:
        call, device = self._call, self._devices[number]
        journal, record = call.journal, f"call/{call.key}/template/{len(self.first)}"
        if not isinstance(journal, Checkpoint):
            template = journal.keep(record, lambda: self._transpiled(fragment, number, layout))
        else:
            key = format_1.template_key(fragment, device, number, self._max_qubits, layout)
            if not (call.is_format_1 and journal.read(key)):
                key = journal.settle(
                    record, lambda: self._stored(fragment, number, layout)
                ).decode()
            template = self._caches.templates.fetch(
                (key, fragment.key, journal.path),
                lambda: Template(Blueprint(fragment), _loaded(journal, key)),
            )
        longest = template.by_factor[-1]
        if objection := device.limits.objection(device.size(longest, device.levels.sizes[0])):
            raise InputError(f"{objection} Nothing was submitted.")
        self.first[fragment] = self.now[fragment] = number, template

    def _stored(self, fragment: Fragment, number: int, layout: list[int] | None) -> bytes:
        """Store a template by its content, which calls share, and return its key."""
        data = self._transpiled(fragment, number, layout).as_qpy
        self._call.journal.write(key := f"template/{digest(data)}", data)
        return key.encode()

    def _transpiled(self, fragment: Fragment, number: int, layout: list[int] | None) -> Template:
        compiler, device = self._compiler(number), self._devices[number]

        def transpile(homes: Sequence[int] | None) -> Template:
            blueprint, width = Blueprint(fragment), max(self._max_qubits, fragment.width)
            circuit: QuantumCircuit = blueprint.circuit
            if circuit.parameters:
                circuit = compiler.transpile(circuit, width, homes)
            if not circuit.parameters:
                circuit = compiler.transpile(blueprint.with_idle_parameter(), width, homes)
            return Template(blueprint, circuit)

        def at_home() -> Template:
            if compiler.allows([(home,) for home in fragment.homes]):
                try:
                    return transpile(layout or fragment.homes or None)
                except Scattered:
                    if self._call.insists_on_layout:
                        raise
            return transpile(None)

        where = (
            number,
            device.calibration,
            sorted(device.faults),
            self._measures_midway(device),
            device.is_clifford,
            self._max_qubits,
            layout,
            self._call.insists_on_layout,
        )
        return self._caches.templates.fetch(digest(fragment.key, *where), at_home)


def _loaded(checkpoint: Checkpoint, key: str) -> QuantumCircuit:
    try:
        return qpy.load(io.BytesIO(checkpoint[key]))[0]
    except QiskitError as error:
        raise InputError(
            f"This version of Qiskit cannot read a circuit in the checkpoint {checkpoint.path}: "
            f"{error.message}. Resume it with the version that wrote it, or a later one."
        ) from error


def _sets(members: list[int], ties: Iterable[tuple[int, int]]) -> list[int]:
    labels = components(max(members, default=-1) + 1, list(ties))
    return [labels[member] for member in members]


def able_devices(devices: Sequence[Device], fragment: Fragment) -> list[int]:
    """The numbers of the devices that can run a fragment, or else an error that says why none."""
    objections = [_objection(device, fragment) for device in devices]
    if all(objections):
        raise InputError(f"{' '.join(dict.fromkeys(objections))} Nothing was submitted.")
    return [number for number, objection in enumerate(objections) if not objection]


def _objection(device: Device, fragment: Fragment) -> str:
    """Why a device cannot run a fragment, or nothing."""
    kinds = {type(op) for op in fragment.ops}
    conditional = {type(op) for op in fragment.ops if op.condition}
    if fragment.width > device.num_qubits:
        return f"{device.name} is narrower than a {fragment.width}-qubit fragment."
    if conditional and not device.conditionals:
        return "Runtime cannot apply twirling or dynamical_decoupling to if_test: turn them off."
    if conditional & {Measure, Reset} and device.service:
        return (
            f"The circuit measures or resets inside if_test, which {device.name} does not allow. "
            "Move that outside the block, or swap the qubit with a spare one inside it."
        )
    if Measure in kinds and device.refuses_mid_circuit:
        return f"The circuit measures in mid-circuit. {device.restriction}"
    if Reset in kinds and not device.has_reset:
        return f"The circuit has a conditional reset and {device.name} cannot reset."
    return ""
