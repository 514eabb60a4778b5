"""The supplement's pruning study: how much do gates between parts help, and what do they cost?"""

import argparse
from itertools import islice
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_cluster import ClusterError, ClusterEstimator
from qiskit_cluster.ansatz import clustered_ansatz

from . import files
from .batched import BatchedAnsatz
from .spsa import spsa

REGIMES = {
    "9 layers, all linked": (9, None),
    "9 layers, 3 linked": (9, [2, 4, 6]),
    "3 layers, all linked": (3, None),
}
"""The paper counts from 1, and prunes the layers 1, 2, 4, 6, 8 and 9."""
GAIN = 0.03
"""The paper names no schedule here. With that of BeH2, a gain of 1, the energy does not fall."""
PRECISION = 0.1


def ansatz(regime: str, entanglement: Literal["full", "reverse_linear"] = "full") -> QuantumCircuit:
    reps, linked = REGIMES[regime]
    return clustered_ansatz(
        [3, 3], reps, linked_layers=linked, entangler="cx", entanglement=entanglement
    )


def random_hamiltonian(rng: np.random.Generator) -> SparsePauliOp:
    labels = ["".join(letters) for letters in rng.choice(list("IXYZ"), (50, 6))]
    return SparsePauliOp(labels, rng.uniform(-1, 1, 50))


def optimise(
    regime: str,
    hamiltonians: list[SparsePauliOp],
    steps: int,
    rng: np.random.Generator,
    gain: float = GAIN,
) -> dict[str, Any]:
    """Run SPSA on exact energies, and record the relative error of each Hamiltonian."""
    circuit = ansatz(regime)
    simulator = BatchedAnsatz(circuit)
    matrices = np.array([hamiltonian.to_matrix() for hamiltonian in hamiltonians])
    lowest = np.linalg.eigvalsh(matrices)[:, 0]

    def energies(points: np.ndarray) -> np.ndarray:
        states = simulator.states(points).transpose(1, 2, 0)
        return (states.conj() * (matrices @ states)).sum(axis=1).real.T

    start = rng.uniform(0, 2 * np.pi, (len(hamiltonians), circuit.num_parameters))
    marks = np.unique(np.geomspace(1, steps, 41).round().astype(int)).tolist()
    curve = []
    for step, theta in enumerate(islice(spsa(energies, start, rng, gain), steps), 1):
        if step in marks:
            errors = 1 - energies(theta[None])[0] / lowest
            curve.append(round(float(errors.mean()), 4))
    return {"steps": marks, "curve": curve, "errors": errors.round(4).tolist(), "first": theta[0]}


def cutting_cost(regime: str, hamiltonian: SparsePauliOp, parameters: np.ndarray) -> dict[str, Any]:
    """What one energy takes on three qubits, with each layer in its shortest form."""

    def crossing(circuit: QuantumCircuit) -> int:
        parts = [{circuit.find_bit(bit).index // 3 for bit in gate.qubits} for gate in circuit.data]
        return sum(len(touched) == 2 for touched in parts)

    short = ansatz(regime, "reverse_linear")
    cost: dict[str, Any] = {"crossing": crossing(ansatz(regime)), "shortened": crossing(short)}
    estimator = ClusterEstimator(max_qubits=3, options={"seed": 1})
    try:
        result = estimator.run([(short, hamiltonian, parameters)], precision=PRECISION).result()[0]
    except ClusterError as error:
        return cost | {"refused": str(error)}
    overhead = estimator.plan(short, hamiltonian).overhead
    return cost | {
        "cuts": result.metadata["num_cuts"],
        "overhead": round(overhead),
        "shots": result.metadata["shots"],
        "std": round(float(result.data.stds), 3),
    }


def plot(records: list[dict[str, Any]]) -> None:
    figure, axis = plt.subplots(figsize=(6, 3.4), layout="constrained")
    for record in records:
        axis.semilogx(record["steps"], record["curve"], label=record["regime"])
    axis.set(xlabel="SPSA step", ylabel="Mean relative error of the energy", ylim=(0, None))
    axis.legend(frameon=False)
    figure.savefig(files.IMAGES / "paper_pruning.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--hamiltonians", type=int, default=20)
    parser.add_argument("--stored", action="store_true", help="only report the last run")
    arguments = parser.parse_args()
    if not arguments.stored:
        rng, records = np.random.default_rng(1), []
        hamiltonians = [random_hamiltonian(rng) for _ in range(arguments.hamiltonians)]
        for regime in REGIMES:
            record = optimise(regime, hamiltonians, arguments.steps, rng)
            cost = cutting_cost(regime, hamiltonians[0], record.pop("first"))
            records.append({"regime": regime, "cost": cost} | record)
            files.save("pruning", records)
    records = files.load("pruning")
    for record in records:
        errors = np.array(record["errors"])
        spread = errors.std(ddof=1) / np.sqrt(len(errors))
        print(f"{record['regime']}: {errors.mean():.3f} +- {spread:.3f}, {record['cost']}")
    plot(records)


if __name__ == "__main__":
    main()
