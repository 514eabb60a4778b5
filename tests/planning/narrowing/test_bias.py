"""The bound on a window's bias, against exact simulation of the whole and the windowed circuit."""

import numpy as np
import pytest
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import (
    DensityMatrix,
    Kraus,
    Operator,
    SparseObservable,
    SparsePauliOp,
    random_hermitian,
)

from qiskit_cluster.planning.narrowing.bias import BiasBounds, angle_bounds
from qiskit_cluster.planning.narrowing.windows import Windows, window_groups
from qiskit_cluster.program.normalise import normalise
from qiskit_cluster.program.ops import Measure, Reset
from qiskit_cluster.program.unrolling.tabulated import ParameterTable
from qiskit_cluster.program.unrolling.unroll import unroll

from ...circuits import GATES, TWO_QUBIT, standard_gate, tilt

SIZE = 5
CHANNELS = {
    Reset: Kraus([np.diag([1, 0]), np.array([[0, 1], [0, 0]])]),
    Measure: Kraus([np.diag([1, 0]), np.diag([0, 1])]),
}
LETTERS = {bit.label: int(bit) for bit in SparseObservable.BitTerm}


def weak_circuit(rng, symbol):
    """Return gates of every kind, most of them near a product of one-qubit gates."""
    circuit, scale = QuantumCircuit(SIZE, 1), rng.choice([0.02, 0.2, 1])
    for _ in range(rng.integers(4, 24)):
        pair, kind = rng.choice(SIZE, 2, replace=False).tolist(), rng.random()
        if kind < 0.25:
            generator = scale * random_hermitian(4, seed=rng).data
            circuit.unitary(scipy.linalg.expm(1j * generator), pair)
        elif kind < 0.6:
            name = rng.choice([name for name in TWO_QUBIT if GATES[name].params or kind < 0.3])
            angle = rng.choice([scale * rng.normal(), symbol, 2 * np.pi - symbol])
            circuit.append(standard_gate(name, [angle, *scale * rng.normal(size=3)]), pair)
        elif kind < 0.9:
            name = rng.choice(["rx", "ry", "rz", "h", "sx"])
            circuit.append(standard_gate(name, [rng.choice([rng.normal(), symbol])]), pair[:1])
        elif kind < 0.95:
            tilt(circuit, rng, pair)
        elif kind < 0.975:
            circuit.reset(pair[0])
        else:
            circuit.measure(pair[0], 0)
    return circuit, scale


def evolved_back(ops, term, angles):
    """Return the term's operator at the start of the circuit."""
    labels = {code: label for label, code in LETTERS.items()}
    text = "".join(labels[letter] for _, letter in term)
    observable = SparseObservable.from_sparse_list([(text, [wire for wire, _ in term], 1)], SIZE)
    operator = DensityMatrix(SparsePauliOp.from_sparse_observable(observable).to_matrix())
    for op in reversed(ops):
        channel = CHANNELS[type(op)] if type(op) in CHANNELS else Operator(op.to_matrix(angles))
        operator = operator.evolve(channel.adjoint(), list(op.wires))
    return operator.data


def bias_and_bound(seed):
    """Return the bias for the worst state and parameter set, and the bound on it."""
    rng = np.random.default_rng(seed)
    circuit, scale = weak_circuit(rng, Parameter("t"))
    table = ParameterTable(["t"], scale * rng.normal(size=(2, 1)))
    program = normalise(unroll(circuit_to_dag(circuit), table))
    angles, wires = program.angles(table), rng.permutation(SIZE).tolist()
    term = tuple(
        (wire, LETTERS[rng.choice(list("XYZZZ0+l"))]) for wire in wires[: rng.integers(1, 3)]
    )
    window = frozenset(wires[: rng.integers(len(term), SIZE)])
    (bound,), _ = BiasBounds(program.ops, SIZE, angle_bounds(angles))([term], [window])
    (group,) = window_groups(program, [term], Windows(((window, (0,)),), bound), with_inner=False)
    assert {wire for op in group.ops for wire in op.wires} <= window
    changes = [
        evolved_back(program.ops, term, a) - evolved_back(group.ops, term, a) for a in angles
    ]
    return max(np.linalg.norm(change, 2) for change in changes), bound


def test_the_bias_never_passes_the_bound():
    biases, bounds = np.array([bias_and_bound(seed) for seed in range(400)]).T
    assert (biases <= bounds + 1e-10).all(), np.flatnonzero(biases > bounds + 1e-10)
    telling = (bounds > 1e-6) & (bounds < 1)
    assert telling.sum() > 100 and (biases[telling] > 0.9 * bounds[telling]).sum() > 10


@pytest.mark.parametrize("angle", [0.01, 0.4, -1.2])
@pytest.mark.parametrize(("name", "zz"), [("rzz", 1), ("cp", 0.5), ("crz", 0.5)])
def test_a_gate_is_charged_for_its_zz_rotation_alone(name, zz, angle):
    circuit = QuantumCircuit(2)
    circuit.append(standard_gate(name, [angle]), [1, 0])
    bounds = BiasBounds(normalise(unroll(circuit_to_dag(circuit))).ops, 2, np.zeros((0, 3)))
    (on_x, on_z), _ = bounds([((0, LETTERS["X"]),), ((0, LETTERS["Z"]),)], [{0}, {0}])
    charge = 2 * abs(np.sin(zz * angle / 2))
    assert charge - 1e-12 <= on_x <= 2**0.5 * charge and on_z == 0
