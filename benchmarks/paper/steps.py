"""The shots against the number of steps, on four 2x2 grids. They should hardly depend on it."""

import numpy as np

from qiskit_cluster import ClusterEstimator
from qiskit_cluster.hamiltonian import correlation

from .grids import grid_chain

TIME = 0.5
PRECISION = 0.005
SEEDS = range(1, 6)


def main() -> None:
    hamiltonian, parties = grid_chain(2)
    print("steps  cuts  mean shots  for each seed")
    for steps in (2, 4, 8, 16, 32):
        results = [
            correlation(
                hamiltonian,
                parties,
                "Z" * 16,
                TIME,
                estimator=ClusterEstimator(options={"seed": seed}),
                precision=PRECISION,
                steps=steps,
                inner_steps=1,
            )
            for seed in SEEDS
        ]
        shots = [result.shots for result in results]
        print(f"{steps:5} {results[0].num_cuts:5} {np.mean(shots):11,.0f}  {shots}")


if __name__ == "__main__":
    main()
