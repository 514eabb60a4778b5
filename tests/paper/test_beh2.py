import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from benchmarks.paper import beh2, files
from qiskit_cluster.ansatz import clustered_ansatz
from qiskit_cluster.cli.readers.observables import read_observable

CASES = files.ROOT.parent / "shared" / "cases" / "cases.json"


def test_the_stored_hamiltonian_has_the_known_energies():
    hamiltonian = beh2.hamiltonian()
    assert (len(hamiltonian), len(beh2.diagonal_part(hamiltonian))) == (95, 31)
    assert np.linalg.eigvalsh(hamiltonian.to_matrix())[0] == pytest.approx(-15.481292, abs=1e-6)
    assert beh2.diagonal_part(hamiltonian).to_matrix().real.min() == pytest.approx(
        -15.470606, abs=1e-6
    )


def test_the_command_reads_it():
    read = read_observable(str(files.ROOT / "examples" / "beh2.txt"), 6)
    assert SparsePauliOp.from_sparse_observable(read).equiv(beh2.hamiltonian())


@pytest.mark.skipif(not CASES.exists(), reason="the reference cases are not beside the checkout")
def test_it_has_the_spectrum_of_the_authors_operator():
    terms = json.loads(CASES.read_text())["beh2_n6"]["observables"]["full"]["terms"]
    theirs = np.linalg.eigvalsh(SparsePauliOp.from_sparse_list(terms, 6).to_matrix()) - 12.038986
    np.testing.assert_allclose(
        np.linalg.eigvalsh(beh2.hamiltonian().to_matrix()), theirs, atol=2e-6
    )


def test_two_steps_on_the_fake_device_keep_to_the_limits():
    record = beh2.run(seed=0, steps=2)
    assert 0 < record["most_shots"] <= 24_000


def test_the_check_of_sent_circuits_catches_what_it_should():
    measured, wide = QuantumCircuit(5, 1), QuantumCircuit(5)
    measured.measure(0, 0)
    beh2.check_circuit(measured)
    measured.x(0)
    wide.x(range(4))
    for circuit in (measured, wide):
        with pytest.raises(AssertionError):
            beh2.check_circuit(circuit)


def test_the_recorded_parameters_give_the_recorded_energies():
    ansatz, energy = clustered_ansatz([3, 3], 1), beh2.diagonal_part(beh2.hamiltonian())
    records = files.load("beh2")
    assert tuple(record["seed"] for record in records) == beh2.SEEDS
    for record in records:
        state = Statevector(ansatz.assign_parameters(record["parameters"]))
        assert state.expectation_value(energy).real == pytest.approx(record["final"], abs=1e-4)
