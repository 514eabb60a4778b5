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
from ...cuts.joint import MEMBER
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
"""Where a cut goes: an operation's position, and which of its wires is cut just before it."""
_GATE = -1
"""In a ``_Place``, this stands in place of a wire to say that the gate itself is cut."""
HOPELESS = 1e15
"""Above this sum of G, no other way of cutting is expected to give a workable cost."""
PartitionCache = dict[tuple[str, int], list[int] | None]
"""A cache of partitions, by the digest of the graph and the limit on width. Attempts with reuse,
or at other limits, share many of them."""


@dataclass(frozen=True)
class CutPricing:
    """How one attempt to find cuts prices them.

    Attributes:
        reuse: The scheduler that lets a wire that has ended free its qubit, or ``None`` to forbid
            the reuse of qubits.
        spare_qubits: Whether to charge a qubit for each gate port that would measure in
            mid-circuit.
        least_weight: A floor on the log of each cut's gamma. A high one steers away from many weak
            cuts, whose settings multiply as fast as those of strong ones.
        joint: Whether to price a gate at what it adds to a joint cut.
    """

    reuse: Scheduler | None = None
    spare_qubits: bool = False
    least_weight: float = 1e-6
    joint: bool = False


def find_cuts(
    ops: Sequence[Op],
    num_wires: int,
    constraints: Constraints,
    style: CutPricing,
    cache: PartitionCache,
) -> Sequence[Op]:
    """Mark cuts until every connected component fits, as far as possible.

    Marks that are already there are kept, but for wire marks that separate nothing in a component
    that is too wide.

    Args:
        ops: The operations of a circuit.
        num_wires: The number of wires of the circuit.
        constraints: The limits that the components must meet.
        style: How cuts are priced.
        cache: The partitions of earlier attempts. New ones are added to it.

    Returns:
        The operations with their marks. A component for which no cuts were found stays too wide.
    """
    severed = sever(ops, num_wires)
    components = connected(severed.ops)
    marked_cuts = list(severed.cuts.values())
    too_wide = [positions for positions, width in components if width > constraints.max_qubits]
    idle = _idle_marks(severed, marked_cuts, too_wide)
    if idle:
        kept = [op for position, op in enumerate(ops) if position not in idle]
        return find_cuts(kept, num_wires, constraints, style, cache)
    places: set[_Place] = set()
    for positions, width in ticking(components):
        if width > constraints.max_qubits or (style.spare_qubits and marked_cuts):
            component_ops = [severed.ops[position] for position in positions]
            origins = [severed.origins[position] for position in positions]
            component_places = _cut_component(
                component_ops, origins, marked_cuts, constraints, style, cache
            )
            for position, side in component_places:
                op_at_cut = component_ops[position]
                if constraints.around_marks and isinstance(op_at_cut, CutEnd):
                    side = op_at_cut.end.side if isinstance(ops[origins[position]], Gate) else side
                places.add((origins[position], side))
    return _marked(ops, places)


def gammas(gate: Gate, sines: Sines) -> list[float]:
    """Return the gamma of each cut that cutting a two-qubit gate makes.

    An unbound angle counts at its most expensive value within ``sines``.
    """
    return [GATE.gamma(angle) for angle in gate.worst_case_angles(sines)]


def _idle_marks(severed: Severed, marked_cuts: list[CutOp], too_wide: list[list[int]]) -> set[int]:
    """Find the wire marks that separate nothing, and add a qubit where there is none to spare.

    Args:
        severed: The operations with their marked cuts made.
        marked_cuts: The operation of each of those cuts.
        too_wide: The positions in ``severed.ops`` of each component that is too wide.

    Returns:
        The positions of those marks among the original operations.
    """
    idle: set[int] = set()
    if not marked_cuts:
        return idle
    for positions in too_wide:
        ends = {}
        for position in positions:
            op = severed.ops[position]
            if isinstance(op, CutEnd):
                ends[op.end] = position
        for end, position in ends.items():
            if end.other in ends and marked_cuts[end.cut].mark.kind.splits_wire:
                idle.add(severed.origins[position])
    return idle


def _marked(ops: Sequence[Op], places: set[_Place]) -> list[Op]:
    """Return the operations with a cut marked at each of some places."""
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
    marked_cuts: list[CutOp],
    constraints: Constraints,
    style: CutPricing,
    cache: PartitionCache,
) -> set[_Place]:
    """Return the cheapest places found at which to cut one connected component so that it fits.

    Args:
        ops: The component's operations, in which the places count their positions.
        origins: For each of ``ops``, the position of the original operation that it comes from.
        marked_cuts: The operation of each cut that was already marked.
        constraints: The limits that the parts must meet.
        style: How cuts are priced.
        cache: The partitions of earlier attempts. New ones are added to it.
    """
    max_qubits = constraints.max_qubits
    schedule = style.reuse or (lambda ops, width: None)
    if schedule(ops, max_qubits) is not None:
        return set()
    wiring, vertex_places = _wiring(ops, marked_cuts, constraints, style)
    if constraints.around_marks:
        # A wire can be cut before a marked gate, but not between its rotations.
        vertex_origins = [origins[position] for position, _ in vertex_places]
        wiring.ties += [
            (a, b) for a, b in whole_wires(wiring) if vertex_origins[a] == vertex_origins[b]
        ]
    # With reuse, a part may hold more wires than the limit if they are not all alive at once.
    wider_limits = set()
    if style.reuse and (not is_far_too_tangled(wiring) or schedule(ops, 2 * max_qubits)):
        wider_limits = {
            max_qubits + 1,
            max_qubits + 2,
            max_qubits * 3 // 2,
            max_qubits * 2,
            max_qubits * 4,
        }
    if not vertex_places:
        return set()

    graph_key = digest(wiring, style.spare_qubits)
    best_places: set[_Place] = set()
    best_cost = math.inf
    for width in sorted({max_qubits} | wider_limits):
        is_hopeless = HOPELESS < best_cost < math.inf
        if width > max_qubits and is_hopeless and not schedule(ops, 2 * max_qubits):
            break
        if (graph_key, width) not in cache:
            cache[graph_key, width] = partition(wiring, width, spare_qubits=style.spare_qubits)
        labels = cache[graph_key, width]
        if labels is None:
            continue
        cost = wiring.graph.contract(labels).cost(width)
        if cost >= best_cost:
            continue
        # A link between partners is a gate. Any other is the wire before its later vertex.
        cut_places = {
            (vertex_places[later][0], _GATE)
            if wiring.partners[earlier] == later
            else vertex_places[later]
            for earlier, links in enumerate(wiring.graph.links)
            for later in links
            if earlier < later and labels[earlier] != labels[later]
        }
        if width == max_qubits or _fit_with_reuse(_marked(ops, cut_places), max_qubits, schedule):
            best_places, best_cost = cut_places, cost
    return best_places


def _fit_with_reuse(ops: list[Op], max_qubits: int, schedule: Scheduler) -> bool:
    """Return whether every part that the marked cuts leave fits once it reuses qubits."""
    num_wires = 1 + max(max(op.wires) for op in ops)
    severed_ops = sever(ops, num_wires).ops
    return all(
        schedule([severed_ops[position] for position in positions], max_qubits)
        for positions, _ in connected(severed_ops)
    )


def _wiring(
    ops: list[Op], marked_cuts: list[CutOp], constraints: Constraints, style: CutPricing
) -> tuple[Wiring, list[_Place]]:
    """Build the graph of a connected component. One-qubit gates go with the vertex before them.

    Returns:
        The graph, and for each vertex the position of its operation and which of the operation's
        wires it is on.
    """
    places: list[_Place] = []
    vertices_on: defaultdict[int, list[int]] = defaultdict(list)
    first_user: dict[int, int] = {}
    ties = []
    for position, op in enumerate(ticking(ops)):
        if not op.is_local:
            first_vertex = len(places)
            for side, wire in enumerate(op.wires):
                vertices_on[wire].append(len(places))
                places.append((position, side))
            for bit in op.resources[len(op.wires) :]:
                # All the operations that use a classical bit must stay in one part.
                anchor = first_user.setdefault(bit, first_vertex)
                ties += [(anchor, vertex) for vertex in range(first_vertex, len(places))]
    size = len(places)
    graph = Graph([0] * size, [0.0] * size, [{} for _ in range(size)])
    partners = [-1] * size

    def link(a: int, b: int, weight: float, a_qubits: int, b_qubits: int) -> None:
        """Link two vertices, given the qubits that cutting the link adds to each of them."""
        for here, there, qubits in ((a, b, a_qubits), (b, a, b_qubits)):
            graph.widths[here] += qubits
            graph.weights[here] += weight
            graph.links[here][there] = (weight, a_qubits + b_qubits, qubits)

    for wire_vertices in vertices_on.values():
        graph.widths[wire_vertices[0]] += 1
        for before, after in itertools.pairwise(wire_vertices):
            link(before, after, WIRE_WEIGHT, 0, 1)
    # A port at the end of its wire is measured with the rest, unless its cut is sampled.
    final_vertices = (
        set() if constraints.sample_cuts else {vertices[-1] for vertices in vertices_on.values()}
    )
    for vertex, (position, side) in enumerate(places):
        op = ops[position]
        if isinstance(op, CutEnd):
            cut = marked_cuts[op.end.cut]
            graph.weights[vertex] += math.log(cut.gamma(constraints.sines))
            is_diagonal = cut.mark.kind.ports[op.end.side].is_diagonal
            graph.widths[vertex] += (
                style.spare_qubits and is_diagonal and vertex not in final_vertices
            )
        elif side == 1 and isinstance(op, Gate):
            gate_gammas = gammas(op, constraints.sines)
            if style.joint:
                gate_gammas = [MEMBER.gamma_from_separate(gamma) for gamma in gate_gammas]
            weights = [max(math.log(gamma), style.least_weight) for gamma in gate_gammas]
            spares = [
                (len(weights) - (end in final_vertices)) * style.spare_qubits
                for end in (vertex - 1, vertex)
            ]
            link(vertex - 1, vertex, sum(weights), *spares)
            partners[vertex - 1], partners[vertex] = vertex, vertex - 1
    return Wiring(graph, list(vertices_on.values()), partners, ties), places
