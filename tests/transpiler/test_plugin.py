import io
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager, qpy, transpile
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import PassManager, TranspilerError
from qiskit.transpiler.preset_passmanagers.plugin import list_stage_plugins
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from qiskit_cluster import ClusterBackend, ClusterError, ClusterEstimator, FindCuts

from ..circuits import assert_within_errors, chain, estimate, ghz, random_circuit, uncut
from ..program.test_instructions import BUILDERS, OBSERVABLES
from ..samplers import Recorder, active_width


def marks(circuit):
    return sum(count for name, count in circuit.count_ops().items() if name.startswith("cut_"))


@pytest.mark.parametrize("seed", range(20))
def test_the_pass_keeps_the_circuit_and_its_cuts_are_used(seed):
    circuit = random_circuit(np.random.default_rng(seed), 6, 9, marks=seed % 2)
    circuit.ccx(0, 1, 2)
    marked = PassManager([FindCuts(3)]).run(circuit)
    assert Operator(marked) == Operator(circuit)
    result = estimate(marked, "XYZZYX", 12)
    assert result.data.evs == pytest.approx(uncut(circuit, "XYZZYX"))
    assert result.metadata["num_cuts"] == marks(marked)
    # At the width itself, a mark by hand that separates nothing may have no qubit to spare.
    assert (
        marks(marked) - marks(circuit)
        <= estimate(marked, "XYZZYX", 3).metadata["num_cuts"]
        <= marks(marked)
    )


@pytest.mark.parametrize("name", BUILDERS)
def test_the_pass_keeps_every_kind_of_instruction(name):
    circuit = BUILDERS[name]()
    marked = FindCuts(2)(circuit)
    assert (marked.qubits, marked.clbits) == (circuit.qubits, circuit.clbits)
    expected = estimate(circuit, OBSERVABLES, 8).data.evs
    np.testing.assert_allclose(estimate(marked, OBSERVABLES, 2).data.evs, expected, atol=1e-9)


@pytest.mark.parametrize("level", range(4))
def test_unchanged_user_code_at_every_level(level):
    backend = ClusterBackend(FakeOurenseV2(), num_qubits=12)
    circuit, observable = (
        efficient_su2(9, reps=1),
        SparsePauliOp(["ZZZZZZZZZ", "IIIIXYIIZ"], [1, 0.5]),
    )
    circuit.swap(0, 3)
    circuit.ccx(6, 7, 8)
    values = np.random.default_rng(1).uniform(-0.5, 0.5, circuit.num_parameters)
    marked = generate_preset_pass_manager(level, backend).run(circuit)
    assert marks(marked) == marks(transpile(circuit, backend, optimization_level=level)) > 0
    assert "cut" in str(marked.draw("text"))
    qpy.dump(marked, stream := io.BytesIO())
    loaded = qpy.load(io.BytesIO(stream.getvalue()))[0]
    pub = (loaded, observable.apply_layout(loaded.layout), values)
    result = ClusterEstimator(max_qubits=5).run([pub]).result()[0]
    assert result.data.evs == pytest.approx(uncut(circuit.assign_parameters(values), observable))
    assert result.metadata["num_cuts"] == marks(marked)


def test_the_backend_is_a_mode():
    backend, recorder = ClusterBackend(FakeOurenseV2(), 8, max_qubits=4), Recorder()
    circuit = chain(8, reps=1)
    result = estimate(
        transpile(circuit, backend), "Z" * 8, None, 0.05, mode=backend, sampler=recorder
    )
    assert_within_errors(result, uncut(circuit, "Z" * 8))
    assert max(map(active_width, recorder.circuits)) == 4


@pytest.mark.parametrize("level", range(4))
def test_marks_by_hand_survive_transpiling(level):
    circuit = BUILDERS["repeated_marks_and_marks_that_separate_nothing"]()
    marked = transpile(circuit, ClusterBackend(FakeOurenseV2(), 4), optimization_level=level)
    assert marks(marked) == marks(circuit)


def test_several_circuits_and_a_pickled_target():
    backend = ClusterBackend(FakeOurenseV2(), 12)
    assert [marks(c) for c in transpile([ghz(12), ghz(5), ghz(7)], backend, num_processes=2)] == [
        2,
        0,
        1,
    ]
    assert pickle.loads(pickle.dumps(backend.target)).max_qubits == 5


def test_the_plugin_by_name():
    assert "cluster" in list_stage_plugins("scheduling")
    device = FakeOurenseV2()
    assert marks(transpile(ghz(7), ClusterBackend(device, 7), scheduling_method="cluster")) == 1
    assert marks(transpile(ghz(5), device, scheduling_method="cluster")) == 0
    with pytest.raises((ClusterError, TranspilerError), match="ClusterBackend"):
        generate_preset_pass_manager(1, device, init_method="cluster").run(ghz(7))


def test_a_circuit_that_fits_is_left_alone():
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    assert FindCuts(3)(circuit) == circuit
