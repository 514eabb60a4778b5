"""Errors on fake devices: with and without readout mitigation, and cut beside uncut."""

from collections.abc import Iterator

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import (
    FakeJakartaV2,
    FakeKolkataV2,
    FakeManilaV2,
    FakeOurenseV2,
)

from qiskit_cluster import ClusterEstimator

from . import report
from .circuits import chain
from .report import number
from .settings import Settings

_HEADER = ["Cuts", "`resilience_level`", "Shots", "Parity: noiseless", "error"]
_HEADER += ["Mean ZZ: noiseless", "error"]
_WIDE = 20


def _ghz(num_qubits: int) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    circuit.h(0)
    circuit.cx(range(num_qubits - 1), range(1, num_qubits))
    return circuit


def _levels(
    circuit: QuantumCircuit,
    device: BackendV2,
    width: int,
    precision: float,
    sampler: BaseSamplerV2 | None = None,
) -> Iterator[list[object]]:
    """The cells under ``_HEADER``, without mitigation and with it."""
    size = circuit.num_qubits
    pairs = [("ZZ", [q, q + 1], 1 / (size - 1)) for q in range(size - 1)]
    observables = [SparsePauliOp("Z" * size), SparsePauliOp.from_sparse_list(pairs, size)]
    state = Statevector(circuit)
    noiseless = [state.expectation_value(observable).real for observable in observables]
    for level in (0, 1):
        options = {"seed": 0, "resilience_level": level, "reuse_qubits": False, "progress": False}
        estimator = ClusterEstimator(device, max_qubits=width, sampler=sampler, options=options)
        (result,) = estimator.run([(circuit, observables)], precision=precision).result()
        row = [result.metadata["num_cuts"], level, number(result.metadata["shots"])]
        for exact, value, std in zip(noiseless, result.data.evs, result.data.stds, strict=True):
            row += [f"{exact:.3f}", f"{value - exact:+.3f} ± {std:.3f}"]
        yield row


def _small_devices(precision: float) -> str:
    cases = [
        ("GHZ, 8 qubits", _ghz(8), FakeOurenseV2(), 4),
        ("chain, 10 qubits", chain(10, layers=1, spread=0.25), FakeManilaV2(), 5),
        ("two-layer chain, 8 qubits", chain(8, layers=2, spread=0.25), FakeJakartaV2(), 4),
    ]
    rows = [
        [name, device.name, width, *row]
        for name, circuit, device, width in cases
        for row in _levels(circuit, device, width, precision)
    ]
    return report.table(["Circuit", "Device", "Width", *_HEADER], rows)


def _cut_beside_uncut(precision: float) -> str:
    circuit, device, rows = chain(_WIDE, layers=1, spread=0.25), FakeKolkataV2(), []
    noise = NoiseModel.from_backend(device)
    for name, width, method in (("cut", 5, "automatic"), ("uncut", _WIDE, "matrix_product_state")):
        sampler = SamplerV2(options={"backend_options": {"method": method, "noise_model": noise}})
        rows += [[name, width, *row] for row in _levels(circuit, device, width, precision, sampler)]
    return report.table([f"{_WIDE}-qubit chain on {device.name}", "Width", *_HEADER], rows)


def measure(settings: Settings) -> str:
    small, wide = settings.size((0.015, 0.025), (0.1, 0.2))
    return f"{_small_devices(small)}\n\n{_cut_beside_uncut(wide)}"
