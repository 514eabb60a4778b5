"""The paper's figure: four 3x3 grids, 36 qubits on 9, against an uncut matrix product state."""

import argparse
from time import process_time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_cluster import ClusterEstimator
from qiskit_cluster.hamiltonian import correlation

from . import files
from .grids import grid_chain

TIMES = [0.1, 0.2, 0.3, 0.4, 0.5]
PRECISION = 0.01
LINK = 0.1
CORNERS = [0, 9, 18, 27]
"""One in each grid. These qubits start in |+>, and the others in |0>."""
OBSERVABLE = SparsePauliOp.from_sparse_list([("YYYY", CORNERS, 1)], 36)


def initial_state() -> QuantumCircuit:
    state = QuantumCircuit(36)
    state.h(CORNERS)
    return state


def uncut(link: float, steps: int = 40, truncation: float = 1e-12) -> tuple[np.ndarray, np.ndarray]:
    """Times and values, by a plain second-order formula that knows nothing of parties."""
    circuit, terms = initial_state(), grid_chain(3, link=link)[0].to_sparse_list()
    fields = [(qubits, weight.real) for letters, qubits, weight in terms if letters == "X"]
    bonds = [(qubits, weight.real) for letters, qubits, weight in terms if letters == "ZZ"]
    step = TIMES[-1] / steps
    for number in range(steps):
        for qubits, weight in fields:
            circuit.rx(weight * step, *qubits)
        for (first, second), weight in bonds:
            # Aer would leave the qubits where its own swaps put them, which costs far more.
            for qubit in range(second, first + 1, -1):
                circuit.swap(qubit - 1, qubit)
            circuit.rzz(2 * weight * step, first, first + 1)
            for qubit in range(first + 1, second):
                circuit.swap(qubit, qubit + 1)
        for qubits, weight in fields:
            circuit.rx(weight * step, *qubits)
        circuit.save_expectation_value(OBSERVABLE, circuit.qubits, label=str(number))
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_truncation_threshold=truncation,
        fusion_enable=False,
    )
    data = simulator.run(circuit, shots=1).result().data()
    return step * np.arange(1, steps + 1), np.array([data[str(number)] for number in range(steps)])


def run() -> list[dict[str, Any]]:
    start = process_time()
    result = correlation(
        *grid_chain(3, link=LINK),
        OBSERVABLE,
        TIMES,
        estimator=ClusterEstimator(max_qubits=9, options={"seed": 1}),
        initial_state=initial_state(),
        precision=PRECISION,
    )
    print(f"Cut: {process_time() - start:.0f} s, on {result.width} qubits")
    names = ("value", "std", "trotter_bound", "steps", "inner_steps", "num_cuts", "shots")
    columns = {"time": TIMES} | {name: getattr(result, name).tolist() for name in names}
    start = process_time()
    columns["uncut"] = np.interp(TIMES, *uncut(LINK)).tolist()
    print(f"Uncut: {process_time() - start:.1f} s")
    columns["uncut_coarser"] = np.interp(TIMES, *uncut(LINK, 20, 1e-10)).tolist()
    columns["unlinked"] = np.interp(TIMES, *uncut(0)).tolist()
    return [
        {name: round(column[i], 4) for name, column in columns.items()} for i in range(len(TIMES))
    ]


def plot(records: list[dict[str, Any]]) -> None:
    values, stds = np.array([(record["value"], record["std"]) for record in records]).T
    (times, linked), (_, unlinked) = uncut(LINK), uncut(0)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for axis, origin in ((left, 0 * times), (right, unlinked)):
        axis.plot(times, linked - origin, "k-", lw=1, label="uncut")
        axis.plot(times, unlinked - origin, "--", c="gray", lw=1, label="uncut, without the links")
        shifted = values - np.interp(TIMES, times, origin)
        axis.errorbar(TIMES, shifted, stds, fmt="o", ms=4, label="on 9 qubits")
    left.set(xlabel="Time", ylabel="YYYY on four corners")
    right.set(xlabel="Time", ylabel="What the links add")
    left.legend(frameon=False)
    figure.savefig(files.IMAGES / "paper_dynamics.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", action="store_true", help="only report the last run")
    if not parser.parse_args().stored:
        files.save("dynamics", run())
    records = files.load("dynamics")
    print(*records, sep="\n")
    plot(records)


if __name__ == "__main__":
    main()
