import copy
import subprocess
import sys

import pytest
from qiskit_ibm_runtime import EstimatorOptions
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterOptions

from .circuits import chain, estimate, ghz


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_shot": 5}, "Did you mean 'max_shots'"),
        ({"twirling": {"enable_gate": True}}, "twirling.enable_gate.*'enable_gates'"),
        ({"max_shots": 0}, "max_shots must be"),
        ({"seed": -1}, "seed must be"),
        ({"reuse_qubits": "yes"}, "'auto'"),
        ({"resilience_level": 3}, "resilience_level must be"),
        ({"executor": 4}, "Executor"),
        ({"twirling": {"enable_gates": True}}, "twirling is for Runtime's Sampler"),
        ({"max_execution_time": 60}, "max_execution_time is for Runtime's Sampler"),
    ],
)
def test_options_work_or_are_refused_by_name(options, message):
    with pytest.raises(ClusterError, match=message):
        ClusterEstimator(options=options)


def test_runtime_checks_the_values_meant_for_it():
    with pytest.raises(ClusterError, match="sequence_type"):
        ClusterEstimator(FakeOurenseV2(), options={"dynamical_decoupling": {"sequence_type": "ZZ"}})


def test_options_can_be_read_set_and_replaced():
    original = ClusterOptions(seed=1)
    estimator = ClusterEstimator(options=original)
    estimator.options.default_shots = 400
    assert original.default_shots is None
    result = estimator.run([(ghz(2), "ZI")]).result()[0]
    assert result.metadata["target_precision"] == pytest.approx(0.05)
    estimator.options.twirling.enable_gates = True
    estimator.options.update(twirling={"num_randomizations": 8})
    assert copy.deepcopy(estimator).options.twirling == {
        "enable_gates": True,
        "num_randomizations": 8,
    }
    estimator.options = {"max_shots": 1e4}
    assert (estimator.options.max_shots, estimator.options.seed) == (10_000, None)
    with pytest.raises(ClusterError, match="'seed'"):
        estimator.options.sead = 3


def test_runtimes_own_options_object_is_taken():
    runtime_options = EstimatorOptions(default_precision=0.03, resilience_level=0)
    runtime_options.dynamical_decoupling.enable = True
    options = ClusterEstimator(FakeOurenseV2(), options=runtime_options).options
    assert (options.default_precision, options.resilience_level) == (0.03, 0)
    assert options.dynamical_decoupling.enable


def test_progress_is_silent_unless_watched_or_asked_for(capsys):
    estimate(chain(4), "ZZZZ", 2, 0.05)
    assert capsys.readouterr() == ("", "")
    estimate(chain(4), "ZZZZ", 2, 0.05, progress=True)
    assert "qiskit-cluster" in capsys.readouterr().err


def test_importing_loads_nothing_heavy():
    heavy = {"qiskit_ibm_runtime", "qiskit_aer", "matplotlib", "distributed", "tqdm", "opt_einsum"}
    code = f"import sys, qiskit_cluster; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
