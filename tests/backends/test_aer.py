"""Aer gives right answers under noise, as a stabilizer simulator, and with late binding."""

import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import UnitaryGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Clifford, random_clifford
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_cluster import ClusterError, CutGate
from qiskit_cluster.backends import user_sampler
from qiskit_cluster.backends.aer import late_binding

from ..circuits import SIGMAS, assert_within_errors, chain, estimate, ghz, uncut
from ..samplers import Recorder

OPTION = "runtime_parameter_bind_enable"


class Watched(SamplerV2):
    def __init__(self):
        super().__init__(seed=3)
        self.late = []

    def run(self, pubs, *, shots=None):
        self.late.append(self.options.run_options.get(OPTION, False))
        return super().run(pubs, shots=shots)


@pytest.mark.parametrize("reuse", [False, True])
def test_the_shots_are_the_same_and_the_sampler_is_left_as_it_was(reuse, monkeypatch):
    def run(sampler):
        result = estimate(chain(6), ["Z" * 6, "X" * 6], 3, 0.1, None, sampler, reuse_qubits=reuse)
        return result.data.evs.tolist(), result.data.stds.tolist()

    late = run(sampler := Watched())
    assert all(sampler.late) and sampler.options.run_options == {}
    monkeypatch.setattr(user_sampler, "late_binding", lambda *given: {})
    assert run(sampler := Watched()) == late and not any(sampler.late)


def test_it_is_left_off_for_other_settings():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    assert late_binding(SamplerV2(), [QuantumCircuit(2)])
    for own in (
        {"noise_model": noise},
        {"shot_branching_enable": True},
        {"method": "matrix_product_state"},
        {OPTION: False},
    ):
        for group in ("backend_options", "run_options"):
            assert not late_binding(SamplerV2(options={group: own}), [QuantumCircuit(2)])


def test_it_is_left_off_for_other_circuits():
    dynamic = QuantumCircuit(1, 1)
    with dynamic.if_test((dynamic.clbits[0], 1)):
        dynamic.x(0)
    for circuit in (dynamic, QuantumCircuit(1, global_phase=Parameter("t")), QuantumCircuit(11)):
        assert not late_binding(SamplerV2(), [QuantumCircuit(2), circuit])


def test_a_sampler_made_from_a_device_gets_circuits_for_that_device():
    recorder = Recorder(inner=SamplerV2.from_backend(FakeManilaV2()))
    result = estimate(ghz(8), "X" * 8, None, 0.05, sampler=recorder, resilience_level=1)
    # Seven two-qubit gates with errors near 1% can take a tenth off the value.
    assert abs(result.data.evs - 1) < SIGMAS * result.data.stds + 0.1
    assert all(is_isa_circuit(one, FakeManilaV2().target) == "" for one in recorder.circuits)


@pytest.mark.parametrize("way", ["sampler", "backend"])
def test_jobs_that_mix_simulation_methods_under_relaxation_give_the_right_value(way):
    """Only some rows measure in mid-circuit. Unsorted, such jobs gave 0.8 here for 0.24."""
    circuit, noise = chain(6, reps=1), NoiseModel(basis_gates=["u", "cx"])
    circuit.rx(0.4, circuit.qubits)
    circuit.rzz(0.5, 2, 3)
    circuit.ry(0.3, circuit.qubits)
    noise.add_all_qubit_quantum_error(thermal_relaxation_error(100, 150, 0.001), ["u", "rx", "ry"])
    given = {"sampler": SamplerV2(options={"backend_options": {"noise_model": noise}})}
    if way == "backend":
        given = {"mode": GenericBackendV2(5, seed=1)}
    result = estimate(circuit, "Z" * 6, 3, 0.03, **given)
    assert_within_errors(result, uncut(circuit, "Z" * 6))


STABILIZERS = [
    lambda: {"sampler": SamplerV2(options={"backend_options": {"method": "stabilizer"}})},
    lambda: {"sampler": SamplerV2(options={"run_options": {"method": "stabilizer"}})},
    lambda: {"mode": AerSimulator(method="stabilizer")},
]


@pytest.mark.parametrize("seed", range(12))
def test_the_stabilizer_method_runs_a_cut_clifford_circuit(seed):
    circuit, plain = QuantumCircuit(4), QuantumCircuit(4)
    for qubit in (0, 2, 1, 0, 2):
        clifford = random_clifford(2, seed=10 * seed + len(circuit.data))
        gate = UnitaryGate(clifford.to_matrix())
        circuit.append(CutGate(gate) if qubit == 1 else gate, [qubit, qubit + 1])
        plain.compose(clifford.to_circuit(), [qubit, qubit + 1], inplace=True)
    sign, *label = Clifford(plain).to_labels(mode="S")[1]
    result = estimate(circuit, "".join(label), 2, 0.15, **STABILIZERS[seed % 3]())
    assert_within_errors(result, float(f"{sign}1"))


def test_the_stabilizer_method_takes_wide_fragments_and_refuses_other_gates():
    assert_within_errors(estimate(ghz(100), "X" * 100, 60, 0.1, **STABILIZERS[0]()), 1)
    with pytest.raises(ClusterError, match=r"only Clifford gates.*Nothing was submitted"):
        estimate(chain(4), "ZZZZ", 3, 0.1, **STABILIZERS[0]())
