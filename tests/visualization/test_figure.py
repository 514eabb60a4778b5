import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZZGate
from qiskit.quantum_info import SparsePauliOp, random_unitary

from qiskit_cluster import ClusterError, ClusterEstimator, CutGate, CutWire

pytest.importorskip("matplotlib")

WIRE, CONTRACTED, SAMPLED = "wire cut", "gate cut, contracted", "gate cut, sampled"


def plan_of(circuit, max_qubits, observables=None):
    estimator = ClusterEstimator(max_qubits=max_qubits, options={"reuse_qubits": False})
    return estimator.plan(circuit, observables)


def chain(qubits):
    circuit = QuantumCircuit(len(qubits))
    circuit.h(qubits[0])
    circuit.cx(qubits[:-1], qubits[1:])
    return circuit


def drawn(axes, name):
    (collection,) = [item for item in axes.collections if item.get_gid() == name]
    return collection


def texts(axes, name=None):
    return [text.get_text() for text in axes.texts if text.get_gid() == name]


def legend(figure):
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def row_colours(axes, row):
    """The colours of a row's bands, from left to right."""
    bands = drawn(axes, "fragments")
    boxes = [path.get_extents() for path in bands.get_paths()]
    found = zip(boxes, map(tuple, bands.get_facecolors()), strict=True)
    return [c for _, c in sorted((box.x0, c) for box, c in found if box.y0 < row < box.y1)]


def test_cuts_and_fragments_are_where_they_were_marked():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 1)
    circuit.append(CutWire(), [1])
    circuit.cx(1, 2)
    circuit.append(CutGate(CXGate()), [2, 3])
    circuit.cx(3, 4)
    figure = plan_of(circuit, 2).draw()
    left, right = figure.axes

    assert legend(figure) == [f"{WIRE} (1)", f"{CONTRACTED} (1)"]
    ((wire_x, wire_row),) = drawn(left, WIRE).get_offsets()
    ((gate_x, gate_row),) = drawn(left, CONTRACTED).get_offsets()
    assert (wire_row, gate_row) == (1, 2.5)
    assert wire_x < gate_x
    (a,), (b,), (c,) = (row_colours(left, row) for row in (0, 2, 3))
    assert len({a, b, c}) == 3
    assert row_colours(left, 1) == [a, b]
    assert row_colours(left, 4) == [c]
    assert sorted(texts(left)) == ["F0", "F1", "F2"]
    assert texts(right)[:3] == ["F0\n2 q", "F1\n2 q", "F2\n2 q"]
    assert len(drawn(right, WIRE).get_segments()) == 1
    assert len(drawn(right, CONTRACTED).get_segments()) == 1
    gates = drawn(left, "entangling").get_colors()
    assert np.allclose(gates, drawn(right, "fragments").get_edgecolors())


def test_sampled_cuts_are_told_apart_and_counted_on_their_edge():
    circuit = QuantumCircuit(4)
    for _ in range(12):
        circuit.rx(0.4, range(4))
        circuit.cx([0, 2], [1, 3])
        circuit.append(CutGate(RZZGate(0.02)), [1, 2])
    figure = plan_of(circuit, 2).draw()
    assert legend(figure) == [f"{SAMPLED} (12)"]
    assert len(drawn(figure.axes[0], SAMPLED).get_offsets()) == 12
    assert texts(figure.axes[1], "multiplicity") == ["12"]


def test_a_gate_of_three_rotations_is_one_cut():
    circuit = QuantumCircuit(2)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    figure = plan_of(circuit, 1).draw()
    assert legend(figure) == [f"{CONTRACTED} (1)"]
    assert texts(figure.axes[1], "multiplicity") == []


def test_a_cut_within_a_fragment_is_a_loop():
    circuit = chain([0, 1, 2])
    circuit.append(CutGate(CXGate()), [2, 0])
    graph = plan_of(circuit, 3).draw().axes[1]
    (loop,) = drawn(graph, CONTRACTED).get_segments()
    assert np.allclose(loop[0], loop[-1])
    assert np.ptp(loop, axis=0).min() > 0.1


def test_a_wire_that_leaves_and_returns_is_a_cycle():
    circuit = QuantumCircuit(3)
    for other in (0, 2):
        circuit.cx(other, 1)
        circuit.append(CutWire(), [1])
    circuit.cx(0, 1)
    there, back = drawn(plan_of(circuit, 3).draw().axes[1], WIRE).get_segments()
    assert np.allclose(there[[0, -1]], back[[-1, 0]])
    assert not np.allclose(there, back[::-1])


@pytest.mark.parametrize(
    "links",
    [
        [(i, (i + 1) % 5) for i in range(5)],
        [(i, (i + 1) % 31) for i in range(31)],
        [(0, 1), (0, 2), (0, 3), (4, 5)],
        [(i, i + 1) for i in range(9) if i % 3 < 2] + [(i, i + 3) for i in range(6)],
        [(i, (i - 1) // 2) for i in range(1, 160)],
    ],
    ids=["ring", "long ring", "star and pair", "grid", "large tree"],
)
def test_the_graph_joins_the_right_nodes_and_keeps_them_in_view(links):
    count = 1 + int(np.max(links))
    circuit = QuantumCircuit(count)
    circuit.h(range(count))
    for link in links:
        circuit.append(CutGate(CXGate()), link)
    graph = plan_of(circuit, 1).draw().axes[1]
    nodes = np.asarray(drawn(graph, "fragments").get_offsets())
    assert len(np.unique(nodes.round(3), axis=0)) == count
    assert all(graph.viewLim.contains(*node) for node in nodes)
    joined = {
        frozenset(int(np.linalg.norm(nodes - end, axis=1).argmin()) for end in edge[[0, -1]])
        for edge in drawn(graph, CONTRACTED).get_segments()
    }
    assert joined == set(map(frozenset, links))


def test_overlapping_light_cones_stand_side_by_side():
    circuit = QuantumCircuit(20)
    for start in (0, 1):
        circuit.ry(0.3, range(20))
        circuit.cx(range(start, 19, 2), range(start + 1, 20, 2))
    terms = [("X", [qubit], 1) for qubit in range(20)]
    plan = plan_of(circuit, 6, SparsePauliOp.from_sparse_list(terms, 20))
    figure = plan.draw()
    boxes = [path.get_extents() for path in drawn(figure.axes[0], "fragments").get_paths()]
    assert len(boxes) > 20
    assert not any(a.fully_overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])
    assert len(drawn(figure.axes[1], "fragments").get_offsets()) == plan.num_fragments
    assert legend(figure) == []


def test_scattered_qubits_are_grouped_by_fragment_and_labelled():
    qubits = np.random.default_rng(1).permutation(20).tolist()
    axes = plan_of(chain(qubits), 5).draw().axes[0]
    labels = [int(label.get_text()) for label in axes.get_yticklabels()]
    assert "grouped by fragment" in axes.get_ylabel()
    blocks = [{*labels[i : i + 5]} for i in range(0, 20, 5)]
    assert all({*qubits[i : i + 5]} in blocks for i in range(0, 20, 5))


def test_a_row_is_the_qubit_on_which_its_wire_ends():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.swap(0, 2)
    axes = plan_of(circuit, 3).draw().axes[0]
    (gate,) = drawn(axes, "entangling").get_segments()
    assert gate[:, 1].tolist() == [1, 2]
    assert axes.get_ylabel() == "qubit at the end"


def test_measurements_and_resets_are_drawn():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.cx(1, 0)
    assert legend(plan_of(circuit, 2).draw()) == ["measure", "reset"]


@pytest.mark.parametrize(
    ("circuit", "observable"), [(chain([0, 1]), "II"), (QuantumCircuit(0), None)]
)
def test_an_empty_plan(circuit, observable):
    figure = plan_of(circuit, 2, observable).draw()
    assert "nothing to run" in figure.axes[0].get_title("left")
    figure.savefig(io.BytesIO())


def test_a_thousand_qubits_take_a_bounded_figure_and_few_artists():
    figure = plan_of(chain(list(range(1000))), 10).draw()
    assert max(figure.get_size_inches()) < 17
    assert len(drawn(figure.axes[0], CONTRACTED).get_offsets()) == 99
    assert all(len(axes.get_children()) < 200 for axes in figure.axes)
    assert len(figure.axes[0].get_yticks()) <= 100


def test_the_figure_can_be_pickled_and_saved_as_vectors():
    stream = io.BytesIO()
    pickle.loads(pickle.dumps(plan_of(chain([0, 1, 2]), 2).draw())).savefig(stream, format="svg")
    assert f'id="{CONTRACTED}"'.encode() in stream.getvalue()


def test_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ClusterError, match=r'pip install "\.\[plot\]"'):
        plan_of(chain([0, 1]), 1).draw()


def test_importing_leaves_matplotlib_alone():
    code = "import sys, qiskit_cluster.visualization; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_notebook_shows_it_once_with_or_without_pyplot():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    sources = [
        "import qiskit, qiskit_cluster\n"
        "plan = qiskit_cluster.ClusterEstimator().plan(qiskit.QuantumCircuit(2))",
        "plan.draw()",
        "import matplotlib.pyplot as plt\nplt.close(plt.figure())",
        "plan.draw()",
        "figure = plan.draw()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    images = [sum("image/png" in o.get("data", {}) for o in c.outputs) for c in notebook.cells]
    assert images == [0, 1, 0, 1, 0]
