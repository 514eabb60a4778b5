"""Find cuts: make a graph of each component that is too wide, and mark its partition."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...common.cache import digest
from ...common.progress import ticking
from ...cuts.gate import GATE
from ...cuts.marks import Mark
from ...cuts.wire import WIRE
from ...program.ops import CutEnd, CutOp, Gate, Op, Sines, connected
from ..assembly.sever import Severed, sever
from ..constraints import Constraints
from ..narrowing.reuse import Scheduler
from .contest import is_far_too_tangled, partition
from .graph import Graph
from .levels import WIRE_WEIGHT, Wiring, whole_wires

_Place = tuple[int, int]
"""An operation's position, and which of its wires is cut before it or else ``_GATE``."""
_GATE = -1
HOPELESS = 1e15
"""A sum of G that no other way of cutting is expected to bring within reach."""
Partitions = dict[tuple[str, int], list[int] | None]
"""By the graph's content and the width. Attempts with reuse, or at other limits, share many."""


@dataclass(frozen=True)
class Style:
    """How one attempt to find cuts prices them.

    Attributes:
        reuse: If given, a wire that has ended frees its qubit, in the order that this finds.
        spare_qubits: Charge a qubit for each gate port that would measure in mid-circuit.
        least_weight: A floor on the log of each cut's gamma. A high one steers away from many weak
            cuts, whose settings multiply as fast as those of strong ones.
        joint: Price a gate at what it adds to a joint cut.
    """

    reuse: Scheduler | None = None
    spare_qubits: bool = False
    least_weight: float = 1e-6
    joint: bool = False


def find_cuts(
    ops: Sequence[Op], num_wires: int, constraints: Constraints, style: Style, known: Partitions
) -> Sequence[Op]:
    """Add marks until every component fits, as far as possible. Marks already there are kept."""
    severed = sever(ops, num_wires)
    found, cuts = connected(severed.ops), list(severed.cuts.values())
    too_wide = [positions for positions, width in found if width > constraints.max_qubits]
    if idle := _idle_marks(severed, cuts, too_wide):
        kept = [op for position, op in enumerate(ops) if position not in idle]
        return find_cuts(kept, num_wires, constraints, style, known)
    places: set[_Place] = set()
    for positions, width in ticking(found):
        if width > constraints.max_qubits or (style.spare_qubits and cuts):
            part = [severed.ops[position] for position in positions]
            origins = [severed.origins[position] for position in positions]
            for i, side in _cut_component(part, origins, cuts, constraints, style, known):
                at = part[i]
                if constraints.around_marks and isinstance(at, CutEnd):
                    side = at.end.side if isinstance(ops[origins[i]], Gate) else side
                places.add((origins[i], side))
    return _marked(ops, places)


def gammas(gate: Gate, sines: Sines) -> list[float]:
    """Gamma of each cut that cutting a two-qubit gate makes; for an unbound angle, the dearest."""
    return [GATE.gamma(angle) for angle in gate.dearest_angles(sines)]


def _idle_marks(severed: Severed, cuts: list[CutOp], too_wide: list[list[int]]) -> set[int]:
    """Wire marks that separate nothing, and only add a qubit where there is none to spare."""
    idle = set()
    for positions in too_wide if cuts else ():
        ends = {op.end: p for p in positions if isinstance(op := severed.ops[p], CutEnd)}
        for end, position in ends.items():
            if end.other in ends and cuts[end.cut].mark.kind.splits_wire:
                idle.add(severed.origins[position])
    return idle


def _marked(ops: Sequence[Op], places: set[_Place]) -> list[Op]:
    marked: list[Op] = []
    positions = {position for position, _ in places}
    for position, op in enumerate(ops):
        if position in positions:
            for side, wire in enumerate(op.wires):
                if (position, side) in places:
                    mark = Mark(WIRE, position, by_hand=False, side=side)
                    marked.append(CutOp((wire,), mark=mark, sources=op.sources))
            if (position, _GATE) in places:
                op = op.replace(mark=Mark(GATE, position, by_hand=False))
        marked.append(op)
    return marked


def _cut_component(
    ops: list[Op],
    origins: list[int],
    marked: list[CutOp],
    constraints: Constraints,
    style: Style,
    known: Partitions,
) -> set[_Place]:
    limit, schedule = constraints.max_qubits, style.reuse or (lambda ops, width: None)
    if schedule(ops, limit) is not None:
        return set()
    wiring, places = _wiring(ops, marked, constraints, style)
    if constraints.around_marks:
        # A wire can be cut before a marked gate, but not between its rotations.
        steps = [origins[position] for position, _ in places]
        wiring.ties += [(a, b) for a, b in whole_wires(wiring) if steps[a] == steps[b]]
    # With reuse, a part may hold more wires than the limit if they are not all alive at once.
    tried = {limit + 1, limit + 2, limit * 3 // 2, limit * 2, limit * 4} if style.reuse else set()
    if tried and is_far_too_tangled(wiring) and not schedule(ops, 2 * limit):
        tried = set()
    content = digest(wiring, style.spare_qubits)
    best, best_cost = set[_Place](), math.inf
    for width in sorted({limit} | tried) if places else ():
        if width > limit and HOPELESS < best_cost < math.inf and not schedule(ops, 2 * limit):
            break
        if (content, width) not in known:
            known[content, width] = partition(wiring, width, spare_qubits=style.spare_qubits)
        labels = known[content, width]
        if labels is None or (cost := wiring.graph.contract(labels).cost(width)) >= best_cost:
            continue
        cuts = {
            (places[max(a, b)][0], _GATE) if wiring.partners[a] == b else places[b]
            for a, links in enumerate(wiring.graph.links)
            for b in links
            if a < b and labels[a] != labels[b]
        }
        if width == limit or _fit_with_reuse(_marked(ops, cuts), limit, schedule):
            best, best_cost = cuts, cost
    return best


def _fit_with_reuse(ops: list[Op], limit: int, schedule: Scheduler) -> bool:
    severed = sever(ops, 1 + max(max(op.wires) for op in ops)).ops
    return all(schedule([severed[p] for p in own], limit) for own, _ in connected(severed))


def _wiring(
    ops: list[Op], marked: list[CutOp], constraints: Constraints, style: Style
) -> tuple[Wiring, list[_Place]]:
    """The graph, and where each vertex is. One-qubit gates go with the vertex before."""
    places: list[_Place] = []
    along: defaultdict[int, list[int]] = defaultdict(list)
    holder: dict[int, int] = {}
    ties = []
    for position, op in enumerate(ticking(ops)):
        if not op.is_local:
            first = len(places)
            for side, wire in enumerate(op.wires):
                along[wire].append(len(places))
                places.append((position, side))
            for bit in op.resources[len(op.wires) :]:
                ties += [(holder.setdefault(bit, first), v) for v in range(first, len(places))]
    size = len(places)
    graph = Graph([0] * size, [0.0] * size, [{} for _ in range(size)])
    partners = [-1] * size

    def link(a: int, b: int, weight: float, a_qubits: int, b_qubits: int) -> None:
        for here, there, qubits in ((a, b, a_qubits), (b, a, b_qubits)):
            graph.widths[here] += qubits
            graph.weights[here] += weight
            graph.links[here][there] = (weight, a_qubits + b_qubits, qubits)

    for wire_vertices in along.values():
        graph.widths[wire_vertices[0]] += 1
        for before, after in itertools.pairwise(wire_vertices):
            link(before, after, WIRE_WEIGHT, 0, 1)
    # A port at the end of its wire is measured with the rest, unless its cut is sampled.
    ends = set() if constraints.sample_cuts else {vertices[-1] for vertices in along.values()}
    for vertex, (position, side) in enumerate(places):
        op = ops[position]
        if isinstance(op, CutEnd):
            cut = marked[op.end.cut]
            graph.weights[vertex] += math.log(cut.gamma(constraints.sines))
            is_diagonal = cut.mark.kind.ports[op.end.side].is_diagonal
            graph.widths[vertex] += style.spare_qubits and is_diagonal and vertex not in ends
        elif side == 1 and isinstance(op, Gate):
            own = [(g + 1) / 2 if style.joint else g for g in gammas(op, constraints.sines)]
            weights = [max(math.log(g), style.least_weight) for g in own]
            spare = [
                (len(weights) - (v in ends)) * style.spare_qubits for v in (vertex - 1, vertex)
            ]
            link(vertex - 1, vertex, sum(weights), *spare)
            partners[vertex - 1], partners[vertex] = vertex, vertex - 1
    return Wiring(graph, list(along.values()), partners, ties), places
