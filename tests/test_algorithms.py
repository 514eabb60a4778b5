"""qiskit-algorithms, unchanged, on top of the primitives."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_algorithms import (
    VQE,
    EstimationProblem,
    MaximumLikelihoodAmplitudeEstimation,
    TimeEvolutionProblem,
    TrotterQRTE,
    VarQITE,
    VarQRTE,
    gradients,
)
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import L_BFGS_B
from qiskit_algorithms.time_evolvers import variational

from qiskit_cluster import ClusterEstimator, ClusterSampler

from .circuits import uncut
from .samplers import Recorder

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


ANSATZ = real_amplitudes(3, reps=1)
POINT = np.linspace(0.3, 1.4, 6)
ENERGY = SparsePauliOp(["IZZ", "ZZI", "XII", "IIX"], [-1, -0.7, 0.4, 0.5])


@pytest.mark.parametrize(
    "make",
    [
        gradients.LinCombEstimatorGradient,
        lambda estimator: gradients.FiniteDiffEstimatorGradient(estimator, 1e-3),
        lambda estimator: gradients.SPSAEstimatorGradient(estimator, 1e-3, seed=1),
    ],
    ids=["lin_comb", "finite_diff", "spsa"],
)
def test_estimator_gradients(make):
    cut, whole = (
        make(estimator).run([ANSATZ], [ENERGY], [POINT]).result().gradients[0]
        for estimator in (ClusterEstimator(max_qubits=2), StatevectorEstimator())
    )
    assert cut == pytest.approx(whole, abs=1e-8)


def test_the_geometric_tensor():
    cut, whole = (
        gradients.LinCombQGT(estimator).run([ANSATZ], [POINT]).result().qgts[0]
        for estimator in (ClusterEstimator(max_qubits=2), StatevectorEstimator())
    )
    assert cut == pytest.approx(whole, abs=1e-9)


@pytest.mark.parametrize(
    ("evolver", "principle"),
    [
        (VarQITE, variational.ImaginaryMcLachlanPrinciple),
        (VarQRTE, variational.RealMcLachlanPrinciple),
    ],
)
def test_variational_evolution(evolver, principle):
    ansatz = ANSATZ.copy()
    ansatz.rx(ansatz.parameters[0], 0)

    def end(estimator):
        rule = principle(
            gradients.LinCombQGT(estimator),
            gradients.LinCombEstimatorGradient(
                estimator,
                derivative_type=gradients.DerivativeType["REAL" if evolver is VarQITE else "IMAG"],
            ),
        )
        solver = evolver(ansatz, POINT, rule, estimator, num_timesteps=2)
        return solver.evolve(TimeEvolutionProblem(ENERGY, 0.2)).parameter_values[-1]

    whole = end(StatevectorEstimator())
    assert abs(whole - POINT).max() > 0.01
    assert end(ClusterEstimator(max_qubits=2)) == pytest.approx(whole, abs=1e-6)


@pytest.mark.parametrize(
    "gradient", [gradients.ParamShiftSamplerGradient, gradients.LinCombSamplerGradient]
)
def test_sampler_gradients(gradient):
    sampler = ClusterSampler(max_qubits=2, options={"seed": 1, "default_shots": 40_000})
    circuit = ANSATZ.measure_all(inplace=False)
    found = gradient(sampler).run([circuit], [POINT]).result().gradients[0]
    for shift, row in zip(np.eye(6) * np.pi / 2, found, strict=True):
        up, down = (Statevector(ANSATZ.assign_parameters(POINT + s * shift)) for s in (1, -1))
        expected = (up.probabilities() - down.probabilities()) / 2
        assert [row.get(i, 0) for i in range(8)] == pytest.approx(expected, abs=5 / 40_000**0.5)


def test_amplitude_estimation_reads_the_default_shots():
    state = QuantumCircuit(1)
    state.ry(2 * np.arcsin(0.2**0.5), 0)
    sampler = ClusterSampler(options={"seed": 1})
    result = MaximumLikelihoodAmplitudeEstimation(2, sampler=sampler).estimate(
        EstimationProblem(state, [0])
    )
    assert result.shots == 1024
    assert result.estimation == pytest.approx(0.2, abs=5 / result.fisher_information**0.5)


@pytest.mark.parametrize("sampler", [None, Recorder()], ids=["simulator", "sampler"])
@pytest.mark.parametrize("options", [{}, {"default_precision": 0.1}, {"default_shots": 400}])
def test_the_default_precision_is_the_one_aimed_at(sampler, options):
    estimator = ClusterEstimator(sampler=sampler, options=options)
    result = estimator.run([(ANSATZ, "IIZ", POINT)]).result()[0]
    assert estimator.default_precision == pytest.approx(result.metadata["target_precision"])


def test_the_defaults_set_their_options():
    estimator, sampler = ClusterEstimator(), ClusterSampler()
    estimator.default_precision, sampler.default_shots = 0.1, 7
    assert (estimator.options.default_precision, sampler.options.default_shots) == (0.1, 7)
