import io

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import SparsePauliOp
from scipy.spatial.distance import pdist

from qiskit_cluster import ClusterEstimator, CutGate
from qiskit_cluster.visualization.lattice import as_lattice
from qiskit_cluster.visualization.layout import positions

from .test_figure import chain, drawn, texts

pytest.importorskip("matplotlib")


def brickwork(count, steps, angle, breaks=()):
    circuit = QuantumCircuit(count)
    for _ in range(steps):
        circuit.rx(0.3, range(count))
        for qubit in [*range(0, count - 1, 2), *range(1, count - 1, 2)]:
            if qubit not in breaks:
                circuit.rzz(angle, qubit, qubit + 1)
    return circuit


def plan_of(circuit, max_qubits, observable=None, *, reuse=False):
    count = circuit.num_qubits
    terms = [("Z", [qubit], 1 / count) for qubit in range(count)]
    observable = observable or SparsePauliOp.from_sparse_list(terms, count)
    estimator = ClusterEstimator(max_qubits=max_qubits, options={"reuse_qubits": reuse})
    return estimator.plan(circuit, observable, precision=0.02)


def panels(plan):
    figure = plan.draw()
    figure.savefig(io.BytesIO(), dpi=20)
    return {axes.get_label(): axes for axes in figure.axes}


def qubits_at(axes, points):
    nodes = np.asarray(drawn(axes, "qubits").get_offsets())
    return frozenset(int(np.linalg.norm(nodes - point, axis=1).argmin()) for point in points)


def shaded(axes):
    return [qubits_at(axes, c.get_offsets()) for c in axes.collections if c.get_gid() == "region"]


def joined(axes, name):
    return {qubits_at(axes, line) for line in drawn(axes, name).get_segments()}


def test_a_few_windows_are_shaded_and_the_gates_across_their_edges_crossed_out():
    plan = plan_of(brickwork(40, 10, 0.05), 8)
    choice, found = plan._plan, panels(plan)
    assert list(found) == ["circuit", "regions"]
    axes, links = found["regions"], {frozenset((q, q + 1)) for q in range(39)}
    windows = shaded(axes)
    assert 2 <= len(windows) <= 6 < len(choice.windows)
    assert set(windows) <= set(choice.windows)
    assert sum(map(len, windows)) == len(frozenset().union(*windows))
    assert joined(axes, "gates") == links
    assert joined(axes, "left out") == {x for x in links for w in windows if len(x & w) == 1}
    title = axes.get_title("left")
    assert title.startswith(
        f"{len(choice.windows)} windows, {len(choice.cut_circuit.circuits)} distinct"
    )
    assert title.endswith(f"bias bound {choice.bias_bound:.2g}")
    assert f"{len(windows)} of {len(choice.windows)} windows" in texts(axes)[0]
    assert texts(axes, "qubit") == [str(qubit) for qubit in range(40)]


def test_light_cones_of_a_disconnected_circuit_leave_nothing_out():
    plan = plan_of(brickwork(24, 2, 1.0, breaks=(0, 11)), 4)
    axes, circuits = panels(plan)["regions"], plan._plan.cut_circuit.circuits
    assert axes.get_title("left") == f"{len(circuits)} light cones"
    assert len(shaded(axes)) > 1
    assert set(shaded(axes)) <= {frozenset(circuit.owners) for circuit in circuits}
    assert len(joined(axes, "gates")) == 21
    assert "left out" not in [item.get_gid() for item in axes.collections]


def test_each_device_qubit_carries_wires_with_a_reset_between_them():
    plan = plan_of(chain(list(range(9))), 2, "X" * 9, reuse=True)
    found = panels(plan)
    assert list(found) == ["circuit", "reuse"]
    axes = found["reuse"]
    assert axes.get_title("left") == "Reuse in F0: 9 wires on 2 qubits, 7 resets"
    bars = [path.get_extents() for path in drawn(axes, "wires").get_paths()]
    resets = drawn(axes, "reset").get_offsets()
    for row in (0, 1):
        events = [(bar.x0, bar.x1, "w") for bar in bars if bar.y0 < row < bar.y1]
        events = sorted(events + [(x, x, "r") for x, y in resets if y == row])
        assert "".join(name for *_, name in events) == "wr" * (len(events) // 2) + "w"
        assert np.diff(np.ravel([event[:2] for event in events])).min() >= 0
    labels = [text for text in axes.texts if text.get_gid() == "qubit"]

    def qubit_at(point):
        (bar,) = [bar for bar in bars if bar.contains(*point)]
        (label,) = [label for label in labels if bar.contains(*label.get_position())]
        return int(label.get_text())

    gates = [tuple(map(qubit_at, gate)) for gate in drawn(axes, "gates").get_segments()]
    assert gates == [(qubit, qubit + 1) for qubit in range(8)]


def test_a_plan_with_cuts_keeps_its_cluster_graph():
    circuit = QuantumCircuit(12).compose(chain(list(range(6))), range(6))
    circuit.append(CutGate(CXGate()), [5, 6])
    circuit.cx(range(6, 11), range(7, 12))
    assert list(panels(plan_of(circuit, 6, "X" * 12))) == ["circuit", "clusters"]
    found = panels(plan_of(circuit, 3, "X" * 12, reuse=True))
    assert list(found) == ["circuit", "clusters", "reuse"]
    assert "the widest of 2" in found["reuse"].get_title("left")
    boxes = [axes.get_position() for axes in found.values()]
    assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])


@pytest.mark.parametrize("observable", ["Z", "I"])
def test_one_qubit_has_neither_new_panel(observable):
    plan = plan_of(brickwork(1, 1, 0), 1, observable, reuse=True)
    assert list(panels(plan)) == ["circuit", "clusters"]


def test_a_thousand_qubits_take_few_artists():
    cones = panels(plan_of(brickwork(1000, 2, 1.0), 10))["regions"]
    reuse = panels(plan_of(chain(list(range(1000))), 2, "X" * 1000, reuse=True))["reuse"]
    assert len(drawn(cones, "qubits").get_offsets()) == 1000
    assert len(drawn(reuse, "reset").get_offsets()) == 998
    for axes in (cones, reuse):
        assert len(axes.get_children()) < 50
        assert max(axes.figure.get_size_inches()) < 17


@pytest.mark.parametrize(
    "graph",
    [
        rx.generators.grid_graph(6, 6),
        rx.generators.grid_graph(3, 9),
        rx.generators.heavy_hex_graph(7),
    ],
    ids=["square", "strip", "heavy hex"],
)
def test_lattices_have_even_edges_and_no_folds(graph):
    points = positions(graph, 1.0, as_lattice)
    lengths = [np.linalg.norm(points[a] - points[b]) for a, b in graph.edge_list()]
    assert np.allclose(lengths, 1, atol=0.25)
    assert pdist(points).min() > 0.7


def test_a_grid_is_upright():
    graph = rx.generators.grid_graph(6, 6)
    points = positions(graph, 1.0, as_lattice)
    assert max(abs(points[a] - points[b]).min() for a, b in graph.edge_list()) < 0.05
