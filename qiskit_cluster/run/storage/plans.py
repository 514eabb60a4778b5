"""A chosen plan as JSON and arrays, which is how format 2 of a checkpoint holds it.

It keeps what running and reconstructing need, and not what only the planner and the drawing use.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ...cuts.marks import FORMS, KINDS, Mark
from ...cuts.ports import Port
from ...plan.cut_circuit import Cut, CutCircuit, Order
from ...plan.fragment import Fragment, Tail
from ...plan.plan import Plan
from ...plan.term_map import TermMap
from ...program.ops import CutOp, Measure, Op, PortOp, Read, Reset, Rotation, Unitary
from ...program.program import Program
from ...resilience import Extrapolation

_OPERATIONS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "unitary": (Unitary, ("matrix",)),
    "rotation": (Rotation, ("axis", "slot")),
    "measure": (Measure, ("bit",)),
    "reset": (Reset, ()),
    "port": (PortOp, ("port",)),
    "read": (Read, ("site",)),
}
"""The stored name of each of a fragment's operations, and its fields after wires and condition."""
_NAMES = {kind: name for name, (kind, _) in _OPERATIONS.items()}


def dump_choice(choice: Plan) -> list[np.ndarray]:
    """JSON as bytes, the cuts' reaches, and for each fragment its strings, bases and labels."""
    plan, program = choice.cut_circuit, choice.cut_circuit.program
    data = {
        "wires": program.num_wires,
        "outputs": program.outputs,
        "measured": list(program.measured.items()),
        "slots": len(program.expressions),
        "fragments": [_dump_fragment(fragment) for fragment in plan.fragments],
        "cuts": [_dump_cut(cut) for cut in plan.cuts],
        "order": [plan.order.steps, plan.order.width, plan.order.work],
        "exact": plan.exact,
        "windows": [sorted(window) for window in choice.windows],
        "bias_bound": choice.bias_bound,
        "has_inner": choice.term_map.num_versions > 1,
    }
    text = json.dumps(data, default=lambda value: value.tolist())
    arrays = [np.frombuffer(text.encode(), np.uint8), np.array([cut.reach for cut in plan.cuts])]
    for fragment, labels in zip(plan.fragments, plan.labels, strict=True):
        arrays += [fragment.strings, fragment.bases, labels]
    return arrays


def load_choice(arrays: list[np.ndarray]) -> Plan:
    text, reaches, *rest = arrays
    data = json.loads(text.tobytes())
    cuts = [_load_cut(cut, reach) for cut, reach in zip(data["cuts"], reaches, strict=True)]
    ports = {end: port for cut in cuts for end, port in zip(cut.ends, cut.ports, strict=True)}
    fragments = [
        _load_fragment(own, [ports[n, i] for i in range(own["ports"])], *rest[3 * n : 3 * n + 2])
        for n, own in enumerate(data["fragments"])
    ]
    slots = (None,) * data["slots"]
    program = Program([], data["wires"], tuple(data["outputs"]), dict(data["measured"]), slots)
    steps, width, work = data["order"]
    order = Order(_tuples(steps), width, work)
    return Plan(
        CutCircuit(program, [], fragments, cuts, rest[2::3], order, 0.0, data["exact"]),
        windows=tuple(map(frozenset, data["windows"])),
        bias_bound=data["bias_bound"],
        term_map=TermMap.of_copies(len(rest[2]) // 2, 2) if data["has_inner"] else TermMap(),
    )


def _tuples(pairs: list[list[int]]) -> tuple[Any, ...]:
    return tuple(map(tuple, pairs))


def _dump_op(op: Op) -> list[Any]:
    name = _NAMES[type(op)]
    fields = [getattr(op, field) for field in _OPERATIONS[name][1]]
    if isinstance(op, Unitary):
        fields = [np.ascontiguousarray(op.matrix, dtype=complex).view(float)]
    return [name, op.wires, op.condition, *fields]


def _load_op(data: list[Any]) -> Any:
    name, wires, condition, *fields = data
    if name == "unitary":
        fields = [np.array(fields[0]).view(complex)]
    return _OPERATIONS[name][0](tuple(wires), *fields, condition=_tuples(condition))


def _dump_fragment(fragment: Fragment) -> dict[str, Any]:
    return {
        "ops": [_dump_op(op) for op in fragment.ops],
        "width": fragment.width,
        "ports": len(fragment.ports),
        "sampled": fragment.num_sampled,
        "sites": fragment.sites,
        "bit_sites": list(fragment.bit_sites.items()),
        "tails": [[p, [*map(_dump_op, t.ops)], t.site] for p, t in fragment.tails.items()],
        "reused": fragment.reused,
        "homes": fragment.homes,
        "extrapolation": fragment.extrapolation,
    }


def _load_fragment(
    data: dict[str, Any], ports: list[Port], strings: np.ndarray, bases: np.ndarray
) -> Fragment:
    zne = data.get("extrapolation")
    return Fragment(
        tuple(map(_load_op, data["ops"])),
        data["width"],
        tuple(ports),
        data["sampled"],
        tuple(data["sites"]),
        dict(data["bit_sites"]),
        {port: Tail(tuple(map(_load_op, ops)), site) for port, ops, site in data["tails"]},
        strings,
        bases,
        data["reused"],
        tuple(data.get("homes", ())),
        zne and Extrapolation(tuple(zne[0]), zne[1]),
    )


def _dump_cut(cut: Cut) -> dict[str, Any]:
    op = cut.op
    return {
        "kind": op.mark.kind.name,
        "form": cut.form and cut.form.name,
        "joint": cut.joint,
        "mark": op.mark[1:],
        "wires": op.wires,
        "angle": op.angle,
        "slot": op.slot,
        "gamma": cut.gamma,
        "group": cut.group,
        "pairs": [port.pairs for port in cut.ports],
        "sampled": cut.sampled,
        "ends": cut.ends,
    }


def _load_cut(data: dict[str, Any], reach: np.ndarray) -> Cut:
    kind = next(kind for kind in KINDS if kind.name == data["kind"])
    op = CutOp(tuple(data["wires"]), data["angle"], data["slot"], mark=Mark(kind, *data["mark"]))
    form = next(own for own in FORMS if own.name == data["form"]) if data.get("form") else None
    ports = tuple(map(Port, (form or kind).ports, _tuples(data["pairs"])))
    placed = data["sampled"], _tuples(data["ends"]), form, data.get("joint")
    return Cut(op, data["gamma"], reach, data["group"], ports, *placed)
