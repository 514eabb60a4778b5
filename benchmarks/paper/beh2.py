"""The paper's VQE experiment: the six-qubit BeH2 ansatz on three qubits of FakeOurenseV2."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from qiskit_cluster import ClusterEstimator
from qiskit_cluster.ansatz import clustered_ansatz

from . import files
from .spsa import spsa

SEEDS = (1, 2, 3, 4, 5)
WIDTH = 3
MAX_SHOTS = 24_000
PRECISION = 0.005
TARGET = -15.37


def hamiltonian() -> SparsePauliOp:
    lines = (files.ROOT / "examples" / "beh2.txt").read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return SparsePauliOp.from_list([(label, float(weight)) for weight, label in rows])


def diagonal_part(operator: SparsePauliOp) -> SparsePauliOp:
    """The terms of Z and I alone, which the paper minimises."""
    return operator[~operator.paulis.x.any(axis=1)]


def check_circuit(circuit: QuantumCircuit) -> None:
    """Raise unless a circuit uses at most three qubits and measures only at the end."""
    used, measured = set(), set[Any]()
    for instruction in circuit.data:
        if instruction.name == "barrier":
            continue
        if instruction.name == "reset" or measured.intersection(instruction.qubits):
            raise AssertionError("A circuit resets or measures in mid-circuit.")
        used.update(instruction.qubits)
        if instruction.name.startswith("measure"):
            measured.update(instruction.qubits)
    if len(used) > WIDTH:
        raise AssertionError(f"A circuit uses {len(used)} qubits.")


@contextmanager
def checking_jobs() -> Iterator[list[int]]:
    """Check every circuit that reaches Runtime's Sampler, and list the shots of each PUB."""
    shots_sent, submit = [], Sampler.run

    def checked(sampler: Sampler, pubs: list[Any], *, shots: int) -> Any:
        for pub in (SamplerPub.coerce(pub, shots) for pub in pubs):
            check_circuit(pub.circuit)
            shots_sent.append(pub.size * pub.shots)
        return submit(sampler, pubs, shots=shots)

    with patch.object(Sampler, "run", checked):
        yield shots_sent


def run(seed: int, steps: int) -> dict[str, Any]:
    """Optimise from one random start."""
    ansatz, energy = clustered_ansatz([3, 3], reps=1), diagonal_part(hamiltonian())
    # One round for each step, and raw readout as in the paper.
    options = {"seed": seed, "max_shots": MAX_SHOTS, "adaptive": False, "resilience_level": 0}
    estimator = ClusterEstimator(FakeOurenseV2(), max_qubits=WIDTH, options=options)
    rng = np.random.default_rng(seed)
    measured, errors, shots = [], [], []

    def evaluate(points: np.ndarray) -> np.ndarray:
        with checking_jobs() as sent, warnings.catch_warnings():
            # max_shots is meant to bind while the state is far from an eigenstate.
            warnings.filterwarnings("ignore", ".*max_shots")
            data = estimator.run([(ansatz, energy, points)], precision=PRECISION).result()[0].data
        if sum(sent) > len(points) * MAX_SHOTS:
            raise AssertionError(f"{sum(sent)} shots were sent for two evaluations.")
        measured.append(data.evs.mean())
        errors.extend(data.stds)
        shots.append(sum(sent) / len(points))
        return data.evs

    path = list(islice(spsa(evaluate, rng.uniform(0, 5, ansatz.num_parameters), rng), steps))
    ideal = [Statevector(ansatz.assign_parameters(x)).expectation_value(energy).real for x in path]
    return {
        "seed": seed,
        "final": round(float(ideal[-1]), 4),
        "mean_shots": round(np.mean(shots)),
        "most_shots": round(max(shots)),
        "median_std": round(float(np.median(errors)), 4),
        "parameters": path[-1].round(5).tolist(),
        "measured": np.round(measured, 3).tolist(),
        "ideal": np.round(ideal, 3).tolist(),
    }


def plot(records: list[dict[str, Any]]) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    titles = {"measured": "Measured on FakeOurenseV2", "ideal": "The same steps without noise"}
    lowest = diagonal_part(hamiltonian()).to_matrix().diagonal().real.min()
    for axis, (key, title) in zip(axes, titles.items(), strict=True):
        for record in records:
            steps = np.arange(len(record[key])) + 1
            axis.plot(steps, record[key], lw=1, label=f"seed {record['seed']}")
        axis.axhline(TARGET, color="gray", ls="--", lw=1, label="the paper")
        axis.axhline(lowest, color="black", ls=":", lw=1, label="lowest possible")
        axis.set(title=title, xlabel="SPSA step")
    axes[0].set_ylabel("Energy (hartree)")
    axes[1].legend(ncols=2, frameon=False)
    figure.savefig(files.IMAGES / "paper_beh2.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", action="store_true", help="only report the last run")
    if not parser.parse_args().stored:
        records = []
        for seed in SEEDS:
            records.append(run(seed, steps=200))
            files.save("beh2", records)
    records = files.load("beh2")
    for record in records:
        print({key: value for key, value in record.items() if not isinstance(value, list)})
    print(f"{sum(r['final'] <= TARGET for r in records)} of {len(records)} reach {TARGET}")
    plot(records)


if __name__ == "__main__":
    main()
