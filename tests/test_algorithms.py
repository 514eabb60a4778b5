"""qiskit-algorithms, unchanged, on top of the estimator."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE, TimeEvolutionProblem, TrotterQRTE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B

from qiskit_cluster import ClusterEstimator

from .circuits import uncut

FIELD = SparsePauliOp(["IIIX", "IIXI", "IXII", "XIII"], 0.4)
ISING = SparsePauliOp(["IIZZ", "IZZI", "ZZII"], -1.0)


def test_vqe_with_the_parameter_shift_gradient():
    def minimum(estimator):
        gradient = ParamShiftEstimatorGradient(estimator)
        vqe = VQE(
            estimator,
            real_amplitudes(4, reps=1),
            L_BFGS_B(maxiter=5),
            gradient=gradient,
            initial_point=np.full(8, 0.2),
        )
        return vqe.compute_minimum_eigenvalue(ISING + FIELD).eigenvalue

    assert minimum(ClusterEstimator(max_qubits=2)) == pytest.approx(minimum(StatevectorEstimator()))


def test_trotter_evolution():
    start = QuantumCircuit(4)
    start.ry(0.5, [0, 2])
    problem = TimeEvolutionProblem(ISING + FIELD, 0.6, start, aux_operators=[SparsePauliOp("ZZZY")])
    result = TrotterQRTE(estimator=ClusterEstimator(max_qubits=2), num_timesteps=2).evolve(problem)
    expected = uncut(result.evolved_state.decompose(), "ZZZY")
    assert result.aux_ops_evaluated[0][0] == pytest.approx(expected)
    assert result.observables[0][0][0] == pytest.approx(uncut(start, "ZZZY"))
