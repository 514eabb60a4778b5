"""Aer binds rows as it runs them only where that leaves the shots as they were."""

import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qiskit_cluster.execution.device import devices
from qiskit_cluster.execution.device.aer import late_binding

from ...circuits import chain, estimate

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
    monkeypatch.setattr(devices, "late_binding", lambda *given: {})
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
