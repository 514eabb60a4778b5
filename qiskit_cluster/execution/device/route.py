"""Run requests as jobs on devices."""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.circuit import QuantumCircuit

from ...common.arrays import IntArray, Tally
from ...common.cache import Cache, digest
from ...errors import InputError
from ...plan.fragment import Fragment
from ...program.ops import Measure, Reset
from ..call import Call
from ..journal import Checkpoint
from ..request import Request
from ..route import Outcomes, Route, calibrating_fragment
from .devices import Device
from .dispatch import Dispatch, Submission, submission_for
from .packing import Pub, pack
from .targets import Compiler
from .templates import Blueprint, Template


@dataclass
class DeviceCaches:
    """What a primitive keeps from call to call."""

    compilers: Cache[Compiler] = field(default_factory=lambda: Cache(16))
    templates: Cache[Template] = field(default_factory=lambda: Cache(1024))
    handles: Cache[Any] = field(default_factory=lambda: Cache(4096))


class DeviceRoute(Route):
    """Runs as jobs, with each fragment on one of the devices."""

    def __init__(
        self, call: Call, devices: Sequence[Device], max_qubits: int, caches: DeviceCaches
    ) -> None:
        super().__init__(call)
        self._devices, self._max_qubits, self._caches = devices, max_qubits, caches
        self._placed: dict[Fragment, tuple[int, Template]] = {}
        self._loads = [0.0] * len(devices)
        self.levels = max(device.levels for device in devices)

    def prepare(self, fragments: Sequence[Fragment], loads: Sequence[float]) -> None:
        """Give each fragment the least busy device that it fits, and transpile it."""
        pending = sorted(zip(fragments, loads, strict=True), key=lambda x: (-x[0].width, -x[1]))
        for fragment, load in pending:
            if fragment in self._placed or not fragment.num_rows:
                continue
            chosen = min(able_devices(self._devices, fragment), key=self._loads.__getitem__)
            self._loads[chosen] += load
            self._placed[fragment] = chosen, self._template(fragment, chosen)

    def calibrator(
        self, fragments: Sequence[Fragment]
    ) -> tuple[list[Fragment], list[tuple[int, IntArray]]]:
        groups: list[tuple[int, list[int]]] = []
        cover = {}
        for fragment in sorted(fragments, key=lambda fragment: -fragment.width):
            device, template = self._placed[fragment]
            needed = set(template.qubits) - {-1}
            serving = (
                i for i, (d, qubits) in enumerate(groups) if d == device and needed <= set(qubits)
            )
            if (group := next(serving, len(groups))) == len(groups):
                groups.append((device, sorted(needed) or [0]))
            site = {qubit: i for i, qubit in enumerate(groups[group][1])}
            cover[fragment] = group, np.array([site.get(qubit, -1) for qubit in template.qubits])
        calibrators = [calibrating_fragment(len(qubits)) for _, qubits in groups]
        for calibrator, (device, qubits) in zip(calibrators, groups, strict=True):
            self._placed[calibrator] = device, self._template(calibrator, device, qubits)
        return calibrators, [cover[fragment] for fragment in fragments]

    def _template(
        self, fragment: Fragment, number: int, layout: list[int] | None = None
    ) -> Template:
        device, journal = self._devices[number], self._call.journal
        key = digest(fragment.key, device.name, number, self._max_qubits, layout)

        def transpile() -> Template:
            target = device.backend.target if device.backend else None
            compiler = self._caches.compilers.fetch(number, lambda: Compiler(target, device.name))
            blueprint = Blueprint(fragment)
            circuit = blueprint.circuit
            if circuit.parameters:
                circuit = compiler.transpile(circuit, self._max_qubits, layout)
            if not circuit.parameters:
                circuit = compiler.transpile(
                    blueprint.with_idle_parameter(), self._max_qubits, layout
                )
            return Template(blueprint, circuit)

        def restore() -> Template:
            # New calibration data could move a fragment, away from the qubits of its stored shots.
            data = journal.settle(f"template/{key}", lambda: _to_qpy(transpile().circuit))
            return Template(Blueprint(fragment), qpy.load(io.BytesIO(data))[0])

        if isinstance(journal, Checkpoint):
            return self._caches.templates.fetch((key, journal.path), restore)
        return self._caches.templates.fetch(key, transpile)

    def execute(self, requests: Sequence[Request]) -> list[Outcomes]:
        call, submissions = self._call, list[Submission]()
        placed = {i: (r, *self._placed[r.fragment]) for i, r in enumerate(requests)}
        for number, device in enumerate(self._devices):
            if own := {i: (r, template) for i, (r, d, template) in placed.items() if d == number}:
                rng = np.random.default_rng(call.seed())
                contents = pack(own, device.levels, device.one_pub_a_job, rng)
                submissions += [submission_for(device, content, call) for content in contents]
        Dispatch(call, self._caches.handles).run(submissions)
        tallies: defaultdict[int, list[Tally]] = defaultdict(list)
        job_ids: defaultdict[int, dict[str, None]] = defaultdict(dict)
        for submission in submissions:
            for pub, packed in zip(submission.content.pubs, submission.outcomes or (), strict=True):
                if _repeats_itself(packed):
                    call.note(_REPEATED)
                for number in np.unique(pub.owners[:, 0]).tolist():
                    mine = pub.owners[:, 0] == number
                    tallies[number].append(_tally(requests[number], pub, mine, packed[mine]))
                    job_ids[number][submission.job_id] = None
        return [Outcomes(Tally.merge(tallies[i]), list(job_ids[i])) for i in range(len(requests))]


_REPEATED = (
    "The sampler gave the same shots twice, so its random stream repeats and the values and their "
    "errors cannot be trusted. Remove its seed, and set the option seed instead."
)


def able_devices(devices: Sequence[Device], fragment: Fragment) -> list[int]:
    """The numbers of the devices that can run a fragment, or else an error that says why none."""
    objections = [_objection(device, fragment) for device in devices]
    if all(objections):
        raise InputError(f"{' '.join(dict.fromkeys(objections))} Nothing was submitted.")
    return [number for number, objection in enumerate(objections) if not objection]


def _objection(device: Device, fragment: Fragment) -> str:
    """Why a device cannot run a fragment, or nothing."""
    kinds = {type(op) for op in fragment.ops}
    if device.backend and fragment.width > device.backend.num_qubits:
        return f"{device.name} is narrower than a {fragment.width}-qubit fragment."
    if any(op.condition for op in fragment.ops) and not device.conditionals:
        return "Runtime cannot apply twirling or dynamical_decoupling to if_test: turn them off."
    if Measure in kinds and not device.mid_circuit:
        return f"The circuit measures in mid-circuit. {device.restriction}"
    if Reset in kinds and not device.has_reset:
        return f"The circuit has a conditional reset and {device.name} cannot reset."
    return ""


def _to_qpy(circuit: QuantumCircuit) -> bytes:
    qpy.dump(circuit, stream := io.BytesIO())
    return stream.getvalue()


def _tally(request: Request, pub: Pub, mine: np.ndarray, packed: np.ndarray) -> Tally:
    clbits = pub.template.blueprint.clbits
    bits = np.unpackbits(packed.reshape(-1, packed.shape[2])[:, ::-1], axis=1, bitorder="little")
    rows = np.repeat(pub.owners[mine, 1], packed.shape[1])
    return request.tally(rows, bits[:, clbits].astype(bool), np.ones(len(rows), dtype=np.int64))


def _repeats_itself(packed: np.ndarray) -> bool:
    """Whether two rows have the same shots, though those vary too much for that to be chance."""
    lively = (packed[:, 1:] != packed[:, :-1]).any(axis=2).sum(axis=1) >= 48
    return len({row.tobytes() for row in packed[lively]}) < lively.sum()
