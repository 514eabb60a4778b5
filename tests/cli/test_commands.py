"""The commands give what uncut simulation gives."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def circuit():
    circuit = QuantumCircuit(4)
    for qubit in range(4):
        circuit.u(0.5 + 0.4 * qubit, 0.3 * qubit, 0.2, qubit)
    for qubit in range(3):
        circuit.cx(qubit, qubit + 1)
        circuit.rx(0.4, qubit)
    return circuit


@pytest.fixture
def file(write, circuit):
    return write(qasm2.dumps(circuit), "chain.qasm")


def exact(circuit, *terms):
    return Statevector(circuit).expectation_value(SparsePauliOp.from_list(terms)).real


def test_estimate_one_observable(run, file, circuit):
    result = run("estimate", file, "--max-qubits", 3, "--observable", "-Y0 Z3", "--json").json
    assert result["evs"] == pytest.approx(exact(circuit, ("ZIIY", -1)))
    assert result["stds"] == 0
    assert result["width"] <= 3
    assert result["num_cuts"] >= 1
    assert {"target_precision", "precision_reached", "shots", "job_ids"} <= set(result)


def test_estimate_several_observables(run, write, file, circuit):
    observables = ["--observable", "ZXYZ", "--observable", write("0.5 Z0 Z3\n2 X1")]
    expected = [exact(circuit, ("ZXYZ", 1)), exact(circuit, ("ZIIZ", 0.5), ("IIXI", 2))]
    command = ["estimate", file, "--max-qubits", 3, *observables]
    assert run(*command, "--json").json["evs"] == pytest.approx(expected)
    lines = run(*command).out.splitlines()
    assert lines[0].startswith("<ZXYZ>")
    assert [float(line.split()[-3]) for line in lines[:2]] == pytest.approx(expected)


def test_a_seeded_estimate_repeats(run, file, circuit):
    command = ["estimate", file, "--max-qubits", 3, "--observable", "ZZZZ", "--precision", 0.05]
    first, again, other = (run(*command, "--seed", seed, "--json").json for seed in (0, 0, 1))
    assert first["evs"] == again["evs"] != other["evs"]
    assert first["evs"] == pytest.approx(exact(circuit, ("ZZZZ", 1)), abs=5 * first["stds"])
    assert first["target_precision"] == 0.05


def test_a_run_stopped_short_warns_in_one_line(run, file):
    options = ["--precision", 1e-4, "--max-shots", "1e4", "--json"]
    outcome = run("estimate", file, "--max-qubits", 3, "--observable", "ZZZZ", *options)
    assert outcome.json["precision_reached"] is False
    assert outcome.json["shots"] <= 10_000
    (line,) = outcome.err.splitlines()
    assert line.startswith("qiskit-cluster: warning: ")


def test_estimate_on_a_fake_backend(run, write):
    file = write('include "qelib1.inc"; qreg q[7]; x q[6];')
    options = ["--backend", "fake_ourense", "--precision", 0.05, "--resilience-level", 0]
    result = run("estimate", file, "--observable", "Z6", *options, "--seed", 1, "--json").json
    assert result["evs"] == pytest.approx(-1, abs=0.25)
    assert result["job_ids"]


def test_parameters(run, write):
    file = write(
        'include "stdgates.inc"; input float b; input float a; qubit[2] q;'
        "gate turn(t) r { ry(t) r; } turn(2*a) q[0]; ry(b) q[1];"
    )
    command = [
        "estimate",
        file,
        "--max-qubits",
        1,
        "--observable",
        "X0 Z1",
        "--parameter",
        "a=-0.3",
    ]
    result = run(*command, "--parameter", "b=1", "--json").json
    assert result["evs"] == pytest.approx(np.sin(-0.6) * np.cos(1))
    assert "without a value: b." in run(*command).message
    assert "no parameter 'c'. It has a, b." in run(*command, "--parameter", "c=1").message
    assert "two values" in run(*command, "--parameter", "a=1").message


def test_the_ghz_example(run):
    file = EXAMPLES / "ghz_127.qasm"
    result = run("estimate", file, "--max-qubits", 10, "--observable", "Z0 Z126", "--json").json
    assert result["evs"] == pytest.approx(1)
    assert result["width"] <= 10


def test_the_ising_example(run):
    file, terms = EXAMPLES / "ising_24.qasm", EXAMPLES / "ising_24.txt"
    couplings = [("ZZ", [qubit, qubit + 1], -1) for qubit in range(23)]
    field = [("X", [qubit], -0.75) for qubit in range(24)]
    hamiltonian = SparsePauliOp.from_sparse_list(couplings + field, 24)
    uncut = EstimatorV2(options={"backend_options": {"method": "matrix_product_state"}})
    expected = uncut.run([(qasm3.load(file).decompose("zz"), hamiltonian)]).result()[0].data.evs
    result = run("estimate", file, "--max-qubits", 8, "--observable", terms, "--json").json
    assert result["evs"] == pytest.approx(expected, abs=1e-6)


def test_plan(run, file, tmp_path):
    command = ["plan", file, "--max-qubits", 3]
    result = run(*command, "--json").json
    assert result["width"] <= 3
    assert result["num_wire_cuts"] + result["num_gate_cuts"] == 1
    assert "fragment" in run(*command, "--draw", tmp_path / "plan").out.lower()
    assert (tmp_path / "plan").read_bytes().startswith(b"\x89PNG")
    assert "Cannot write" in run(*command, "--draw", tmp_path / "absent" / "plan.png").message
    assert "Cannot write" in run(*command, "--draw", tmp_path / "plan.docx").message


def test_plan_uses_the_observable(run, file):
    result = run("plan", file, "--max-qubits", 3, "--observable", "Z0", "--json").json
    assert result["num_wire_cuts"] == result["num_gate_cuts"] == 0


def test_sample_measures_a_circuit_without_measurements(run, file, circuit):
    expected = Statevector(circuit).probabilities_dict()
    command = ["sample", file, "--max-qubits", 3, "--seed", 3, "--json"]
    counts = run(*command, "--shots", 4000).json["counts"]
    assert sum(counts.values()) == 4000
    assert {bits: counts.get(bits, 0) / 4000 for bits in expected} == pytest.approx(
        expected, abs=0.04
    )
    top = run(*command, "--top", 2).json["probabilities"]
    assert list(top) == sorted(expected, key=expected.get, reverse=True)[:2]
    assert top == pytest.approx({bits: expected[bits] for bits in top})


def test_likely_strings_from_shots_have_standard_errors(run, write):
    program = 'include "qelib1.inc"; qreg q[1]; ry(pi/3) q[0];'
    command = ["sample", write(program), "--backend", "fake_ourense", "--top", 1, "--shots", 1000]
    result = run(*command, "--seed", 1, "--json").json
    chance = result["probabilities"]["0"]
    binomial = (chance * (1 - chance) / result["shots"]) ** 0.5
    assert result["stds"]["0"] == pytest.approx(binomial, rel=0.01)
    assert run(*command, "--seed", 1).out.split()[2:4] == ["+/-", f"{result['stds']['0']:.2g}"]


@pytest.mark.parametrize(
    ("program", "bits"),
    [
        (
            'include "qelib1.inc"; qreg q[3]; creg a[2]; creg unused[4]; creg b[1]; x q[0];'
            "measure q[0] -> a[0]; measure q[1] -> b[0];",
            "001",
        ),
        (
            'include "stdgates.inc"; qubit[3] q; bit a; bit[2] b; bit unused; x q[0];'
            "a = measure q[0]; b = measure q[1:2];",
            "001",
        ),
    ],
    ids=["registers", "loose bits"],
)
def test_counts_and_probabilities_use_the_same_strings(run, write, program, bits):
    command = ["sample", write(program), "--max-qubits", 2]
    assert run(*command, "--json").json["counts"] == {bits: 1024}
    assert run(*command, "--top", 1, "--json").json["probabilities"] == pytest.approx({bits: 1})
    assert run(*command).out.splitlines()[0].split() == [bits, "1024"]
