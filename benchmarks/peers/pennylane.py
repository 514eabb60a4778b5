"""PennyLane's ``cut_circuit``, which also contracts one tensor for each fragment."""

import statistics
import time
from collections import Counter

import pennylane as qml
from qiskit import QuantumCircuit

from ..cases import load
from ..worker import Answer

_CASE = "su2_n12 parity"
_CUTS = {(qubit, 2 - qubit % 2) for qubit in range(2, 10)}
"""Each is before the first or the second CX of a control. Its own finder does not end in 100 s."""
_GATES = {"ry": qml.RY, "rz": qml.RZ, "cx": qml.CNOT}


def _estimate(circuit: QuantumCircuit, shots: int, seed: int, device: str) -> tuple[float, int]:
    """The parity, and all the shots that it took."""
    gates, seen = [], Counter[int]()
    for step in circuit.data:
        wires = [circuit.find_bit(qubit).index for qubit in step.qubits]
        seen[wires[0]] += step.name == "cx"
        if step.name == "cx" and (wires[0], seen[wires[0]]) in _CUTS:
            gates.append(qml.WireCut(wires[0]))
        gates.append(_GATES[step.name](*step.params, wires=wires))
    parity = qml.expval(qml.prod(*map(qml.Z, range(circuit.num_qubits))))
    simulator = qml.device(device, wires=4, seed=seed)
    tapes, contract = qml.cut_circuit(
        qml.tape.QuantumScript(gates, [parity]), use_opt_einsum=True, device_wires=simulator.wires
    )
    # Its fragments do not inherit the circuit's shots.
    results = qml.execute([tape.copy(shots=shots) for tape in tapes], simulator, cache=False)
    return float(contract(results)), shots * len(tapes)


def warm_up() -> None:
    _estimate(load(None, _CASE).circuit, 2, 0, "default.qubit")


def runs(folder: str | None, shots: int, repeats: int, device: str) -> Answer:
    """The errors of some runs with so many shots for each circuit, and the cost of one."""
    problem, errors, times = load(folder, _CASE), [], []
    for seed in range(repeats):
        start = time.perf_counter()
        value, spent = _estimate(problem.circuit, shots, seed, device)
        times.append(time.perf_counter() - start)
        errors.append(value - problem.exact)
    return {"errors": errors, "shots": spent, "seconds": statistics.median(times)}
