"""Ways of writing a circuit that must not decide whether it gets a plan."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler

from qiskit_cluster import ClusterEstimator, CutGate, CutWire
from qiskit_cluster.errors import PlanError

from ..circuits import random_observable, standard_gate, tilt

SYMMETRIC = ["cz", "swap", "iswap", "cs", "csdg", "cp", "cu1", "rxx", "ryy", "rzz", "xx_minus_yy"]


def has_plan(circuit, observable, width, **options):
    # The built-in simulator can always measure in mid-circuit, so a sampler stands for a device.
    sampler = None if options.get("mid_circuit_measurement", True) else StatevectorSampler()
    try:
        ClusterEstimator(max_qubits=width, sampler=sampler, options=options).plan(
            circuit, observable
        )
    except PlanError:
        return False
    return True


def reordered(circuit, flips):
    """Return the circuit with the qubits of the chosen symmetric gates the other way round."""
    result = circuit.copy_empty_like()
    for step, flip in zip(circuit.data, flips, strict=True):
        flip = flip and step.name != "cx"
        result.append(step.replace(qubits=step.qubits[::-1]) if flip else step)
    return result


def random_case(seed):
    rng = np.random.default_rng(seed)
    size, marked = int(rng.integers(2, 6)), rng.choice([0, 0.3, 0.7])
    circuit = QuantumCircuit(size)
    tilt(circuit, rng)
    for number in range(rng.integers(1, 9)):
        pair = rng.choice(size, 2, replace=False).tolist()
        angle = [Parameter(f"t{number}"), 0.05, np.pi / 2, rng.uniform(-3, 3)][rng.integers(4)]
        gate = standard_gate(name := rng.choice([*SYMMETRIC, "cx"]), [angle, 0.4])
        circuit.append(CutGate(gate) if name != "cx" and rng.random() < marked else gate, pair)
        for qubit in pair:
            if rng.random() < 0.5:
                name = rng.choice(["u", "h", "rz", "x"])
                circuit.append(standard_gate(name, rng.uniform(-3, 3, 3)), [qubit])
            if rng.random() < marked / 6:
                circuit.append(CutWire(), [qubit])
    observable = random_observable(rng, size, rng.integers(1, 3), ["Z", "XYZ"][rng.integers(2)])
    options = {
        "light_cone": bool(rng.random() < 0.8),
        "reuse_qubits": bool(rng.random() < 0.5),
        "mid_circuit_measurement": bool(rng.random() < 0.5),
    }
    observable = observable if rng.random() < 0.8 else None
    return rng, circuit, observable, int(rng.integers(1, size + 1)), options


@pytest.mark.parametrize("first", range(0, 500, 100))
def test_the_order_of_a_symmetric_gates_qubits_does_not_decide(first):
    verdicts = []
    for seed in range(first, first + 100):
        rng, circuit, observable, width, options = random_case(seed)
        other = reordered(circuit, rng.random(len(circuit.data)) < 0.6)
        verdicts.append(has_plan(circuit, observable, width, **options))
        assert has_plan(other, observable, width, **options) == verdicts[-1], seed
    assert set(verdicts) == {False, True}


@pytest.mark.parametrize("pair", [(0, 1), (1, 0)])
@pytest.mark.parametrize("name", ["cz", "cp", "rxx", "rzz"])
def test_a_wire_is_cut_before_either_qubit_of_a_marked_gate(name, pair):
    """Without mid-circuit measurement, the marked gate needs a spare qubit beside qubit 1."""
    rng, circuit = np.random.default_rng(0), QuantumCircuit(4)
    for gate, qubits in [
        (standard_gate("iswap", []), (1, 2)),
        (CutGate(standard_gate(name, [0.7])), pair),
        (CutGate(standard_gate("cz", [])), (1, 3)),
    ]:
        tilt(circuit, rng)
        circuit.append(gate, qubits)
    tilt(circuit, rng)
    assert has_plan(circuit, "XYZX", 2, mid_circuit_measurement=False)
