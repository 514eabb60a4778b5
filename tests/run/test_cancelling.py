"""Planning and transpiling show their progress, and end when the call is cancelled."""

import subprocess
import sys
import threading

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from qiskit_cluster import ClusterError, ClusterEstimator, ClusterSampler

from ..circuits import chain

STEPS = 50


def reporting(on_expansion):
    """A circuit that calls a function whenever planning reaches one of its gates."""

    class Reporting(Gate):
        def _define(self):
            on_expansion()
            self.definition = QuantumCircuit(1)

    circuit = QuantumCircuit(1)
    for step in range(STEPS):
        circuit.append(Reporting(f"step{step}", 1, []), [0])
    return circuit


@pytest.mark.parametrize("primitive", [ClusterEstimator, ClusterSampler])
def test_planning_goes_no_further_after_cancel(primitive):
    threads, begun, cancelled = [], threading.Event(), threading.Event()

    def on_expansion():
        threads.append(threading.current_thread())
        begun.set()
        assert cancelled.wait(30)

    circuit = reporting(on_expansion)
    circuit.measure_all()
    job = primitive().run([(circuit, "Z") if primitive is ClusterEstimator else circuit])
    assert begun.wait(30) and job.cancel()
    cancelled.set()
    threads[0].join(30)
    assert len(threads) == 1 and not threads[0].is_alive()
    with pytest.raises(ClusterError, match="cancelled"):
        job.result()


INTERRUPTED = f"""
import threading
from qiskit_cluster import ClusterEstimator
from tests.run.test_cancelling import reporting

begun = threading.Event()

def on_expansion():
    print("step", flush=True)
    begun.set()
    threading.main_thread().join()

ClusterEstimator().run([(reporting(on_expansion), "Z")])
begun.wait()
raise KeyboardInterrupt  # As Ctrl-C does, outside result(), with {STEPS - 1} steps to go.
"""


def test_ctrl_c_in_the_main_program_ends_planning(pytestconfig):
    command = [sys.executable, "-c", INTERRUPTED]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert "KeyboardInterrupt" in ended.stderr and ended.stdout.split() == ["step"]


def test_each_stage_is_shown(capsys):
    estimator = ClusterEstimator(FakeOurenseV2(), max_qubits=2, options={"progress": True})
    estimator.plan(chain(4), "ZZZZ")
    shown = capsys.readouterr().err
    assert "planning" in shown and "transpiling" in shown and "running" not in shown
    estimator.run([(chain(3), "ZZZ")], precision=0.3).result()
    assert "running" in capsys.readouterr().err
