"""The reference cases: those of the benchmarks, and others where they are present."""

import pytest

from qiskit_cluster import ClusterEstimator, ClusterSampler

from .circuits import assert_within_errors, estimate, reference_case

NAMES = ["adder_n64", "beh2_n6", "blocks_n12", "bv_n70", "ghz_n127", "ising_n98", "parties_n16"]
NAMES += ["qaoa_n40", "su2_n100", "su2_n12", "su2_n8", "swap_test_n41", "tfim_n20", "wstate_n76"]


@pytest.mark.parametrize("reuse", [False, True, "auto"])
@pytest.mark.parametrize("name", NAMES)
def test_exact(name, reuse):
    circuit, width, observables = reference_case(name)
    for observable, exact in observables.values():
        result = estimate(circuit, observable, width, 0, reuse_qubits=reuse)
        assert result.data.evs == pytest.approx(exact, abs=1e-6)
        assert result.metadata["width"] <= width


@pytest.mark.parametrize(
    ("name", "key", "precision", "most"),
    [
        ("beh2_n6", "diagonal", 0.01, 20_000),
        ("su2_n8", "energy", 0.01, 45_000),
        ("su2_n12", "parity", 0.01, 140_000),
        ("tfim_n20", "parity", 0.01, 450_000),
        ("su2_n100", "parity", 0.02, 450_000),
        ("parties_n16", "parity", 0.02, 800_000),
        ("ghz_n127", "all_x", 0.02, 450_000),
    ],
)
@pytest.mark.parametrize("reuse", [False, "auto"])
def test_shots(name, key, precision, most, reuse):
    circuit, width, observables = reference_case(name)
    result = estimate(circuit, observables[key][0], width, precision, reuse_qubits=reuse)
    assert_within_errors(result, observables[key][1])
    assert result.data.stds <= 1.1 * precision
    assert result.metadata["shots"] <= most


@pytest.mark.parametrize(("name", "most"), [("blocks_n12", 1024), ("su2_n100", 443_556)])
def test_overhead(name, most):
    circuit, width, _ = reference_case(name)
    assert ClusterEstimator(max_qubits=width).plan(circuit).overhead <= most * (1 + 1e-9)


def test_the_ising_chain_needs_no_cuts():
    circuit, width, observables = reference_case("ising_n98")
    assert estimate(circuit, observables["mean_x"][0], width).metadata["num_cuts"] == 0


def classical_output(circuit):
    """The result of a circuit of X, CX and CCX gates."""
    bits = dict.fromkeys(circuit.qubits, 0)
    for step in circuit.data:
        if step.name in ("x", "cx", "ccx"):
            bits[step.qubits[-1]] ^= all(bits[qubit] for qubit in step.qubits[:-1])
    return "".join(str(bit) for bit in reversed(bits.values()))


@pytest.mark.parametrize("shots", [None, 100_000])
def test_peaks(shots):
    def peaks(name, count):
        circuit, width, _ = reference_case(name)
        sampler = ClusterSampler(max_qubits=width, options={"seed": 1, "reuse_qubits": False})
        return circuit, {
            bits for bits, _ in sampler.distribution(circuit, shots=shots).most_likely(count)
        }

    circuit, found = peaks("bv_n70", 1)
    controls = {
        circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.name == "cx"
    }
    assert found == {"".join("01"[i in controls] for i in reversed(range(70)))}
    circuit, found = peaks("adder_n64", 1)
    assert found == {classical_output(circuit)}
    assert peaks("ghz_n127", 2)[1] == {"0" * 127, "1" * 127}
