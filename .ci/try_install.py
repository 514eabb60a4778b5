"""Try an installed package without its extras: the main job, the plugin and the command."""

import json
import subprocess
import sys
from importlib import resources
from pathlib import Path

from qiskit import qasm2, transpile
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from qiskit_cluster import ClusterBackend, ClusterEstimator

assert resources.files("qiskit_cluster").joinpath("py.typed").is_file()

marked = transpile(qasm2.load("examples/ghz_127.qasm"), ClusterBackend(FakeOurenseV2(), 127))
result = ClusterEstimator(max_qubits=5).run([(marked, "X" * 127)]).result()[0]
assert abs(result.data.evs - 1) < 1e-9
assert result.metadata["num_cuts"] == marked.count_ops()["cut_gate"]

command = str(Path(sys.executable).with_name("qiskit-cluster"))
circuit = ["examples/ghz_127.qasm", "--max-qubits", "10"]
output = subprocess.check_output(
    [command, "estimate", *circuit, "--observable", "Z0 Z126", "--json"]
)
assert abs(json.loads(output)["evs"] - 1) < 1e-9

for extra, arguments in {
    "plot": ["plan", *circuit, "--draw", "plan.png"],
    "dask": ["estimate", *circuit, "--observable", "Z0", "--dask", "tcp://127.0.0.1:8786"],
}.items():
    refusal = subprocess.run([command, *arguments], capture_output=True, text=True)
    assert refusal.returncode == 1 and f'".[{extra}]"' in refusal.stderr, refusal.stderr
